"""A table's rows, sorted into streams by their key.

A call of a monitor, and saving it, cost as much as twenty rows. So where many streams take turns
and rows are waiting already, it is quicker to read on until each stream has several.
"""

import time

import numpy as np

from tocsin.live.rows import Columns, Rows
from tocsin.live.sources.source import Batch, Routing, Source
from tocsin.live.state.store import Store
from tocsin.support.arrays import Flags, Times

_ENOUGH = 50  # rows for each stream
_MOST_CELLS = 24_000_000
_LONGEST, _LONGEST_BEHIND = 2, 10  # seconds; the first once the source has caught up


class Gathered:
    """Its source must need no `acknowledge` between two polls."""

    def __init__(self, source: Source, routing: Routing) -> None:
        self._source, self._routing, self.ended = source, routing, False

    @property
    def trouble(self) -> str | None:
        return self._source.trouble

    def poll(self) -> Batch | None:
        if (batch := self._source.poll()) and batch.keyed:
            batch.parts = self._routing.parts(*self._gather(batch))
        self.ended = self._source.ended
        return batch

    def save(self, store: Store) -> None:
        self._source.save(store)

    def acknowledge(self) -> None:
        self._source.acknowledge()

    def close(self) -> None:
        self._source.close()

    def _gather(self, batch: Batch) -> tuple[Rows, list[str]]:
        pile, names = _Pile(), list[str]()
        streams, start = dict[str, str](), time.monotonic()
        more: Batch | None = batch
        while more and more.keyed:
            (rows, keys), more.keyed = more.keyed, None
            names += map(streams.setdefault, keys, keys)  # one string for each stream
            wanted = min(_ENOUGH * len(streams), _MOST_CELLS // len(rows.columns))
            deadline = start + (_LONGEST_BEHIND if more.behind else _LONGEST)
            is_over = more.ends_file or more.readings or time.monotonic() > deadline
            if pile.columns not in (None, rows.columns):  # a new model has other ones
                return Rows.joined([pile.rows(), rows]), names
            pile.add(rows)
            if is_over or not batch.behind or len(names) >= wanted:
                break
            if more := self._source.poll():
                batch.skipped += more.skipped
                batch.readings += more.readings
        return pile.rows(), names


class _Pile:
    """Tables with the same columns. It grows in place, where joining would need all of it twice."""

    def __init__(self) -> None:
        self.columns: Columns | None = None
        self._cells, self._times, self._utc = bytearray(), list[Times](), list[Flags]()

    def add(self, rows: Rows) -> None:
        self.columns = rows.columns
        self._cells += rows.values.ravel().data
        self._times.append(rows.times)
        self._utc.append(rows.utc)

    def rows(self) -> Rows:
        assert self.columns
        values = np.frombuffer(self._cells).reshape(-1, len(self.columns))
        return Rows(values, np.concatenate(self._times), np.concatenate(self._utc), self.columns)
