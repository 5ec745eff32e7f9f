"""The CUSUM, which also keeps count of the columns that push it up."""

import math

from tocsin.kernels.compiling import inlined, lean_kernel, subroutine
from tocsin.kernels.figures import IN_ALARM, P_VALUE, STATISTIC, THRESHOLD
from tocsin.support.arrays import Floats, Integers

Rule = tuple[float, float, float, float]  # alpha, the cap on evidence, threshold, recovery

NOW, PEAK = range(2)  # of `level`, the statistic
ONSET, OPENED = range(2)  # of `marks`; OPENED is -1 outside an incident
# `tally` (2, 3, columns) holds weighted means of each column: over the rows that blame it for being
# low, those that blame it for being high, and all the rows with evidence.
WEIGHT, MEAN = range(2)
LOW, HIGH, ALL = range(3)

# Rows after an opening that still count towards the blame. Later ones show where a fault spread
# to, rather than where it began.
SETTLING = 2


@lean_kernel
def accumulate(
    rule: Rule,
    figures: Floats,
    rows: Floats,
    deviations: Floats,
    start: int,
    first_row: int,
    level: Floats,
    marks: Integers,
    tally: Floats,
) -> int:
    """Go on from `start` until an incident opens or closes. Return that row, or the row count."""
    alpha, cap, threshold, recovery = rule
    opened, count = marks[OPENED], figures.shape[1]
    stop: int = count
    for row in range(start, count):
        evidence = _evidence(figures[P_VALUE, row], alpha, cap)
        if level[NOW] == 0 and evidence > 0:
            marks[ONSET] = first_row + row
        statistic = max(0.0, level[NOW] + evidence)
        level[PEAK] = max(level[PEAK], statistic) if opened >= 0 else statistic
        if opened >= 0 and statistic <= level[PEAK] - recovery:
            statistic, marks[OPENED] = 0.0, -1
        elif opened < 0 and statistic >= threshold:
            marks[OPENED] = first_row + row
        level[NOW] = figures[STATISTIC, row] = statistic
        figures[THRESHOLD, row], figures[IN_ALARM, row] = threshold, marks[OPENED] >= 0
        if marks[OPENED] != opened:
            stop = row
            break

    # Only now is it known which rise lasted. The blame for those that died down is never needed.
    if level[NOW] > 0 or opened >= 0:
        onset = marks[ONSET] - first_row
        if onset >= start:
            tally[:] = 0.0
        last = stop if opened < 0 else min(stop, opened + SETTLING - first_row)
        for row in range(max(start, onset), min(last + 1, count)):
            evidence = _evidence(figures[P_VALUE, row], alpha, cap)
            if evidence > 0:
                _share_out(evidence, rows[row], deviations[row], tally)
    return stop


@inlined
def _evidence(p_value: float, alpha: float, cap: float) -> float:
    return 0.0 if math.isnan(p_value) else min(math.log(alpha / p_value), cap)


@subroutine
def _share_out(evidence: float, row: Floats, deviation: Floats, tally: Floats) -> None:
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
