"""The loops of `auto`: forecasting each row from the ones before, and judging what is left."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.elementary import clip, count_gaps
from tocsin.kernels.figures import DEPARTURE, ERROR, SURPRISE
from tocsin.kernels.products import BLOCK, Chain, through
from tocsin.kernels.scoring.mahalanobis import Whitener, whiten
from tocsin.kernels.scoring.summaries import Plan, summarise
from tocsin.support.arrays import Floats

# What is remembered of each column. Values are in the user's units, to outlive a refit.
LINES = 5
_LAST, _BEFORE, _AVERAGE, _MISSED, _FRESH = range(LINES)
_GAIN = 0.2  # of the running average
_STALE = 3  # missed rows after which a column's past is dropped
_REACH = 50.0  # standard deviations; a wilder past would spoil forecasts long after it ended
_CROSS_REACH = 8.0  # the same for the forecasts of other columns, which would take the blame


# A `Forecast`'s own weights, jumps and cross-column weights.
Forecaster = tuple[Floats, Floats, Chain]
# Each column's centre, scale, bounds (2, columns), the weight of its level, and the bounds
# (2, columns) within which neighbours are sought.
Units = tuple[Floats, Floats, Floats, Floats, Floats]


def blank_memory(centre: Floats, further_lines: int = 0) -> Floats:
    """The memory (lines, columns) of a stream with no past. Further lines are the views'."""
    memory = np.zeros((LINES + further_lines, len(centre)))
    memory[_LAST : _AVERAGE + 1] = centre
    memory[_MISSED] = _STALE
    return memory


@subroutine
def _recall(
    memory: Floats, centre: Floats, scale: Floats, jump: Floats, row: Floats, past: Floats
) -> None:
    """Fill `past` (3, columns) for a scaled row. A value that came and went is left out of it."""
    # Short loops that read all they need before they choose are the ones that vectorise.
    for kind in (_LAST, _BEFORE, _AVERAGE):
        for column in range(len(row)):
            past[kind, column] = (memory[kind, column] - centre[column]) / scale[column]
    lasts, befores, averages, freshes = past[0], past[1], past[2], memory[_FRESH]
    for column in range(len(row)):
        now, last, before, limit = row[column], lasts[column], befores[column], jump[column]
        step = abs(last - before)
        returned = (abs(last - now) > limit) & (abs(now - before) < step / 2)
        nearer = max(now, before) if last > now else min(now, before)
        if step > limit:
            last = before if math.isnan(now) else nearer if returned else last
        lasts[column] = clip(last, -_REACH, _REACH)
    for column in range(len(row)):
        last, before, average = lasts[column], befores[column], averages[column]
        if freshes[column]:
            before = average = last
        befores[column], averages[column] = before, average + _GAIN * (last - average)


@subroutine
def _remember(
    memory: Floats, centre: Floats, scale: Floats, row: Floats, filled: Floats, past: Floats
) -> None:
    for kind, values in ((_LAST, filled), (_BEFORE, past[0]), (_AVERAGE, past[2])):
        for column in range(len(row)):
            memory[kind, column] = centre[column] + scale[column] * values[column]
    # An empty row is a break in the stream, as it is to `fit`.
    step = float(_STALE) if count_gaps(row) == len(row) else 1.0
    for column in range(len(row)):
        missing, missed = math.isnan(row[column]), memory[_MISSED, column]
        memory[_FRESH, column] = 1.0 if (missed >= _STALE) & (not missing) else 0.0
        memory[_MISSED, column] = min(missed + step, float(_STALE)) if missing else 0.0


@kernel
def pasts(rows: Floats, jump: Floats, memory: Floats) -> Floats:
    """What the forecast of each scaled, complete row has to go on: (rows, 3, columns)."""
    centre, scale = np.zeros(len(jump)), np.ones(len(jump))
    found = np.empty((len(rows), 3, len(jump)))
    for row in range(len(rows)):
        _recall(memory, centre, scale, jump, rows[row], found[row])
        _remember(memory, centre, scale, rows[row], rows[row], found[row])
    return found


