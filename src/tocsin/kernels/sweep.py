"""Tocsin's own CUSUM, run over one stream's p-values at many thresholds."""

import numpy as np

from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.cusum import evidence_of, fall, rise
from tocsin.kernels.figures import EVIDENCE, FIGURES, IN_ALARM, RAISED, SIGNAL, SPIKE, THRESHOLD
from tocsin.support.arrays import Flags, Floats, Integers

_STEP = 256  # rows whose evidence is worked out at a time, as most runs stop early


@kernel
def first_openings(p_values: Floats, alpha: float, caps: Floats, thresholds: Floats) -> Integers:
    """The row at which each threshold, with its cap, first opens an incident, or the row count."""
    openings = np.full(len(thresholds), len(p_values))
    levels = np.zeros(len(thresholds))
    for start in range(0, len(p_values), _STEP):
        part = p_values[start : start + _STEP]
        figures = np.empty((FIGURES, len(part)))
        for i in np.flatnonzero(openings == len(p_values)):
            _weigh(part, alpha, caps[i], thresholds[i], figures)
            row, levels[i], _ = rise(figures, 0, levels[i])
            if row < len(part):
                openings[i] = start + row
    return openings


@kernel
def alarm_flags(
    p_values: Floats, alpha: float, cap: float, threshold: float, recovery: float
) -> Flags:
    """Whether an incident is open at each row."""
    figures, row = np.empty((FIGURES, len(p_values))), -1
    _weigh(p_values, alpha, cap, threshold, figures)
    while row < len(p_values):
        row, level, _ = rise(figures, row + 1, 0.0)
        row, _, _ = fall(figures, row + 1, len(p_values), (level, level, level), (recovery, False))
    flags: Flags = figures[IN_ALARM] > 0
    return flags


@subroutine
def _weigh(p_values: Floats, alpha: float, cap: float, threshold: float, figures: Floats) -> None:
    for row in range(len(p_values)):
        figures[EVIDENCE, row] = evidence_of(p_values[row], alpha, cap)
        figures[THRESHOLD, row], figures[SIGNAL, row] = threshold, 0.0
        figures[SPIKE, row], figures[RAISED, row] = 0.0, 1.0
