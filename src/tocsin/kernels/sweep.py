"""Tocsin's own CUSUM, run over one stream's p-values at many thresholds."""

import numpy as np

from tocsin.kernels.compiling import kernel
from tocsin.kernels.cusum import accumulate
from tocsin.kernels.figures import FIGURES, IN_ALARM, P_VALUE
from tocsin.support.arrays import Flags, Floats, Integers


@kernel
def first_openings(p_values: Floats, alpha: float, caps: Floats, thresholds: Floats) -> Integers:
    """The row at which each threshold first opens an incident, or the row count."""
    figures, rows, tally = _without_columns(p_values)
    openings = np.empty(len(thresholds), np.int64)
    for i in range(len(thresholds)):
        rule = alpha, caps[i], thresholds[i], thresholds[i]
        level, marks = np.zeros(2), np.full(2, -1)
        openings[i] = accumulate(rule, figures, rows, rows, 0, 0, level, marks, tally)
    return openings


@kernel
def alarm_flags(
    p_values: Floats, alpha: float, cap: float, threshold: float, recovery: float
) -> Flags:
    """Whether an incident is open at each row."""
    figures, rows, tally = _without_columns(p_values)
    rule, level, marks, row = (alpha, cap, threshold, recovery), np.zeros(2), np.full(2, -1), -1
    while row < len(p_values):
        row = accumulate(rule, figures, rows, rows, row + 1, 0, level, marks, tally)
    flags: Flags = figures[IN_ALARM] > 0
    return flags


@kernel
def _without_columns(p_values: Floats) -> tuple[Floats, Floats, Floats]:
    """Figures, rows and a tally that leave nothing to blame."""
    figures = np.empty((FIGURES, len(p_values)))
    for row in range(len(p_values)):
        figures[P_VALUE, row] = p_values[row]
    return figures, np.empty((len(p_values), 0)), np.empty((2, 3, 0))
