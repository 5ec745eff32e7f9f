"""Tocsin's own CUSUM, run over one stream's p-values at many thresholds."""

import numpy as np

from tocsin.kernels.alarms.cusum import CUSUM, add_evidence, evidence_of
from tocsin.kernels.compiling import kernel
from tocsin.support.arrays import Flags, Floats, Integers


@kernel
def first_openings(p_values: Floats, alpha: float, caps: Floats, thresholds: Floats) -> Integers:
    """The row at which each threshold, with its cap, first opens an incident, or the row count."""
    openings = np.full(len(thresholds), len(p_values))
    cusums, waiting = np.zeros(len(thresholds), CUSUM), len(thresholds)
    for row in range(len(p_values)):
        evidence = evidence_of(p_values[row], alpha, np.inf)
        for i in range(len(thresholds)):
            if openings[i] > row and add_evidence(
                cusums[i], min(evidence, caps[i]), p_values[row], thresholds[i], thresholds[i]
            ):
                openings[i] = row
                waiting -= 1
        if not waiting:
            break
    return openings


@kernel
def alarm_flags(
    p_values: Floats, alpha: float, cap: float, threshold: float, recovery: float
) -> Flags:
    """Whether the CUSUM is in alarm at each row."""
    cusums, flags = np.zeros(1, CUSUM), np.empty(len(p_values), np.bool_)
    for row in range(len(p_values)):
        evidence = evidence_of(p_values[row], alpha, cap)
        add_evidence(cusums[0], evidence, p_values[row], threshold, recovery)
        flags[row] = cusums[0]["peak"] > 0
    return flags
