"""The series that a chart can follow. Each has a value for every column of a row."""

from typing import Any

import numpy as np

from tocsin.kernels.compiling import inlined, vector_kernel
from tocsin.kernels.elementary import clip
from tocsin.support.arrays import Singles

# A source is a column's value, or its residual from what the other columns suggest.
SOURCES = 2
VALUE, RESIDUAL = range(SOURCES)

# What is made of a source:
# RAW           the source itself
# MEDIAN        its median over the last three rows, which a lone wild row does not move
# JUMP          how far it lies outside the two rows before
# STEP          the median, less the recent level
# MOVING_RANGE  its distance from the row before, which measures noise whatever the level
FORMS = 5
RAW, MEDIAN, JUMP, STEP, MOVING_RANGE = range(FORMS)

# What is remembered of a source. LAST is NaN for a column without a past. WEIGHT is the share of
# the recent level's span that has been seen.
PAST = 4
LAST, BEFORE, RECENT_LEVEL, WEIGHT = range(PAST)

ZERO, ONE = np.float32(0), np.float32(1)  # a plain 0.0 would turn a whole loop to float64
_LEVEL_GAIN = np.float32(1 / 16)


@vector_kernel
def advance(source: Singles, normal: Singles, held: Singles, past: Singles, forms: Singles) -> None:
    """Take in one row of a source (columns,). A missing cell gives NaN, and leaves `past` alone.

    Args:
        normal: (2, columns), the source's lowest and highest value in the normal data.
        held: (columns,), above 0 for a column that is out of control.
        past: (PAST, columns), updated.
        forms: (FORMS, columns), filled.
    """
    lasts, befores, levels, weights = past[LAST], past[BEFORE], past[RECENT_LEVEL], past[WEIGHT]
    lows, highs = normal[0], normal[1]
    # Short loops that read all they need before they choose are the ones that vectorise.
    for column in range(len(source)):
        if lasts[column] != lasts[column]:
            # As far as is known it stood here before, unless this is beyond all normal values.
            value = source[column]
            start = value if held[column] > 0 else clip(value, lows[column], highs[column])
            lasts[column] = befores[column] = levels[column] = start
            weights[column] = _LEVEL_GAIN
    raws, medians, jumps = forms[RAW], forms[MEDIAN], forms[JUMP]
    steps, ranges = forms[STEP], forms[MOVING_RANGE]
    for column in range(len(source)):
        value, last = source[column], lasts[column]
        raws[column], ranges[column] = value, abs(value - last)
    for column in range(len(source)):
        value, last, before = source[column], lasts[column], befores[column]
        lower, upper = (last, before) if last < before else (before, last)
        medians[column] = clip(value, lower, upper)
        lasts[column] = value if value == value else last
        befores[column] = last if value == value else before
    for column in range(len(source)):
        median, low, high = medians[column], lows[column], highs[column]
        jumps[column] = _change(source[column], median, low, high, held[column])
    for column in range(len(source)):
        median, low, high = medians[column], lows[column], highs[column]
        step = _change(median, levels[column], low, high, held[column])
        steps[column] = step * np.sqrt(weights[column])  # the level of a few rows is noisy itself
    for column in range(len(source)):
        median, level, low, high = medians[column], levels[column], lows[column], highs[column]
        is_back = _is_away(level, low, high, held[column]) & (low <= median) & (median <= high)
        moved = median if is_back else level + _LEVEL_GAIN / weights[column] * (median - level)
        levels[column] = moved if median == median else level
    for column in range(len(source)):
        gain = _LEVEL_GAIN if source[column] == source[column] else ZERO
        weights[column] = min(weights[column] + gain, ONE)


@inlined
def _is_away(level: float, low: float, high: float, held: float) -> bool:
    return (held > 0) | (level < low) | (level > high)


@inlined
def _change(value: float, level: float, low: float, high: float, held: float) -> float:
    """`value - level`, but the way back to the normal range is no change: it is a fault's end."""
    is_away = _is_away(level, low, high, held)
    lowest = low if is_away & (level > 0) else level
    highest = high if is_away & (level < 0) else level
    return value - clip(value, lowest, highest)


@vector_kernel
def replay_series(source: Singles, normal: Singles, form: int, work: Singles, out: Singles) -> None:
    """Fill `out` (m, columns) with one form of a `source` (m, columns) that stays in control.

    An empty row is a break. `work` is (PAST + FORMS + 1, columns), and all zero.
    """
    past, forms, held = work[:PAST], work[PAST:-1], work[-1]
    past[LAST] = np.nan
    for row in range(len(source)):
        advance(source[row], normal, held, past, forms)
        known = 0
        for column in range(len(held)):
            out[row, column] = forms[form, column]
            known += source[row, column] == source[row, column]
        if not known:
            past[LAST] = np.nan


@vector_kernel
def update_average(
    series: Singles, bounds: Singles, centres: Singles, gain: float, average: Singles
) -> None:
    """Take a row (columns,) into an exponentially weighted average. A missing cell leaves it.

    Values are winsorized at `bounds` (2, columns), and measured from `centres` (columns,).
    """
    lows, highs = bounds[0], bounds[1]
    for column in range(len(series)):
        value, before = series[column], average[column]
        after = before + gain * (
            clip(value, lows[column], highs[column]) - centres[column] - before
        )
        average[column] = after if value == value else before


@vector_kernel
def replay_average(series: Singles, bounds: Singles, centres: Singles, gain: Any) -> None:
    """Replace `series` (m + 1, columns) by its averages. The first row is where they start."""
    for row in range(1, len(series)):
        update_average(series[row], bounds, centres, gain, series[0])
        for column in range(len(centres)):
            series[row, column] = series[0, column]
