"""The CUSUM of the rows' evidence: its rise to the threshold, and its fall from its peak."""

import math

from tocsin.kernels.compiling import inlined, lean_kernel
from tocsin.kernels.figures import EVIDENCE, IN_ALARM, STATISTIC, THRESHOLD
from tocsin.support.arrays import Floats


@inlined
def evidence_of(p_value: float, alpha: float, cap: float) -> float:
    return 0.0 if math.isnan(p_value) else min(math.log(alpha / p_value), cap)


@lean_kernel
def rise(figures: Floats, start: int, level: float, threshold: float) -> tuple[int, float, int]:
    """Add evidence to `level` from row `start` of `figures` (FIGURES, rows), and fill them in.

    Returns the row that reaches the threshold, or else the row count; the level there; and the
    last row at which the level left zero, or -1.
    """
    onset = -1
    for row in range(start, figures.shape[1]):
        if level == 0 and figures[EVIDENCE, row] > 0:
            onset = row
        level = figures[STATISTIC, row] = max(0.0, level + figures[EVIDENCE, row])
        figures[THRESHOLD, row], figures[IN_ALARM, row] = threshold, level >= threshold
        if level >= threshold:
            return row, level, onset
    return figures.shape[1], level, onset


@lean_kernel
def fall(
    figures: Floats, start: int, level: float, peak: float, threshold: float, recovery: float
) -> tuple[int, float, float]:
    """Like `rise`, in alarm, until the level is `recovery` below its peak. It then drops to zero.

    Returns that row, or else the row count; the level there; and the peak.
    """
    for row in range(start, figures.shape[1]):
        level = max(0.0, level + figures[EVIDENCE, row])
        peak = max(peak, level)
        lasts = level > peak - recovery
        figures[STATISTIC, row] = level if lasts else 0.0
        figures[THRESHOLD, row], figures[IN_ALARM, row] = threshold, lasts
        if not lasts:
            return row, 0.0, 0.0
    return figures.shape[1], level, peak
