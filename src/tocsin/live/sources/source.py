"""What the runtime asks of a source of rows, and how a source sorts its rows into streams."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from tocsin.errors import TocsinError
from tocsin.live.messages import Reader, rows_of, without_key
from tocsin.live.rows import Columns, Row, Rows
from tocsin.live.sources.readings import Readings, RecipeOf, no_recipe
from tocsin.live.state.store import Store

WAIT = 0.05  # seconds for which an idle source waits
PIECE = 1 << 23  # bytes of a file or a pipe that make a batch


class Part(NamedTuple):
    """One stream's rows, and where each was among those of all streams.

    If `is_shared`, the table has the rows of all. Each stream's are copied only as they are judged.
    """

    stream: str
    table: Rows
    places: Sequence[int]
    is_shared: bool = False
    strays: int = 0  # readings that were set aside for their times

    @property
    def rows(self) -> Rows:
        return self.table[np.array(self.places)] if self.is_shared else self.table


class Skip(NamedTuple):
    """A bad row. `reason` follows the word "Skipped"."""

    stream: str | None
    reason: str


@dataclass
class Batch:
    """What arrived together. `behind` is whether more was waiting already."""

    parts: list[Part] = field(default_factory=list)
    skipped: list[Skip] = field(default_factory=list)
    behind: bool = False
    readings: list[Readings] = field(default_factory=list)  # which `Assembled` makes rows of
    keyed: tuple[Rows, list[str]] | None = None  # which `Gathered` makes parts of
    ends_file: bool = False


class Source(Protocol):
    ended: bool

    @property
    def trouble(self) -> str | None:
        """Why no rows can come just now. If that lasts, people are told."""

    def poll(self) -> Batch | None:
        """What has arrived, or None after a short wait in vain."""

    def save(self, store: Store) -> None:
        """Write what a restart needs to go on after the last batch."""

    def acknowledge(self) -> None:
        """The last batch is safe."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Routing:
    """Which stream a row belongs to, and how that stream's rows are read.

    Attributes:
        reader: Of a stream's messages. It raises if the stream cannot be watched.
        columns: Those that all streams want now, or None if they may differ.
        key: The field that names a row's stream.
        only: The name of the one stream, if all rows are its.
        recipes: How a stream's single readings are named.
    """

    reader: Callable[[str], Reader]
    columns: Callable[[], Columns | None]
    key: str | None = None
    only: str | None = None
    recipes: RecipeOf = no_recipe

    def parts(self, rows: Rows, names: list[str] | None) -> list[Part]:
        """Of a table, with the key of each row if it has one."""
        if names is None:
            return [Part(self.only or "", rows, range(len(rows)))] if len(rows) else []
        places = defaultdict(list)
        for place, name in enumerate(names):
            places[name].append(place)
        return [Part(name, rows, own, is_shared=True) for name, own in places.items()]


def as_table(parts: list[Part]) -> tuple[Rows, list[str]]:
    """The reverse of `Routing.parts`."""
    order = np.argsort([place for part in parts for place in part.places])
    names = [part.stream for part in parts for _ in part.places]
    return Rows.joined([part.rows for part in parts])[order], [names[n] for n in order.tolist()]


class Collector:
    """Makes one batch of JSON messages."""

    def __init__(self, routing: Routing, parse: Callable[[Any], Any]) -> None:
        self._routing, self._parse = routing, parse
        self._streams: dict[str, tuple[Reader, list[Row], list[int]]] = {}
        self._skipped: list[Skip] = []
        self._count = 0

    def add(self, payload: bytes | str, where: str, name: str | None = None) -> None:
        """`name` is the stream's, unless the routing says otherwise."""
        routing = self._routing
        name = None if routing.key is not None else routing.only or name
        try:
            message = self._parse(payload)
            if name is None:
                name, message = without_key(message, routing.key or "")
            if (stream := self._streams.get(name)) is None:
                stream = self._streams[name] = routing.reader(name), [], []
            stream[1].append(stream[0].read(message))
            stream[2].append(self._count)
            self._count += 1
        except TocsinError as error:
            self._skipped.append(Skip(name, f"{where}: {error}"))

    def batch(self) -> Batch:
        batch = Batch(skipped=self._skipped)
        for name, (_, rows, places) in self._streams.items():
            try:
                batch.parts += [Part(name, rows_of(rows), places)] if rows else []
            except TocsinError as error:
                batch.skipped += [Skip(name, f"a row: {error}")] * len(rows)
        return batch
