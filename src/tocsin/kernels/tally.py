"""Keeping count of the columns that push the statistic up."""

import math

import numpy as np

from tocsin.kernels.compiling import inlined, kernel, subroutine
from tocsin.kernels.elementary import asinh, clip
from tocsin.kernels.figures import DEPARTURE, ERROR, LAYERS, SURPRISE
from tocsin.kernels.mahalanobis import KNEE
from tocsin.support.arrays import Floats

# A tally (2, 3, columns) holds weighted means of each column: over the rows that blame it for being
# low, those that blame it for being high, and all the rows with evidence.
WEIGHT, MEAN = range(2)
LOW, HIGH, ALL = range(3)


@kernel
def share_out(
    evidence: Floats, rows: Floats, residuals: Floats, caps: Floats, by_size: bool, tally: Floats
) -> None:
    """Add the `evidence` (m,) of `rows` (m, columns) to the `tally`, by squared deviation.

    `residuals` are (m, layers, columns), and `caps` (columns,) bound the deviations. Unless
    `by_size`, those of several layers are squashed.
    """
    deviation = np.empty(len(caps))
    for row in range(len(rows)):
        if evidence[row] > 0:
            _deviations(residuals[row], caps, by_size, deviation)
            _share_row(evidence[row], rows[row], deviation, tally)


@subroutine
def _deviations(residuals: Floats, caps: Floats, by_size: bool, deviation: Floats) -> None:
    for column in range(len(caps)):
        deviation[column] = residuals[DEPARTURE, column]
    if len(residuals) == LAYERS:
        for column in range(len(caps)):
            # A jump that the other columns explain is an effect, and no reason for blame.
            error, surprise = abs(residuals[ERROR, column]), abs(residuals[SURPRISE, column])
            squashed = KNEE * asinh(error / KNEE)
            own, departure = min(squashed, surprise), deviation[column]
            own *= error / squashed if by_size else 1.0
            departure = departure if by_size else KNEE * asinh(departure / KNEE)
            size = math.sqrt(departure**2 + (own * own if own == own else 0.0))
            deviation[column] = math.copysign(size, deviation[column])
    for column in range(len(caps)):
        size = clip(deviation[column], -caps[column], caps[column])
        deviation[column] = size if size == size else 0.0


@subroutine
def _share_row(evidence: float, row: Floats, deviation: Floats, tally: Floats) -> None:
    total = 0.0
    for column in range(len(row)):
        square = deviation[column] ** 2
        total += 0.0 if math.isnan(row[column]) else square
    for side in (LOW, HIGH):
        weights, means = tally[WEIGHT, side], tally[MEAN, side]
        for column in range(len(row)):
            share = deviation[column] ** 2 / total if total > 0 else 1 / len(row)
            is_due = (deviation[column] > 0) == (side == HIGH)
            _average(weights, means, column, evidence * share if is_due else 0.0, row[column])
    weights, means = tally[WEIGHT, ALL], tally[MEAN, ALL]
    for column in range(len(row)):
        _average(weights, means, column, evidence, row[column])


@inlined
def _average(weights: Floats, means: Floats, column: int, weight: float, value: float) -> None:
    before, mean = weights[column], means[column]
    counts = (weight > 0) & (value == value)
    part = weight / (before + weight)
    moved = (1 - part) * mean + part * value
    weights[column] = before + weight if counts else before
    means[column] = moved if counts & (value != mean) else mean  # a steady value stays exact
