"""The grids of several files -> one grid, so that formats and columns are inferred over all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.support.wording import counted, listed
from tocsin.tables.columns.time_columns import TimeParser
from tocsin.tables.grid import PART, Block, Grid, no_numbers
from tocsin.tables.names import normalized
from tocsin.tables.size_limits import check_width


def join_grids(grids: Sequence[Grid], source: str) -> Grid:
    """One after another, with all the columns that any has."""
    lead = next((grid for grid in grids if grid.named), grids[0])
    names = list(lead.names)
    spelled = {normalized(name): name for name in names}
    places = {name: place for place, name in enumerate(names)}
    orders = []
    for grid in grids:
        if not grid.named and len(grid.names) != len(lead.names):
            raise TocsinError(
                f"In {source}, {grid.source} has {counted(len(grid.names), 'column')} and no "
                f"header, but {lead.source} has {len(lead.names)}. Give only files of one kind."
            )
        own = grid.names if grid.named else lead.names  # a log may have its header only once
        own = tuple(name if name in places else spelled.get(normalized(name), name) for name in own)
        for name in own:
            if places.setdefault(name, len(names)) == len(names):
                names.append(name)
        orders.append([places[name] for name in own])
    check_width(len(names), source)
    parts = tuple(
        _widened(grid, order, len(names), number * PART)
        for number, (grid, order) in enumerate(zip(grids, orders, strict=True))
    )
    warnings = list(dict.fromkeys(warning for grid in grids for warning in grid.warnings))
    for grid, order in zip(grids, orders, strict=True):
        lacking = [names[place] for place in sorted(set(range(len(names))) - set(order))]
        if lacking := [name for name in lacking if not name.startswith("unnamed ")]:
            warnings.append(
                f"The files differ in their columns: {grid.source} lacks {listed(lacking)}. "
                "What a file lacks is missing in its rows."
            )
            break
    return replace(
        lead,
        source=source,
        names=tuple(names),
        blocks=lambda: _chained(parts),
        warnings=tuple(warnings),
        written=max((grid.written for grid in grids if grid.written), default=None),
        parts=parts,
    )


def in_time_order(grid: Grid, time: TimeParser) -> Grid:
    """With its files in the order of their times, whatever their names."""
    spans, steps = [], 0
    for part in grid.parts:
        times = time.read(part.start()[0]).times
        ticks = times[~np.isnat(times)].view(np.int64)
        steps += int(np.sign(np.diff(ticks)).sum())
        # Quartiles, so that neither a stray time nor a few shared rows make files overlap.
        quartiles = np.quantile(ticks, [0.25, 0.75]).tolist() if len(ticks) else [np.inf] * 2
        spans.append((quartiles, part))
    spans.sort(key=lambda span: span[0])
    for ((_, end), earlier), ((start, _), later) in pairwise(spans):
        if start < end and grid.key is None:
            raise TocsinError(
                f"In {grid.source}, {earlier.source} and {later.source} cover the same time, so "
                "they are not parts of one recording. Give a pattern that matches the files of one."
            )
    parts = [part for _, part in spans]
    # Files that are newest first then make a whole that is, and that is turned round later.
    return replace(grid, blocks=lambda: _chained(parts[::-1] if steps < 0 else parts))


def _chained(parts: Sequence[Grid]) -> Iterator[Block]:
    for number, part in enumerate(parts):
        for block in part.blocks():
            yield replace(block, done=(number + block.done) / len(parts))


def _widened(grid: Grid, order: list[int], width: int, offset: int) -> Grid:
    """With its columns at these places, the others empty, and its rows counted from `offset`."""

    def blocks() -> Iterator[Block]:
        for block in grid.blocks():
            others = {order[column]: cells for column, cells in block.others.items()}
            numbers = no_numbers(len(block), width)
            if len(others) == len(order):
                blank = pl.repeat(None, len(block), dtype=pl.String, eager=True)
                others = dict.fromkeys(range(width), blank) | others
            else:
                numbers = numbers.copy()
                numbers[:, order] = block.numbers
            short = [offset + place for place in block.short]
            yield Block(numbers, others, offset + block.places, block.done, short)

    return replace(grid, blocks=blocks)
