"""Lines of a live long table -> readings."""

from dataclasses import replace

import numpy as np
import polars as pl

from tocsin.live.clocks import machine_time
from tocsin.live.rows import Columns
from tocsin.live.sources.csv_rows import Delimited
from tocsin.live.sources.readings import LONE, Readings
from tocsin.live.sources.shape import Faults, Shape
from tocsin.support.arrays import Flags, Floats, Integers, Times
from tocsin.support.times import NAT, filled
from tocsin.tables import Reading
from tocsin.tables.columns.long_tables import has_bad_quality
from tocsin.tables.grid import Block
from tocsin.tables.rows.labels import Labels


class LongLines(Delimited):
    def __init__(self, shape: Shape, wanted: Columns | None, reading: Reading) -> None:
        super().__init__(shape, None, reading)
        self.wanted = wanted
        self._names: list[str] = []
        self._owners = np.empty((0, 0), np.int64)  # of the block at hand: each cell's signal
        self._last_time = NAT

    def readings(
        self, text: str, first_line: int, only: str | None
    ) -> tuple[list[Readings], Faults]:
        block, rows, bad, faults = self.cells(text, first_line)
        if not len(good := np.flatnonzero(~bad & (self._owners[:, 0] >= 0))):
            return [], faults
        rows, width = rows[good], self._owners.shape[1]
        ticks = np.repeat(self._ticks(rows.times), width)
        utc = bool(rows.utc.any()) or not self.shape.time
        signals, values = self._owners[good].ravel(), rows.values.ravel()
        whole = Readings(only or LONE, self._names, signals, ticks, values, utc)
        if self.shape.key is None:
            return [_used(whole)], faults
        keys = block.text(self.shape.key).gather(good).str.strip_chars().fill_null("")
        groups = pl.DataFrame({"key": keys}).with_row_index().group_by("key", maintain_order=True)
        parts = []
        for key, places in groups.agg("index").iter_rows():
            cells = np.add.outer(np.array(places) * width, np.arange(width)).ravel()
            parts.append(_used(replace(whole.where(cells), stream=key)))
        return parts, faults

    def _ticks(self, times: Times) -> Integers:
        """That of the line before stands in for a missing time, or else this machine's."""
        self._last_time = (times := filled(times, self._last_time))[-1]
        return np.where(np.isnat(times), machine_time(), times.view(np.int64))

    def _values(self, block: Block, *_: object) -> tuple[Floats, list[tuple[int, int]]]:
        """Text among the values is no fault here: some signals have nothing else."""
        labels = Labels(self.shape.labels, self.shape.names, self._reading.rename, "The file")
        self._owners, self._names = labels.signals(block), labels.names
        owners = np.where(self._owners < 0, len(self._names), self._owners)
        values = super()._values(block, owners, [*self._names, ""])[0]
        return np.where(has_bad_quality(block, self.shape.titles)[:, None], np.nan, values), []


def _used(readings: Readings) -> Readings:
    """With only the names that it has readings of."""
    used: Flags = np.bincount(readings.signals, minlength=len(readings.names)) > 0
    names = [readings.names[place] for place in np.flatnonzero(used).tolist()]
    return replace(readings, names=names, signals=(np.cumsum(used) - 1)[readings.signals])
