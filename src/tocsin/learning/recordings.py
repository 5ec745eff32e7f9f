"""What the user passes as normal data -> stretches of rows, and where each row came from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from tocsin.errors import TocsinError
from tocsin.expectation.history import History
from tocsin.expectation.terms import Lagged
from tocsin.kernels.compiling import plain
from tocsin.learning.pace import Pace, Stopwatch
from tocsin.learning.preparation import Preparation
from tocsin.learning.settings import FEWEST_ROWS
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.stretches import Stretch, Stretches, length, select, values_of
from tocsin.support.wording import counted, option
from tocsin.tables import Reading, Table, read
from tocsin.tables.reader import is_file, read_several


@dataclass(frozen=True)
class Recordings:
    tables: list[Table]
    pace: Pace | None
    preparation: Preparation
    stretches: Stretches  # prepared, cut at borders and at gaps in time, without the empty rows
    origins: Integers  # (rows, 2): the table and the row in it, for each row of the stretches

    @classmethod
    def cut(
        cls,
        tables: list[Table],
        pace: Pace | None,
        preparation: Preparation,
        chosen: list[Flags] | None = None,
    ) -> Self:
        """`chosen` has the rows to use, for each table."""
        stretches, origins = [], []
        for number, table in enumerate(tables):
            values = plain(table.values)
            breaks = _breaks(table, pace)
            own = chosen[number] if chosen else np.ones(len(values), bool)
            raw = select(Stretch(values, table.times).split(breaks), own)
            parts = [preparation.apply(part, preparation.start()) for part in raw]
            kept = np.concatenate(
                [own[:0], *(~np.isnan(part.values).all(axis=1) for part in parts)]
            )
            stretches += select(parts, kept)
            origins.append(
                np.column_stack([np.full(kept.sum(), number), np.flatnonzero(own)[kept]])
            )
        if (count := length(stretches)) < FEWEST_ROWS:
            source = tables[0].source if len(tables) == 1 else "the recordings"
            if chosen and not all(map(np.all, chosen)):
                source += f" that {option('when')} and {option('exclude')} leave"
            raise TocsinError(
                f"Found {counted(count, 'row')} with values in {source}, too few to learn from. "
                f"Give at least {FEWEST_ROWS}, and better a few thousand."
            )
        return cls(tables, pace, preparation, stretches, np.concatenate(origins))

    @cached_property
    def numbers(self) -> Integers:
        """Of the rows of the stretches, counted on from one table to the next."""
        starts = np.cumsum([0, *(len(table.values) for table in self.tables)])
        numbers: Integers = starts[self.origins[:, 0]] + self.origins[:, 1]
        return numbers

    @property
    def length(self) -> int:
        """With the rows that were left out."""
        return sum(len(table.values) for table in self.tables)

    def averages(self, term: Lagged) -> Floats:
        """For the rows of the stretches. Those that were left out have had their effect too."""
        found = []
        starts = np.searchsorted(self.origins[:, 0], range(1, len(self.tables)))
        for rows, (values, clock) in zip(
            np.split(self.origins[:, 1], starts), self._whole, strict=True
        ):
            averages = History([term], values.shape[1]).averages(values, clock, term)
            found.append(averages if len(rows) == len(averages) else averages[rows])
        return np.concatenate(found)

    @cached_property
    def _whole(self) -> list[tuple[Floats, Floats]]:
        """Each table's prepared rows, and their times in steps."""
        found, preparation = [], self.preparation
        for table in self.tables:
            parts = Stretch(plain(table.values), table.times).split(_breaks(table, self.pace))
            values = values_of([preparation.apply(part, preparation.start()) for part in parts])
            watch = Stopwatch(self.pace)
            found.append(
                (values, watch.advance(table.times, len(values)) if len(values) else values[:, 0])
            )
        return found

    def span(self, start: int, stop: int) -> str:
        """These rows of the stretches, as `exclude` takes them."""
        return f"{self.numbers[start]}..{self.numbers[stop - 1] + 1}"

    def where(self, start: int, stop: int) -> str:
        """The user's name for these rows of the stretches."""
        (table, first), (last_table, last) = self.origins[[start, stop - 1]].tolist()
        if len(self.tables) == 1:
            return f"{first:,} to {last:,}"
        of = "" if table == last_table else f" of {self.tables[table].source}"
        return f"{first:,}{of} to {last:,} of {self.tables[last_table].source}"

    def since(self, start: int) -> str:
        """The time of this row of the stretches, as a phrase, if it has one."""
        table, row = self.origins[start].tolist()
        if (times := self.tables[table].times) is None:
            return ""
        time = str(times[row].astype("M8[s]")).replace("T", " ")
        return f", from {time}{' UTC' * self.tables[table].utc}"


def _breaks(table: Table, pace: Pace | None) -> list[int]:
    return pace.breaks(table.times) if pace and table.times is not None else []


def read_recordings(normal: Any, reading: Reading, every_column: bool = False) -> list[Table]:
    """One table for each recording, all with the columns of the first, or with every column."""
    if isinstance(normal, Iterator) and not hasattr(normal, "read"):
        normal = list(normal)
    if isinstance(normal, list | tuple) and any(map(is_recording, normal[:1])):
        return read_several(normal, reading, every_column)
    is_one = not (is_file(normal) or reading.key)
    return [read(normal, reading)] if is_one else read_several([normal], reading)


def pace_of(tables: list[Table]) -> Pace | None:
    return Pace.fit([table.times for table in tables if table.times is not None])


def is_recording(item: Any) -> bool:
    """Whether the first item of a list is a whole recording, rather than a row."""
    if is_file(item):
        return True
    if isinstance(item, Mapping | list | tuple):
        first = next(iter(item.values() if isinstance(item, Mapping) else item), None)
        return hasattr(first, "__len__") and not isinstance(first, str)
    return getattr(item, "ndim", None) == 2 or hasattr(type(item), "columns") or _has_fields(item)


def _has_fields(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.dtype.names is not None
