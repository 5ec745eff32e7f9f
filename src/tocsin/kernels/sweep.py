"""Tocsin's own CUSUM, run over one stream's p-values at many thresholds."""

import numpy as np

from tocsin.arrays import Flags, Floats, Integers
from tocsin.kernels.compiling import kernel
from tocsin.kernels.cusum import accumulate


@kernel
def first_openings(p_values: Floats, alpha: float, caps: Floats, thresholds: Floats) -> Integers:
    """The row at which each threshold first opens an incident, or the row count."""
    count = len(p_values)
    rows, tally = np.empty((count, 0)), np.empty((0, 0, 0))  # no columns, so no blame
    statistics, in_alarm = np.empty(count), np.empty(count, np.bool_)
    openings = np.empty(len(thresholds), np.int64)
    for i in range(len(thresholds)):
        openings[i] = accumulate(
            p_values, rows, rows, 0, 0, alpha, caps[i], thresholds[i], thresholds[i],
            np.zeros(2), np.full(2, -1), tally, statistics, in_alarm,
        )  # fmt: skip
    return openings


@kernel
def alarm_flags(
    p_values: Floats, alpha: float, cap: float, threshold: float, recovery: float
) -> Flags:
    """Whether an incident is open at each row."""
    count = len(p_values)
    rows, tally = np.empty((count, 0)), np.empty((0, 0, 0))
    statistics, in_alarm = np.empty(count), np.empty(count, np.bool_)
    level, marks, row = np.zeros(2), np.full(2, -1), -1
    while row < count:
        row = accumulate(
            p_values, rows, rows, row + 1, 0, alpha, cap, threshold, recovery,
            level, marks, tally, statistics, in_alarm,
        )  # fmt: skip
    return in_alarm
