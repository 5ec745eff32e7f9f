"""Keeping count of the columns that push the statistic up."""

import math

from tocsin.kernels.compiling import inlined, lean_kernel, subroutine
from tocsin.kernels.figures import EVIDENCE
from tocsin.support.arrays import Floats

# A tally (2, 3, columns) holds weighted means of each column: over the rows that blame it for being
# low, those that blame it for being high, and all the rows with evidence.
WEIGHT, MEAN = range(2)
LOW, HIGH, ALL = range(3)


@lean_kernel
def share_out(
    figures: Floats, rows: Floats, deviations: Floats, start: int, stop: int, tally: Floats
) -> None:
    """Add the evidence of rows `start` to `stop` to the `tally`, in shares of squared deviation.

    `figures` are (FIGURES, m), and `rows` and `deviations` (m, columns).
    """
    for row in range(start, stop):
        if figures[EVIDENCE, row] > 0:
            _share_row(figures[EVIDENCE, row], rows[row], deviations[row], tally)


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
