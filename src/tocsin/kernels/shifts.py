"""Charts for small shifts: running averages of each column's surprises, and of their sizes."""

import math

import numpy as np
from numpy.typing import NDArray

from tocsin.kernels.compiling import inlined, vector_kernel
from tocsin.kernels.elementary import clip
from tocsin.kernels.figures import HELD, SIGNAL, STRANGE, SURPRISE
from tocsin.support.arrays import Floats, Integers

Singles = NDArray[np.float32]  # half the state, and ample for an average

SPANS = (8, 32, 128)
LEVEL, SPREAD = range(2)  # the series
ONE, FEW, ALL = range(3)  # the columns that a chart looks at
SHAPE = (2, len(SPANS), 3)  # of the charts
# Each series' centre, gain (1 over its standard deviation) and side (3, 2, columns). The weights
# (2, spans, columns) that turn an average into standard errors; 0 for a column that is left out.
Units = tuple[Floats, Floats]

MOST = 3.0  # standard deviations that one row counts for
_NOISE = 4.0  # the chart for a few columns adds up only what a square has beyond this
_SHRINKING = 2.0  # squared standard errors, under which a column is taken not to have shifted
_RELEASE = 7.0  # log-likelihood ratio against a shift, at which it is over


@inlined
def _value(surprise: float, series: int, centre: float, gain: float) -> float:
    value = (abs(surprise) if series == SPREAD else surprise) - centre
    return clip(value * gain, -MOST, MOST) if surprise == surprise else 0.0


@vector_kernel
def _step(surprises: Floats, units: Units, averages: Singles, sizes: Floats) -> None:
    """Take in a row, and fill `sizes` of the charts' SHAPE."""
    scales, weights = units
    for series in range(2):
        centres, gains, sides = scales[0, series], scales[1, series], scales[2, series]
        for span in range(len(SPANS)):
            own, weight, rate = averages[series, span], weights[series, span], 1 / SPANS[span]
            for column in range(len(own)):
                value = _value(surprises[column], series, centres[column], gains[column])
                own[column] += rate * (value - own[column])
            # Squares order as their bits do, and a maximum vectorises only over integers.
            one, few, every = np.int64(0), 0.0, 0.0
            for column in range(len(own)):
                errors = own[column] * weight[column]
                square = errors * errors if errors * sides[column] >= 0 else 0.0
                one = max(one, np.float64(square).view(np.int64))
                few += square - _NOISE if square > _NOISE else 0.0
                every += square
            sizes[series, span, ONE], sizes[series, span, FEW] = np.int64(one).view(np.float64), few
            sizes[series, span, ALL] = every


@vector_kernel
def replay(
    surprises: Floats, order: Integers, units: Units, averages: Singles, sizes: Floats
) -> None:
    """Fill `sizes` (m, *SHAPE) for the rows `order` (m,) of `surprises` (rows, columns).

    Updates `averages` (2, spans, columns).
    """
    for place in range(len(order)):
        _step(surprises[order[place]], units, averages, sizes[place])


@vector_kernel
def find_shift(
    residuals: Floats, start: int, units: Units, limits: Floats, averages: Singles, work: Floats
) -> int:
    """The first row from `start` at which a chart passes its limit, or the row count.

    Args:
        residuals: (m, layers, columns).
        limits: (2, *SHAPE): each chart's median and its limit.
        averages: (2, spans, columns), updated up to that row.
        work: (2, *SHAPE): the rows since each chart was under its median, and its size.
    """
    for row in range(start, len(residuals)):
        _step(residuals[row, SURPRISE], units, averages, work[1])
        found = False
        for series in range(2):
            for span in range(len(SPANS)):
                for chart in range(3):
                    size, risen = work[1, series, span, chart], work[0, series, span, chart]
                    is_up = size > limits[0, series, span, chart]
                    work[0, series, span, chart] = risen + 1 if is_up else 0.0
                    found |= size > limits[1, series, span, chart]
        if found:
            return row
    return len(residuals)


@vector_kernel
def follow_shift(
    residuals: Floats,
    start: int,
    series: int,
    units: Units,
    shift: Floats,
    tally: Floats,
    figures: Floats,
) -> int:
    """Signal the rows from `start` until a CUSUM finds the shift over. Return that row, or m.

    Args:
        residuals: (m, layers, columns).
        shift: (2, columns): the series' mean during the shift, which is updated, and 1 for the
            columns that count.
        tally: (3,): the rows in that mean, and the CUSUM, which are updated; and further rows
            that the first mean weighs for. A mean that followed the rows at once would never be
            found wrong.
        figures: (FIGURES, m).
    """
    centres, gains, sides = units[0][0, series], units[0][1, series], units[0][2, series]
    means, counted = shift[0], shift[1]
    for row in range(start, len(residuals)):
        surprises, count, ratio = residuals[row, SURPRISE], tally[0], 0.0
        seen = size = 0.0
        for column in range(len(means)):
            mean, known = means[column], 0.0 if math.isnan(surprises[column]) else 1.0
            value = _value(surprises[column], series, centres[column], gains[column])
            share = max(1 - _SHRINKING / (count * mean * mean + 1e-30), 0.0)
            expected = mean * share * counted[column] if mean * sides[column] >= 0 else 0.0
            ratio += known * expected * (value - expected / 2)
            means[column] = mean + known * (value - mean) / (count + tally[2])
            seen, size = seen + known, size + expected * expected
        # Without the toll, a shift that has shrunk to nothing could never be found over.
        tally[0], tally[1] = count + (seen > 0), max(tally[1] - ratio + (seen > 0) * 0.01, 0.0)
        if tally[1] > _RELEASE or size == 0:
            return row
        figures[SIGNAL, row] = STRANGE if tally[1] == 0 and seen > 0 else HELD
    return len(residuals)
