"""Long tables (time, name, value) -> a column for each name."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.support.arrays import Integers
from tocsin.support.wording import counted, listed, option
from tocsin.tables import size_limits
from tocsin.tables.converter import Converter
from tocsin.tables.durations import parse_duration
from tocsin.tables.grid import Block, Grid
from tocsin.tables.names import distinct
from tocsin.tables.plan import Plan
from tocsin.tables.table import Table


def check_long(grid: Grid, first: Block, plan: Plan) -> list[str]:
    """Look out for a long table that was not declared one: read as it is, it mixes its signals.

    With one or two columns of values that is an error, and with more it is a warning.
    """
    if not (keys := _likely_keys(grid, first, plan)):
        return []
    warning = (
        f"{grid.source} looks like a long table: a time has several rows, told apart by "
        f"{listed(keys)}. To make a signal of each, give {option('name_columns', ','.join(keys))}"
    )
    if len(plan.signals) > 2:
        return [f"{warning}."]
    raise TocsinError(
        f"{warning} and {option('value_column', plan.names[-1])}. To read the rows as they are, "
        f"give {option('columns', ','.join(plan.names))}."
    )


def _likely_keys(grid: Grid, first: Block, plan: Plan) -> list[str]:
    """The columns left out that tell the rows of one time apart, if times repeat and some do."""
    if not plan.time or len(plan.signals) + len(plan.time.columns) == len(grid.names):
        return []
    times = pl.Series("time", plan.time.read(first).times)
    told_apart = times.drop_nulls().n_unique()
    if told_apart > 0.8 * times.count():
        return []
    spare = sorted(set(range(len(grid.names))) - {*plan.signals, *plan.time.columns})[:20]
    frame = pl.DataFrame([times, *(first.text(c).alias(str(c)) for c in spare)]).drop_nulls("time")
    names = [name for name in frame.columns[1:] if frame[name].n_unique() <= len(frame) / 2]
    keys: list[str] = []
    for name in sorted(names, key=lambda name: -frame.n_unique(["time", name])):
        if (rows := frame.n_unique(["time", *keys, name])) > told_apart:
            keys, told_apart = [*keys, name], rows
    found = told_apart > 0.95 * len(frame)
    return [grid.names[column] for column in sorted(map(int, keys))] if found else []


def pivot(
    grid: Grid, blocks: Iterable[Block], plan: Plan, converter: Converter, step: str | None
) -> Table:
    """One row for each time, or for each `step`, with the mean of each signal's values in it."""
    if not plan.time:
        raise TocsinError(
            f"{grid.source} has no times to line its signals up by. Name the column with "
            f"{option('time')}."
        )
    labels: dict[str, int] = {}
    parts, owners = [], []
    for block in blocks:
        part, kept = converter.convert(block)
        cells = [block.text(key).filter(kept).alias(str(key)) for key in plan.keys]
        keys = pl.select(pl.concat_str(cells, separator=" ", ignore_nulls=True)).to_series()
        keys = keys.str.strip_chars().str.replace_all(r"\s+", " ")
        for label in keys.unique():
            labels.setdefault(label, len(labels))
        size_limits.check_width(len(labels) * len(plan.names), grid.source)
        parts.append(part)
        owners.append(keys.replace_strict(labels, return_dtype=pl.Int64).to_numpy())
    if not labels:
        raise TocsinError(f"{grid.source} has no rows of data.")
    ordered = sorted(labels)
    owner = np.argsort([labels[label] for label in ordered])[np.concatenate(owners)]
    ticks = np.concatenate([np.asarray(part.times).view(np.int64) for part in parts])
    readings = np.concatenate([part.values for part in parts])
    width = len(labels) * len(plan.names)
    times, row = _rows(ticks, step, len(labels), width, grid.source)

    each = len(plan.names)
    slots = (row * width + owner * each)[:, None] + np.arange(each)
    present = ~np.isnan(readings)
    counts = np.bincount(slots[present], minlength=len(times) * width)
    sums = np.bincount(slots[present], readings[present], minlength=len(times) * width)
    values = np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
    names = [f"{label} {name}" if each > 1 else label for label in ordered for name in plan.names]
    note = (
        f"{counted(len(ticks), 'row')} in long form became {counted(width, 'signal')}, with a row "
        + (
            f"every {step}, which holds the mean of the values from then on."
            if step
            else "for each time."
        )
    )
    repeats = 0 if step else int(np.count_nonzero(counts > 1))
    warning = f"Values of one signal at one time were averaged in {counted(repeats, 'case')}."
    return replace(
        parts[-1],
        values=values.reshape(-1, width),
        columns=distinct(names),
        named=True,
        times=times.view("datetime64[us]"),
        notes=(note,),
        warnings=(warning,) if repeats else (),
    )


def _rows(
    ticks: Integers, step: str | None, labels: int, width: int, source: str
) -> tuple[Integers, Integers]:
    """The time of each row of the result, and the row that each reading goes to."""
    if step:
        length = int(np.timedelta64(parse_duration(step), "us").astype(np.int64))
        row = ticks // length - ticks.min() // length
        _check_size(int(row.max()) + 1, width, source)
        return (ticks.min() // length + np.arange(row.max() + 1)) * length, row
    times, row = np.unique(ticks, return_inverse=True)
    if labels > 1 and len(ticks) < max(1.1, labels / 10) * len(times):
        raise TocsinError(
            f"The signals of {source} are seldom measured at the same time. Say how long a row "
            f"lasts, as in {option('step', '1min')}."
        )
    _check_size(len(times), width, source)
    return times, row


def _check_size(height: int, width: int, source: str) -> None:
    if height * width > size_limits.PIVOT_CELLS:
        raise TocsinError(
            f"{source} would become {height:,} rows of {counted(width, 'signal')}, and the limit "
            f"is {size_limits.PIVOT_CELLS:,} cells. Give a longer {option('step')}."
        )
