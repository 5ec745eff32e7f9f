"""The paper's CUSUM of the rows' evidence: its rise to the threshold, and its fall from a peak."""

import math
from typing import Any

import numpy as np

from tocsin.kernels.compiling import inlined

# `peak` is the highest level since the threshold was reached, and zero outside an alarm. `shown` is
# the level at the last row that still showed the change.
CUSUM = np.dtype([("level", "f8"), ("peak", "f8"), ("shown", "f8")], align=True)

_CLEARLY_STRANGE = 0.01  # a p-value


@inlined
def evidence_of(p_value: float, alpha: float, cap: float) -> float:
    return 0.0 if math.isnan(p_value) else min(math.log(alpha / p_value), cap)


@inlined
def add_evidence(
    cusum: Any, evidence: float, p_value: float, threshold: float, recovery: float
) -> bool:
    """Update a CUSUM record with one row, and say whether that row shows the change.

    Its alarm begins at the threshold, and ends with a fall by `recovery`. It then restarts at zero.
    """
    cusum.level = max(0.0, cusum.level + evidence)
    if cusum.peak == 0:
        if cusum.level >= threshold:
            cusum.peak = cusum.shown = cusum.level
        return bool(cusum.peak > 0)
    # Normal rows add to the peak now and then, but seldom much.
    is_clear = p_value < _CLEARLY_STRANGE or cusum.level > cusum.shown + recovery / 2
    shows_change = cusum.level > cusum.peak and is_clear
    if shows_change:
        cusum.shown = cusum.level
    cusum.peak = max(cusum.peak, cusum.level)
    if cusum.level <= max(cusum.peak - recovery, 0.0):
        cusum.level = cusum.peak = cusum.shown = 0.0
    return bool(shows_change)
