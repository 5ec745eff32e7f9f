"""Keeping count of the columns that are to blame."""

import math

import numpy as np

from tocsin.kernels.alarms.signals import ALL as WHOLE
from tocsin.kernels.alarms.signals import NEW
from tocsin.kernels.compiling import inlined, kernel, subroutine
from tocsin.kernels.elementary import clip
from tocsin.kernels.figures import DEPARTURE, EVIDENCE
from tocsin.support.arrays import Floats, Singles

# A tally (2, 3, columns) holds weighted means of each column: over the rows that blame it for being
# low, those that blame it for being high, and all the rows.
WEIGHT, MEAN = range(2)
LOW, HIGH, ALL = range(3)
AT_LIMIT = 3.3  # the size of a Gaussian column at its limits, and the most of any within them

# A batch's residuals (m, LAYERS, columns), its figures (FIGURES, m), the charts' sizes
# (m, SIZES, columns), which are empty without charts, and the layers (n, m, columns) to average.
Rows = tuple[Floats, Floats, Singles, Floats]


@kernel
def blame_rows(
    rows: Rows, most: Floats, tallies: Floats, start: int, stop: int, is_further: bool
) -> None:
    """Add these rows of a batch to the `tallies` (n, 2, 3, columns).

    A column is blamed by the square of its size, up to the `most` (columns,). That size is the
    geometric mean of its departure from the nearest normal rows and its size in the charts. For a
    further change only what is new counts. Without charts, each row's evidence is shared out.
    """
    residuals, figures, charted, layers = rows
    sizes = np.empty(len(most))
    for row in range(start, stop):
        weight = 1e-9
        for column in range(len(sizes)):
            size = float(residuals[row, DEPARTURE, column])
            if len(charted) and is_further:
                size = charted[row, NEW, column]
            elif len(charted):
                own = abs(charted[row, WHOLE, column])
                size = math.copysign(math.sqrt(abs(size) * own), size)
                size = clip(size, -AT_LIMIT, AT_LIMIT) if own <= 1 else size
            sizes[column] = 0.0 if math.isnan(size) else clip(size, -most[column], most[column])
            weight += sizes[column] ** 2
        weight = weight if len(charted) else figures[EVIDENCE, row]
        for layer in range(len(layers) if weight > 0 else 0):
            _share_row(weight, layers[layer, row], sizes, tallies[layer])


@kernel
def blame_row(sizes: Floats, layers: Floats, tallies: Floats) -> None:
    """The same for one row (n, columns), by the given `sizes` (columns,)."""
    for layer in range(len(layers)):
        _share_row(1.0, layers[layer], sizes, tallies[layer])


@subroutine
def _share_row(weight: float, row: Floats, sizes: Floats, tally: Floats) -> None:
    total = 0.0
    for column in range(len(row)):
        square = sizes[column] ** 2
        total += 0.0 if math.isnan(row[column]) else square
    for side in (LOW, HIGH):
        weights, means = tally[WEIGHT, side], tally[MEAN, side]
        for column in range(len(row)):
            share = sizes[column] ** 2 / total if total > 0 else 1 / len(row)
            is_due = (sizes[column] > 0) == (side == HIGH)
            _average(weights, means, column, weight * share if is_due else 0.0, row[column])
    weights, means = tally[WEIGHT, ALL], tally[MEAN, ALL]
    for column in range(len(row)):
        _average(weights, means, column, weight, row[column])


@inlined
def _average(weights: Floats, means: Floats, column: int, weight: float, value: float) -> None:
    before, mean = weights[column], means[column]
    counts = (weight > 0) & (value == value)
    part = weight / (before + weight)
    moved = (1 - part) * mean + part * value
    weights[column] = before + weight if counts else before
    means[column] = moved if counts & (value != mean) else mean  # a steady value stays exact
