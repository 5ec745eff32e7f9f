"""What the user passes as normal data -> stretches of rows, and where each row came from."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tocsin.arrays import Integers
from tocsin.clock import Pace
from tocsin.errors import TocsinError
from tocsin.settings import FEWEST_ROWS
from tocsin.stretches import Stretches, select
from tocsin.tables import Reading, Table, read
from tocsin.tables.wording import counted


@dataclass(frozen=True)
class Recordings:
    tables: list[Table]
    pace: Pace | None
    stretches: Stretches  # cut at borders and at gaps in time, without the empty rows
    origins: Integers  # (rows, 2): the table and the row in it, for each row of the stretches

    @classmethod
    def read(cls, normal: Any, reading: Reading) -> Self:
        tables = _tables(normal, reading)
        pace = Pace.fit([table.times for table in tables if table.times is not None])
        stretches, origins = [], []
        for number, table in enumerate(tables):
            values = table.values if table.values.flags.carray else table.values.copy()
            breaks = pace.breaks(table.times) if pace and table.times is not None else ()
            kept = np.asarray(~np.isnan(values).all(axis=1))
            stretches += select(np.split(values, breaks), kept)
            origins.append(np.column_stack([np.full(kept.sum(), number), np.flatnonzero(kept)]))
        recordings = cls(tables, pace, stretches, np.concatenate(origins))
        if (count := len(recordings.origins)) < FEWEST_ROWS:
            source = tables[0].source if len(tables) == 1 else "The normal data"
            raise TocsinError(
                f"{source[0].upper() + source[1:] if source.startswith('the ') else source} has "
                f"{counted(count, 'row')} with values, too few to learn from. "
                f"Give at least {FEWEST_ROWS}, and better a few thousand."
            )
        return recordings

    def where(self, start: int, stop: int) -> str:
        """The user's name for these rows of the stretches."""
        (table, first), (last_table, last) = self.origins[[start, stop - 1]].tolist()
        if len(self.tables) == 1:
            return f"{first:,} to {last:,}"
        of = "" if table == last_table else f" of {self.tables[table].source}"
        return f"{first:,}{of} to {last:,} of {self.tables[last_table].source}"


def _tables(normal: Any, reading: Reading) -> list[Table]:
    if isinstance(normal, Iterator) and not hasattr(normal, "read"):
        normal = list(normal)
    if not isinstance(normal, list | tuple) or not any(map(_is_recording, normal[:1])):
        return [read(normal, reading)]
    tables: list[Table] = []
    for number, source in enumerate(normal):
        name = f"recording {number}"
        try:
            table = read(source, reading, wanted=tables[0].columns if tables else None)
        except TocsinError as error:
            if _is_file(source):
                raise
            raise TocsinError(f"In {name}, {error}") from None
        tables.append(table if _is_file(source) else replace(table, source=name))
    return tables


def _is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | Table) or hasattr(type(source), "read")


def _is_recording(item: Any) -> bool:
    """Whether the first item of a list is a whole recording, rather than a row."""
    if _is_file(item):
        return True
    if isinstance(item, Mapping | list | tuple):
        first = next(iter(item.values() if isinstance(item, Mapping) else item), None)
        return hasattr(first, "__len__") and not isinstance(first, str)
    return getattr(item, "ndim", None) == 2 or hasattr(type(item), "columns") or _has_fields(item)


def _has_fields(item: Any) -> bool:
    return isinstance(item, np.ndarray) and item.dtype.names is not None
