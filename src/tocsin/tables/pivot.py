"""Long tables (time, name, value) -> a column for each name."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from tocsin.arrays import Integers
from tocsin.errors import TocsinError
from tocsin.tables import limits
from tocsin.tables.converter import Converter
from tocsin.tables.durations import parse_duration
from tocsin.tables.grid import Block, Grid
from tocsin.tables.names import distinct
from tocsin.tables.plan import Plan
from tocsin.tables.table import Table
from tocsin.tables.wording import counted, listed, option


def refuse_long(grid: Grid, first: Block, plan: Plan) -> None:
    """Stop at a long table that was not declared one: read as it is, it mixes its signals up."""
    if not plan.clock or len(plan.signals) > 2:
        return
    taken = {*plan.signals, *plan.clock.columns}
    texts = [c for c in first.others if c not in taken and 1 < first.others[c].n_unique()]
    if not texts:
        return
    frame = pl.DataFrame({"time": plan.clock.read(first).times})
    frame = frame.hstack([first.text(column).alias(str(column)) for column in texts])
    frame = frame.drop_nulls("time")
    keys: list[str] = []
    told_apart = frame["time"].n_unique()
    if told_apart > 0.8 * len(frame):
        return
    # Signals are named by the columns that tell the rows of one time apart.
    names = [name for name in frame.columns[1:] if frame[name].n_unique() <= len(frame) / 2]
    for name in sorted(names, key=lambda name: -frame.n_unique(["time", name])):
        if (rows := frame.n_unique(["time", *keys, name])) > told_apart:
            keys, told_apart = [*keys, name], rows
    if told_apart > 0.95 * len(frame):
        named = [grid.names[int(key)] for key in sorted(keys, key=int)]
        raise TocsinError(
            f"{grid.source} looks like a long table: a time has several rows, told apart by "
            f"{listed(named)}. To make a signal of each, give "
            f"{option('name_columns', ','.join(named))} and "
            f"{option('value_column', plan.names[-1])}. To read the rows as they are, give "
            f"{option('columns', ','.join(plan.names))}."
        )


def pivot(
    grid: Grid, blocks: Iterable[Block], plan: Plan, converter: Converter, step: str | None
) -> Table:
    """One row for each time, or for each `step`, with the mean of each signal's values in it."""
    if not plan.clock:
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
        limits.check_width(len(labels) * len(plan.names), grid.source)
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
        + (f"every {step}, which holds the mean of the values from then on." if step else "a time.")
    )
    repeats = 0 if step else int(np.count_nonzero(counts > 1))
    warning = f"A signal has several values at one time in {counted(repeats, 'case')}: their mean is used."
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
    if height * width > limits.PIVOT_CELLS:
        raise TocsinError(
            f"{source} would become {height:,} rows of {counted(width, 'signal')}, and the limit "
            f"is {limits.PIVOT_CELLS:,} cells. Give a longer {option('step')}."
        )
