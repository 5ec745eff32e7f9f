"""A grid -> its tables, oldest row first, with each note and warning told once."""

import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.support.arrays import Integers
from tocsin.tables.cells.states import code_of, state_columns
from tocsin.tables.columns.keys import Keys, by_unit, with_key
from tocsin.tables.columns.plan import Plan, make_plan
from tocsin.tables.grid import Block, Grid
from tocsin.tables.names import Renamer
from tocsin.tables.ndarrays import missing_codes
from tocsin.tables.rows.converter import Converter
from tocsin.tables.rows.joining import in_time_order
from tocsin.tables.rows.own_times import from_columns
from tocsin.tables.rows.pivot import pivot
from tocsin.tables.table import Reading, Table, joined


def grid_chunks(
    grid: Grid, reading: Reading, wanted: Sequence[str] | None, progress: Callable[[float], None]
) -> Iterator[Table]:
    """At least one table. The first has the notes on the layout, and the last has the totals."""
    grid = with_states(without_words(grid, reading.missing), reading)
    grid = with_key(grid, reading, is_needed=wanted is None)
    first, rest = grid.start()
    if not len(first) and grid.printed:
        raise TocsinError(f"{grid.source} has a header, but no rows of data.")
    if grid.key is None and (long := from_columns(grid, first, reading)):
        grid, (first, rest) = long, long.start()
    plan = make_plan(grid, first, reading, wanted)
    if grid.parts and plan.time and not plan.keys:
        ordered = without_words(in_time_order(grid, plan.time), reading.missing)
        first, rest = with_states(ordered, reading).start()
    converter = Converter(grid, plan, missing_codes(reading))
    blocks = _with_progress(chain([first], rest), progress)
    keys = None if grid.key is None else Keys(grid, grid.key)
    if plan.keys:
        tables = pivot(grid, blocks, plan, converter, reading, wanted, keys)
    elif keys and len(first):
        tables = by_unit(_keyed(blocks, converter, keys), keys, converter.order)
    else:
        tables = _oldest_first((converter.convert(block)[0] for block in blocks), converter)

    tables = (replace(table, inferred=_inferred(plan)) for table in tables)
    table = next(tables)
    table = _with_messages(table, [*plan.notes, *table.notes], [*plan.warnings, *table.warnings])
    for following in tables:
        if not len(table.values):
            table = _with_messages(following, table.notes, table.warnings)
        elif len(following.values):
            yield table
            table = following
    if not len(table.values) and grid.printed:
        raise TocsinError(f"{grid.source} has no rows of data.")
    doubts = [*table.warnings, *converter.warnings(), *(keys.warnings() if keys else ())]
    yield _with_messages(table, [*table.notes, *converter.notes()], doubts)


def _keyed(
    blocks: Iterator[Block], converter: Converter, keys: Keys
) -> Iterator[tuple[Table, Integers, Integers]]:
    for block in blocks:
        table, kept = converter.convert(block)
        yield table, keys.read(block.filter(kept)), block.places[kept]


def _inferred(plan: Plan) -> dict[str, Any]:
    units = tuple(f"{name}={unit}" for name, unit in plan.units.items())
    return plan.inferred | ({"units": units} if units else {})


def _with_messages(table: Table, notes: Sequence[str], warnings: Sequence[str]) -> Table:
    return replace(table, notes=tuple(notes), warnings=tuple(warnings))


def _with_progress(blocks: Iterator[Block], progress: Callable[[float], None]) -> Iterator[Block]:
    for block in blocks:
        yield block
        progress(block.done)


def without_words(grid: Grid, missing: Sequence[str]) -> Grid:
    """The grid with the cells that were declared missing emptied. Numbers are seen to later."""
    words = [
        word.strip().lower() for word in missing if not missing_codes(Reading(missing=(word,)))
    ]
    if not words:
        return grid

    def emptied(cells: pl.Series) -> pl.Series:
        if cells.dtype != pl.String:
            return cells
        declared = cells.str.strip_chars().str.to_lowercase().is_in(words).fill_null(False)
        return cells.set(declared, None) if declared.any() else cells

    def blocks() -> Iterator[Block]:
        for block in grid.blocks():
            yield replace(block, others={n: emptied(cells) for n, cells in block.others.items()})

    return replace(grid, blocks=blocks)


def with_states(grid: Grid, reading: Reading) -> Grid:
    """The grid with the words of the columns of states as their codes."""
    names = [*map(Renamer(reading.rename), grid.names)] if reading.states else []
    if not (columns := state_columns(names, reading.states)):
        return grid

    def coded(cells: pl.Series) -> pl.Series:
        words = (cells := cells.cast(pl.String)).drop_nulls().unique().to_list()
        codes = [None if math.isnan(code) else f"{code:.17g}" for code in map(code_of, words)]
        return cells.replace_strict(words, codes, default=None, return_dtype=pl.String)

    def blocks() -> Iterator[Block]:
        for block in grid.blocks():
            own = {n: coded(block.others[n]) for n in columns if n in block.others}
            yield replace(block, others=block.others | own)

    return replace(grid, blocks=blocks)


def _oldest_first(tables: Iterator[Table], converter: Converter) -> Iterator[Table]:
    """The tables as they come, or sorted, or turned round by way of a scratch file."""
    tables = chain([next(tables)], tables)  # the first block shows the direction
    if converter.order.is_shuffled:
        whole = joined([*tables])
        yield whole.part(np.argsort(np.asarray(whole.times), kind="stable"))
        return
    if not converter.order.newest_first:
        yield from tables
        return
    with tempfile.SpooledTemporaryFile(max_size=32_000_000, prefix="tocsin-") as scratch:
        starts = []
        for table in tables:
            starts.append(scratch.tell())
            np.save(scratch, table.values[::-1])
            np.save(scratch, np.asarray(table.times)[::-1])
        for start in reversed(starts):
            scratch.seek(start)
            values = np.ascontiguousarray(np.load(scratch))
            yield replace(table, values=values, times=np.load(scratch))
