"""Control charts that judge each column's residual by its own recent mean and variance."""

import math

import numpy as np

from tocsin.kernels.compiling import inlined, vector_kernel
from tocsin.kernels.elementary import clip
from tocsin.kernels.figures import DEPARTURE, ERROR, SPIKE
from tocsin.support.arrays import Floats

LINES = 3  # of a chart's memory
MEAN, VARIANCE, AVERAGE = range(LINES)
# A chart takes the average over `span` rows from the mean over `reach` rows. The first is of lone
# errors, and the others are of departures.
SPANS, _REACHES = (1, 4, 16), (10, 32, 128)
CALM_ROWS = 15
_CALM = 0.65  # of its limit: a chart stays under this on most rows without a change
# A new fault spreads from column to column, so at first a further change must be larger.
_SPREADING, _SPREADS_FOR = 2.0, 100  # times the limit, and rows
_PRIOR = 10  # spans, for which the variance that a chart starts from counts

_VARIANCE_GAIN = 0.003
_LEAST_VARIANCE = 0.2  # of a residual; a column that rests must not make its next move a jump
_NOISE = 4.0  # only what a square has beyond this counts, so one column shows among hundreds
_REACH = 100.0  # standard deviations; a wilder value would dull its column for too long
_SLOW_REACH = 4.0  # the same for an average, or a change would hide in the variance that it adds
_LARGEST = 1e15  # of a residual, so that squares keep their digits
_WOBBLE = 0.02  # of a fault's size: the least standard deviation about it
_AGAIN = 1.5  # times an earlier change, up to which a column does the same again
_OFF = 4.0  # the mean departure of a column that takes part in the incident


@vector_kernel
def find_spikes(residuals: Floats, limit: float, memory: Floats, figures: Floats) -> None:
    """Put `spike_sizes` over their limit in `figures` (FIGURES, m)."""
    spike_sizes(residuals, memory, figures[SPIKE])
    for row in range(len(residuals)):
        figures[SPIKE, row] /= limit


@vector_kernel
def spike_sizes(residuals: Floats, memory: Floats, sizes: Floats) -> None:
    """Fill `sizes` (m,) with how far each row's errors are from those just before.

    `residuals` are (m, layers, columns). Updates `memory` (2, columns), a mean and a variance.
    """
    layer = min(ERROR, residuals.shape[1] - 1)
    means, variances = memory[MEAN], memory[VARIANCE]
    for row in range(len(residuals)):
        errors, total = residuals[row, layer], _NOISE
        for column in range(len(errors)):
            error, mean, before = errors[column], means[column], variances[column]
            variance = max(before, _LEAST_VARIANCE)
            jump = clip(error, -_LARGEST, _LARGEST) - mean if error == error else 0.0
            total += max(jump * jump / variance - _NOISE, 0.0)
            jump = _bounded(jump, variance, _REACH)
            means[column] = mean + jump / _REACHES[0]
            gain = _VARIANCE_GAIN if error == error else 0.0
            variances[column] = before + gain * (jump * jump - before)
        sizes[row] = math.sqrt(total)


@vector_kernel
def find_change(
    residuals: Floats,
    age: int,
    armed: int,
    limits: Floats,
    raised: Floats,
    reached: Floats,
    memory: Floats,
    jumps: Floats,
    sizes: Floats,
) -> tuple[int, int, int]:
    """The first row of an incident in which a chart passes its limit, or the row count.

    Only moves away from normal count, so the end of a fault is no further change. Nor is the rest
    of one that is still under way: the charts must have been within their limits for some rows.
    Also returns the new `armed`, and the last row before in which all charts were calm, or -1.

    Args:
        residuals: (m, layers, columns).
        age: How many rows of the incident came before these.
        armed: The age from which a chart may signal.
        limits: (charts,).
        raised: (m,), a factor on them.
        reached: (columns,), the departures at the chain's earlier changes. A fault that swings
            back up to those is no news.
        memory: (charts, LINES, columns), updated up to that row.
        jumps: (charts, columns), filled with that row's moves, in standard deviations.
        sizes: (m, charts), filled up to that row.
    """
    calm = -1
    for row in range(len(residuals)):
        count, found, is_calm = age + row + 1, False, True
        departures = residuals[row, DEPARTURE]
        margin = raised[row] * (1 + _SPREADING * math.exp(-count / _SPREADS_FOR))
        for chart in range(len(SPANS)):
            values = departures if chart else residuals[row, min(ERROR, residuals.shape[1] - 1)]
            _move(chart, count, values, departures, memory, jumps[chart])
            total, moves, offsets = _NOISE, jumps[chart], memory[1, MEAN]
            for column in range(len(values)):
                is_off, jump = abs(offsets[column]) > _OFF, moves[column]
                is_old = is_off & (abs(departures[column]) < _AGAIN * reached[column])
                moves[column] = jump = 0.0 if is_old else jump
                total += max(jump * jump - _NOISE, 0.0)
            sizes[row, chart] = math.sqrt(total) / margin
            found |= sizes[row, chart] > limits[chart]
            is_calm &= sizes[row, chart] < _CALM * limits[chart]
        if found and count > armed:
            return row, armed, calm
        calm = row if is_calm else calm
        armed = count + CALM_ROWS if found else armed
    return len(residuals), armed, calm


@inlined
def _move(
    chart: int, count: int, values: Floats, departures: Floats, memory: Floats, jumps: Floats
) -> None:
    """Take in an incident's `count`th row. At first, the averages are of all its rows so far."""
    span = SPANS[chart]
    fast, slow = 1 / min(span, count), 1 / min(_REACHES[chart], count)
    gain = max(_VARIANCE_GAIN, 1 / (count + _PRIOR * span)) if count > span else 0.0
    least = _LEAST_VARIANCE / (2 * span - 1)
    own, offsets, reach = memory[chart], memory[1, MEAN], _SLOW_REACH if chart else _REACH
    averages, means, variances = own[AVERAGE], own[MEAN], own[VARIANCE]
    # Loops that read all they need before they choose are the ones that vectorise.
    for column in range(len(values)):
        value = clip(values[column], -_LARGEST, _LARGEST)
        last, centre, before = averages[column], means[column], variances[column]
        known, first = value == value, centre != centre
        average = value if first else last + fast * (value - last)
        mean = value if first else centre
        variance = max(before, least, (_WOBBLE * mean) ** 2)
        beyond = average - clip(average, min(mean, 0.0), max(mean, 0.0))
        jump = (beyond if chart else average - mean) / math.sqrt(variance)
        step = _bounded(average - mean, variance, reach)
        jumps[column], averages[column] = jump if known else 0.0, average if known else last
        means[column] = mean + slow * (average - mean) if known else centre
        variances[column] = before + gain * (step * step - before) if known else before
    for column in range(0 if chart else len(values)):
        departure, offset, jump = abs(departures[column]), abs(offsets[column]), jumps[column]
        jumps[column] = 0.0 if (offset > _OFF) & (departure < offset) else jump  # it is returning


@inlined
def _bounded(jump: float, variance: float, reach: float) -> float:
    most = reach * math.sqrt(variance)
    return clip(jump, -most, most)


def blank_memory(variances: Floats) -> Floats:
    """For `find_change` at the start of an incident, given the variances (charts, columns)."""
    memory = np.full((len(SPANS), LINES, variances.shape[1]), np.nan)
    memory[:, VARIANCE] = variances
    return memory
