"""Ways to sum up a whitened row in one number, which is higher for a stranger row."""

import math

import numpy as np

from tocsin.kernels.compiling import subroutine
from tocsin.kernels.scoring.mahalanobis import KNEE
from tocsin.support.arrays import Floats, Integers

LENGTH, LARGEST_SURPRISE, SUSPECT_SURPRISE = range(3)

# The steps (views, 3): a view's place among all, its summary, and its first line of memory. Then
# the standard deviations under which all residuals tie.
Plan = tuple[Integers, float]

_SUSPICION_GAIN = 0.3  # of the running average of surprises


@subroutine
def summarise(
    plan: Plan, row: Floats, length: float, surprise: Floats, memory: Floats, views: Floats
) -> None:
    """Fill the planned `views` (views,) of a `row` (columns,). Updates `memory` (lines, columns).

    `length` and `surprise` (columns,) are as `whiten` gives them.
    """
    steps, floor = plan
    for step in range(len(steps)):
        place, summary, line = steps[step, 0], steps[step, 1], steps[step, 2]
        if summary == LENGTH:
            views[place] = floor if length < floor else length
        elif summary == LARGEST_SURPRISE:
            views[place] = _largest(length, surprise, floor)
        elif summary == SUSPECT_SURPRISE:
            views[place] = _suspect(row, length, surprise, floor, memory[line])


@subroutine
def _largest(length: float, surprise: Floats, floor: float) -> float:
    worst = floor
    for column in range(len(surprise)):
        worst = abs(surprise[column]) if abs(surprise[column]) > worst else worst
    return np.nan if math.isnan(length) else worst


@subroutine
def _suspect(
    row: Floats, length: float, surprise: Floats, floor: float, suspicion: Floats
) -> float:
    """The surprise of the most suspect column, in the direction suspected.

    The rows before choose the column and the direction, and this row alone is the test. So a shift
    stands out from heavy tails, and independent rows give independent values.
    """
    if math.isnan(length):
        suspicion[:] = 0.0
    lead, lasting = 0.0, np.nan
    for column in range(len(row)):
        before = suspicion[column]
        if abs(before) > lead and not math.isnan(row[column]):
            lead, lasting = abs(before), surprise[column] if before > 0 else -surprise[column]
    for column in range(len(row)):
        before = suspicion[column]
        after = before + _SUSPICION_GAIN * (surprise[column] - before)
        suspicion[column] = before if math.isnan(row[column]) else after
    lasting = 0.0 if abs(lasting) < floor else lasting
    return math.exp(math.asinh(lasting / KNEE))  # positive, like the other summaries