@kernel
def judge_changes(
    constants: tuple[Forecaster, Whitener, Units, Plan],
    rows: Floats,
    memory: Floats,
    views: Floats,
    residuals: Floats,
    levels: Floats,
) -> None:
    """Forecast scaled `rows` (m, columns), and fill the planned `views` (m, views) of the errors.

    Also fills their layers of `residuals` (m, layers, columns), and the weighted `levels`
    (m, columns) to seek neighbours of, without gaps. What those leave out of a wild value is put
    in the layer of the departures.
    """
    (own, jump, cross), whitener, (centre, scale, bounds, weights, sought), plan = constants
    block, columns = min(BLOCK, len(rows)), len(centre)
    past = np.empty((3, columns))
    expected, bounded, errors = (
        np.empty((block, columns)), np.empty((block, columns)), np.empty((block, columns))
    )  # fmt: skip
    stop = 0
    while stop < len(rows):
        # The next forecast needs a row's gaps filled, so such a row is the last of its block.
        start, gaps = stop, 0
        while stop < min(start + block, len(rows)) and not gaps:
            row, i = rows[stop], stop - start
            _recall(memory, centre, scale, jump, row, past)
            _begin_forecast(own, past, memory[_MISSED], row, expected[i], bounded[i], errors[i])
            gaps = count_gaps(row)
            if not gaps:
                _remember(memory, centre, scale, row, row, past)
            stop += 1
        count = stop - start
        crossed = through(bounded[:count], cross)
        for i in range(count):
            for column in range(columns):
                expected[i, column] += crossed[i, column]
                errors[i, column] -= expected[i, column]
            _standardise(errors[i], whitener[0], residuals[start + i, ERROR])
        lengths, _, surprises = whiten(whitener, errors[:count])
        for i in range(count):
            summarise(plan, rows[start + i], lengths[i], surprises[i], memory, views[start + i])
            for column in range(columns):
                error = residuals[start + i, ERROR, column]
                surprise = surprises[i, column]
                residuals[start + i, SURPRISE, column] = error if math.isnan(error) else surprise
            for column in range(columns):
                value = rows[start + i, column]
                level = clip(value, sought[0, column], sought[1, column])
                levels[start + i, column] = level * weights[column]
                residuals[start + i, DEPARTURE, column] = (value - level) * weights[column]
        if gaps:
            row, filled = rows[stop - 1], expected[count - 1]
            for column in range(columns):
                likeliest = filled[column] + errors[count - 1, column]
                likeliest = clip(likeliest, bounds[0, column], bounds[1, column])
                filled[column] = likeliest if math.isnan(row[column]) else row[column]
                if math.isnan(row[column]):
                    levels[stop - 1, column] = likeliest * weights[column]
            _remember(memory, centre, scale, row, filled, past)


@subroutine
def _begin_forecast(
    own: Floats,
    past: Floats,
    missed: Floats,
    row: Floats,
    expected: Floats,
    bounded: Floats,
    judged: Floats,
) -> None:
    """Each column's forecast from its own past, what it tells the others, and its value."""
    for column in range(len(row)):
        total = own[0, column] * past[0, column] + own[1, column] * past[1, column]
        expected[column] = total + own[2, column] * past[2, column]
    for column in range(len(row)):
        bounded[column] = clip(past[0, column], -_CROSS_REACH, _CROSS_REACH)
        # A forecast from a guessed value errs more than usual, which is no sign of a fault.
        value = row[column]
        judged[column] = np.nan if missed[column] > 0 else value


@kernel
def judge_levels(
    constants: tuple[Whitener, Plan],
    rows: Floats,
    departures: Floats,
    memory: Floats,
    views: Floats,
    residuals: Floats,
) -> None:
    """Fill in the planned `views` of the `departures` (m, columns), and their `residuals`."""
    whitener, plan = constants
    for start in range(0, len(rows), BLOCK):
        block = departures[start : start + BLOCK]
        for i in range(len(block)):
            for column in range(rows.shape[1]):
                block[i, column] += residuals[start + i, DEPARTURE, column]  # NaN for a gap
            _standardise(block[i], whitener[0], residuals[start + i, DEPARTURE])
        lengths, _, surprises = whiten(whitener, block)
        for i in range(len(block)):
            summarise(plan, rows[start + i], lengths[i], surprises[i], memory, views[start + i])


@subroutine
def _standardise(residual: Floats, scale: Floats, standardised: Floats) -> None:
    for column in range(len(residual)):
        standardised[column] = residual[column] / scale[column]
