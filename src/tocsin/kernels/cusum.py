"""The CUSUM of the rows' evidence: its rise to the threshold, and its fall from its peak."""

import math

from tocsin.kernels.compiling import inlined, lean_kernel
from tocsin.kernels.figures import (
    EVIDENCE,
    HELD,
    IN_ALARM,
    P_VALUE,
    RAISED,
    SIGNAL,
    SPIKE,
    STATISTIC,
    STRANGE,
    THRESHOLD,
)
from tocsin.support.arrays import Floats

_PLAIN = 0.01  # a p-value


@inlined
def evidence_of(p_value: float, alpha: float, cap: float) -> float:
    return 0.0 if math.isnan(p_value) else min(math.log(alpha / p_value), cap)


@lean_kernel
def rise(figures: Floats, start: int, level: float) -> tuple[int, float, int]:
    """Add evidence to `level` from row `start` of `figures` (FIGURES, rows), and fill them in.

    A chart's signal is worth the whole threshold. Returns the row that reaches the threshold, or
    else the row count; the level there; and the last row at which the level left zero, or -1.
    """
    onset = -1
    for row in range(start, figures.shape[1]):
        threshold = figures[THRESHOLD, row]
        if figures[SIGNAL, row] or figures[SPIKE, row] > figures[RAISED, row]:
            figures[EVIDENCE, row] = threshold
        if level == 0 and figures[EVIDENCE, row] > 0:
            onset = row
        level = figures[STATISTIC, row] = max(0.0, level + figures[EVIDENCE, row])
        figures[IN_ALARM, row] = level >= threshold
        if level >= threshold:
            return row, level, onset
    return figures.shape[1], level, onset


@lean_kernel
def fall(
    figures: Floats,
    start: int,
    stop: int,
    levels: tuple[float, float, float],
    rule: tuple[float, bool],
) -> tuple[int, tuple[float, float, float], int]:
    """Like `rise`, in alarm, until the level has recovered from its peak. It then drops to zero.

    `rule` is the fall that closes, and whether that is raised with the threshold.
    `levels` are the level, its peak, and its value at the last row that still showed the change.
    Returns the row that closes, or else `stop`; the levels there; and that last row, or -1.
    """
    (level, peak, shown), strange = levels, -1
    for row in range(start, stop):
        level, signal = max(0.0, level + figures[EVIDENCE, row]), figures[SIGNAL, row]
        recovery = rule[0] * (figures[RAISED, row] if rule[1] else 1.0)
        # Normal rows add to the peak now and then, but seldom much.
        is_plain = figures[P_VALUE, row] < _PLAIN or level > shown + recovery / 2
        if (level > peak and is_plain) or signal == STRANGE:
            strange, shown = row, level
        if signal >= HELD:
            level = max(level, figures[THRESHOLD, row])
        peak = max(peak, level)
        lasts = level > max(peak - recovery, 0.0) or signal >= HELD
        figures[STATISTIC, row], figures[IN_ALARM, row] = level if lasts else 0.0, lasts
        if not lasts:
            return row, (0.0, 0.0, 0.0), strange
    return stop, (level, peak, shown), strange
