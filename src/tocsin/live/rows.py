"""Rows that have been read, on their way to a monitor."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tocsin.detection.clock import Clock
from tocsin.errors import TocsinError
from tocsin.formats.json_records import iso
from tocsin.support.arrays import Flags, Floats, Integers, Times
from tocsin.support.times import filled
from tocsin.support.wording import listed
from tocsin.tables.names import has_columns, match_columns, numbered

Columns = tuple[str, ...]


class Row(NamedTuple):
    values: Floats  # (1, columns)
    time: np.datetime64
    utc: bool
    columns: Columns


@dataclass(slots=True)
class Rows:
    """`values` (rows, columns) are finite or NaN. A row without a time has NaT."""

    values: Floats
    times: Times
    utc: Flags
    columns: Columns

    @staticmethod
    def of(rows: Sequence[Row]) -> "Rows":
        """There must be at least one."""
        values, times, utc, names = zip(*rows, strict=True)
        cells, columns = _stacked(values, names)
        return Rows(cells, np.array(times, "M8[us]"), np.array(utc), columns)

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        """There must be at least one."""
        values, columns = _stacked([p.values for p in parts], [p.columns for p in parts])
        times, utc = [p.times for p in parts], [p.utc for p in parts]
        return Rows(values, np.concatenate(times), np.concatenate(utc), columns)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Integers | Flags | list[int] | slice) -> "Rows":
        return Rows(self.values[chosen], self.times[chosen], self.utc[chosen], self.columns)

    def copy(self) -> "Rows":
        """A slice would keep its whole batch alive."""
        return Rows(self.values.copy(), self.times.copy(), self.utc.copy(), self.columns)

    def filled_times(self) -> Times | None:
        """The time of the row before stands in for a missing one. None if no row has one."""
        return None if np.isnat(self.times).all() else filled(self.times)

    def spelled(self, place: int) -> str | None:
        """A row's time in ISO 8601, if it has one."""
        return iso(Clock(0, self.times, self.utc)(place % len(self)))

    def with_columns(self, columns: Columns) -> "Rows":
        """As a model with these columns takes them. Those that are absent are gaps."""
        if columns == self.columns:
            return self
        places = _places(self.columns, columns)
        values = np.where(places < 0, np.nan, self.values[:, places])
        return Rows(np.ascontiguousarray(values), self.times, self.utc, columns)


@lru_cache(maxsize=256)
def _places(found: Columns, wanted: Columns) -> Integers:
    """Where each wanted column is, or -1. Columns without names go by position."""
    exact = set(found)
    present = [name for name in wanted if name in exact or has_columns(found, [name])]
    if len(found) == len(wanted) > len(present) and numbered(len(found)) in (found, wanted):
        return np.arange(len(found))
    if not present:
        raise TocsinError(
            f"The row has {listed(found)}, but none of the columns that the model was fitted on: "
            f"{listed(wanted)}."
        )
    places = dict(zip(present, match_columns(found, present, "The row"), strict=True))
    return np.array([places.get(name, -1) for name in wanted])


def _stacked(blocks: Sequence[Floats], names: Sequence[Columns]) -> tuple[Floats, Columns]:
    """With every column that any of the blocks has."""
    if names.count(names[0]) == len(names):
        return np.concatenate(blocks), names[0]
    columns = tuple(dict.fromkeys(name for own in dict.fromkeys(names) for name in own))
    places = {name: place for place, name in enumerate(columns)}
    values, start = np.full((sum(map(len, blocks)), len(columns)), np.nan), 0
    for block, own in zip(blocks, names, strict=True):
        values[start : start + len(block), [places[name] for name in own]] = block
        start += len(block)
    return values, columns
