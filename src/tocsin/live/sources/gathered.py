"""A table's rows, sorted into streams by their key.

A call of a monitor, and saving it, cost as much as twenty rows. So where many streams take turns
and rows are waiting already, it is quicker to read on until each stream has several.
"""

import time

from tocsin.live.rows import Rows
from tocsin.live.sources.source import Batch, Routing, Source
from tocsin.live.store import Store

_ENOUGH = 50  # rows for each stream
_MOST_CELLS = 12_000_000
_LONGEST = 2  # seconds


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
        tables: list[Rows] = []
        names: list[str] = []
        streams, deadline = set[str](), time.monotonic() + _LONGEST
        more: Batch | None = batch
        while more and more.keyed:
            (rows, keys), more.keyed = more.keyed, None
            tables.append(rows)
            names += keys
            streams.update(keys)
            wanted = min(_ENOUGH * len(streams), _MOST_CELLS // len(rows.columns))
            is_over = more.ends_file or time.monotonic() > deadline
            if is_over or not batch.behind or len(names) >= wanted:
                break
            if more := self._source.poll():
                batch.skipped += more.skipped
        return tables[0] if len(tables) == 1 else Rows.joined(tables), names
