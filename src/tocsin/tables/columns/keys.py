"""A table of several units, which one column tells apart: finding that column, and parting them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.support.arrays import Integers
from tocsin.support.wording import counted, option, quoted
from tocsin.tables.columns.roles import words_of
from tocsin.tables.columns.time_columns import TimeParser
from tocsin.tables.columns.warnings import Count, TimeOrder
from tocsin.tables.grid import Block, Grid
from tocsin.tables.names import Renamer, find_columns, has_columns
from tocsin.tables.table import Reading, Table, joined

_UNIT = re.compile(
    r"(?:unit|engine|machine|asset|device|equipment|turbine|pump|motor|vehicle|host|instance"
    r"|inverter|station|serial)(?: ?(?:name|id|no|nr|num|number))?"
)
_FEWEST_ROWS = 5  # of a unit on average, for a column to be taken for a key
_MOST_CANDIDATES = 20


def with_key(grid: Grid, reading: Reading, is_needed: bool) -> Grid:
    """The grid, with the place of the key's column. Rows for a model may be of one unit alone."""
    names = [*map(Renamer(reading.rename), grid.names)] if reading.key else []
    if not reading.key or not (is_needed or has_columns(names, [reading.key])):
        return grid
    if (columns := find_columns(names, [reading.key], grid.source))[1:]:
        raise TocsinError(f"{option('key')} takes one column, not {quoted(reading.key)}.")
    return replace(grid, key=columns[0])


class Keys:
    """Numbers the units as they come."""

    def __init__(self, grid: Grid, column: int) -> None:
        self._grid, self._column = grid, column
        self._numbers: dict[str, int] = {}
        self._lacking = Count()

    def read(self, block: Block) -> Integers:
        """The unit of each row, or -1."""
        cells = block.text(self._column).str.strip_chars().fill_null("")
        found = cells.unique(maintain_order=True)
        numbers = [self._numbers.setdefault(n, len(self._numbers)) if n else -1 for n in found]
        units = cells.replace_strict(found, numbers, return_dtype=pl.Int64).to_numpy()
        self._lacking.add(block.places[units < 0])
        return units.astype(np.int64)

    def parts(self, units: Integers) -> Iterator[tuple[str, Integers]]:
        """Each unit's name, and its places among the `units` of all the rows."""
        if not (units >= 0).any():
            raise TocsinError(f"The key {self._name} is empty in every row of {self._grid.source}.")
        order, counts = np.argsort(units, kind="stable"), np.bincount(units + 1)
        places = np.split(order, np.cumsum(counts)[:-1])[1:]
        return ((name, own) for name, own in zip(self._numbers, places, strict=False) if len(own))

    def named(self, table: Table, name: str) -> Table:
        return replace(table, unit=name, source=f"{quoted(name)} of {self._grid.source}")

    def warnings(self) -> Iterator[str]:
        if self._lacking.total:
            rows = self._lacking.phrase("row", self._grid.at)
            yield f"Left out {rows} with nothing in the key {self._name}, which are of no unit."

    @property
    def _name(self) -> str:
        return quoted(self._grid.names[self._column])


def by_unit(
    chunks: Iterable[tuple[Table, Integers, Integers]], keys: Keys, order: TimeOrder
) -> Iterator[Table]:
    """A table for each unit, of chunks that come with their rows' units and places."""
    tables, *numbers = zip(*chunks, strict=True)
    whole, (units, places) = joined(tables), map(np.concatenate, numbers)
    del tables
    parts = [*keys.parts(units)]
    if whole.times is not None:
        for _, own in sorted(parts, key=lambda part: -len(part[1])):  # the first sets the direction
            order.restart()
            order.add(whole.times[own], places[own], utc=whole.utc)
    for name, own in parts:
        yield keys.named(whole.part(own[::-1] if order.newest_first else own), name)


def key_hint(
    grid: Grid, first: Block, time: TimeParser | None, free: list[int], signals: list[int]
) -> str | None:
    """A warning, if one of the `free` columns seems to tell like units apart.

    It does if the times are in order only within each of its values, or if it is named as such.
    """
    numeric = set(signals)
    named = {n for n in free if _UNIT.fullmatch(words_of(grid.names[n]))}
    candidates = sorted(named | {n for n in free if n not in numeric}, key=lambda n: n not in named)
    ticks = time.read(first).times.view(np.int64) if time and candidates else None
    for column in candidates[:_MOST_CANDIDATES]:
        units = Keys(grid, column).read(first)
        if not 1 < (count := int(units.max(initial=0)) + 1) <= len(units) / _FEWEST_ROWS:
            continue
        is_mixed = ticks is not None and _disorder(ticks, 0 * units) >= count - 1
        parts_times = is_mixed and ticks is not None and 4 * _disorder(ticks, units) < count
        # A signal that is called "pump" goes back and forth, and a unit's rows stay together.
        is_in_blocks = np.count_nonzero(np.diff(units)) == count - 1
        takes_turns = ticks is None and np.mean(np.diff(units) != 0) > 0.9
        is_named = column in named and (takes_turns or is_in_blocks)
        if parts_times or (is_named and (column not in numeric or count > 2)):
            name = grid.names[column]
            units_are = counted(count, "unit") if first.done == 1 else "several units"
            return (
                f"{grid.source} looks like {units_are} in one table, told apart by {quoted(name)}. "
                f"Read as one stream, they are mixed up. Give {option('key', name)} to fit, or "
                "keep the rows of one."
            )
    return None


def _disorder(ticks: Integers, units: Integers) -> int:
    """The steps within a unit that stand still, or go the less usual way."""
    order = np.argsort(units, kind="stable")
    steps = np.diff(ticks[order])[np.diff(units[order]) == 0]
    return len(steps) - int(max(np.sum(steps > 0), np.sum(steps < 0)))
