"""The loops of `auto`: forecasting each row from the ones before, and judging what is left."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from tocsin.arrays import Floats
from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.products import add_through
from tocsin.kernels.whitening import KNEE, Whitening, whiten

# What is remembered of each column. Values are in the user's units, to outlive a refit.
_LAST, _BEFORE, _AVERAGE, _MISSED, _FRESH, _SURPRISE = range(6)
_GAIN = 0.2  # of the running average
_SUSPICION_GAIN = 0.3  # of the running average of surprises
_STALE = 3  # missed rows after which a column's past is dropped
_REACH = 50.0  # standard deviations; a wilder past would spoil forecasts long after it ended
_CROSS_REACH = 8.0  # the same for the forecasts of other columns, which would take the blame


class Forecast(NamedTuple):
    """A scaled row is forecast as sum(own * past) + back.T @ (into @ past[0])."""

    own: Annotated[Floats, "3 columns"]  # weights of the last value, the one before, the average
    into: Annotated[Floats, "rank columns"]
    back: Annotated[Floats, "rank columns"]
    jump: Annotated[Floats, "columns"]  # a scaled step larger than this may be a glitch


def blank_memory(centre: Floats) -> Floats:
    memory = np.zeros((6, len(centre)))
    memory[[_LAST, _BEFORE, _AVERAGE]] = centre
    memory[_MISSED] = _STALE
    return memory


@subroutine
def _recall(
    memory: Floats, centre: Floats, scale: Floats, jump: Floats, row: Floats, past: Floats
) -> None:
    """Fill `past` (3, columns) for a scaled row. A value that came and went is left out of it."""
    for column in range(len(row)):
        last = (memory[_LAST, column] - centre[column]) / scale[column]
        before = (memory[_BEFORE, column] - centre[column]) / scale[column]
        average = (memory[_AVERAGE, column] - centre[column]) / scale[column]
        now, step = row[column], abs(last - before)
        if math.isnan(now):
            last = before if step > jump[column] else last
        elif abs(last - now) > jump[column] < step and abs(now - before) < step / 2:
            last = max(now, before) if last > now else min(now, before)
        last = min(max(last, -_REACH), _REACH)
        if memory[_FRESH, column]:
            before = average = last
        past[0, column], past[1, column] = last, before
        past[2, column] = average + _GAIN * (last - average)


@subroutine
def _remember(
    memory: Floats, centre: Floats, scale: Floats, row: Floats, filled: Floats, past: Floats
) -> None:
    empty = True  # such a row is a break in the stream, as it is to `fit`
    for column in range(len(row)):
        empty &= math.isnan(row[column])
    for column in range(len(row)):
        memory[_LAST, column] = centre[column] + scale[column] * filled[column]
        memory[_BEFORE, column] = centre[column] + scale[column] * past[0, column]
        memory[_AVERAGE, column] = centre[column] + scale[column] * past[2, column]
        missing, missed = math.isnan(row[column]), memory[_MISSED, column]
        memory[_FRESH, column] = 1.0 if missed >= _STALE and not missing else 0.0
        memory[_MISSED, column] = _STALE if empty else min(missed + 1, _STALE) if missing else 0.0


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
    forecast: Forecast,
    whitening: Whitening,
    centre: Floats,
    scale: Floats,
    bounds: Floats,
    rows: Floats,
    memory: Floats,
    views: Floats,
    errors: Floats,
) -> Floats:
    """Fill views 0 and 1 and the sizes of the `errors`. Return the rows, with gaps filled."""
    columns = len(centre)
    filled = rows.copy()
    past = np.empty((3, columns))
    expected, error, bounded, surprise = np.empty((4, columns))
    for row in range(len(rows)):
        _recall(memory, centre, scale, forecast.jump, rows[row], past)
        for column in range(columns):
            expected[column] = 0.0
            for term in range(3):
                expected[column] += forecast.own[term, column] * past[term, column]
            bounded[column] = min(max(past[0, column], -_CROSS_REACH), _CROSS_REACH)
        add_through(forecast.into, forecast.back, 1.0, bounded, expected)
        for column in range(columns):
            # A forecast from a guessed value errs more than usual, which is no sign of a fault.
            guessed = memory[_MISSED, column] > 0
            error[column] = np.nan if guessed else rows[row, column] - expected[column]

        views[row, 0] = whiten(whitening, error, errors[row], surprise)
        worst = 0.0
        for column in range(columns):
            worst = max(worst, abs(surprise[column]))
            # A jump that the other columns explain is an effect, and no reason for blame.
            errors[row, column] = min(abs(errors[row, column]), abs(surprise[column]))
            if math.isnan(rows[row, column]):
                likeliest = expected[column] + error[column]
                filled[row, column] = min(max(likeliest, bounds[0, column]), bounds[1, column])
        views[row, 1] = np.nan if math.isnan(views[row, 0]) else worst
        _remember(memory, centre, scale, rows[row], filled[row], past)
    return filled


@kernel
def judge_levels(
    whitening: Whitening,
    rows: Floats,
    departures: Floats,
    memory: Floats,
    views: Floats,
    errors: Floats,
) -> None:
    """Fill views 2 and 3, and fold the squashed departures into `errors`."""
    squashed, surprise = np.empty((2, rows.shape[1]))
    for row in range(len(rows)):
        for column in range(len(surprise)):
            if math.isnan(rows[row, column]):
                departures[row, column] = np.nan
        views[row, 2] = whiten(whitening, departures[row], squashed, surprise)
        if math.isnan(views[row, 2]):
            memory[_SURPRISE] = 0.0
        # The rows before choose a column and a direction, and this row alone is the test. So
        # a shift stands out from heavy tails, and independent rows give independent values.
        lead, lasting = 0.0, np.nan
        for column in range(len(surprise)):
            if math.isnan(rows[row, column]):
                continue
            now, before = surprise[column], memory[_SURPRISE, column]
            if abs(before) > lead:
                lead, lasting = abs(before), now if before > 0 else -now
            memory[_SURPRISE, column] += _SUSPICION_GAIN * (now - before)
            size = math.sqrt(errors[row, column] ** 2 + squashed[column] ** 2)
            errors[row, column] = math.copysign(size, squashed[column])
        views[row, 3] = math.exp(math.asinh(lasting / KNEE))  # positive, like the other views
