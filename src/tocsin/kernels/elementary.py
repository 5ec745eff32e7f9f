"""Small functions without branches or library calls, so that the loops over them vectorise."""

import math

import numpy as np

from tocsin.kernels.compiling import inlined, subroutine
from tocsin.support.arrays import Floats

_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_TWO = math.log(2)
_SERIES = tuple(2 / power for power in range(21, 0, -2))  # of 2 atanh, from its last term


@inlined
def asinh(value: float) -> float:
    """To within 1e-15 of the larger of itself and 1, for NaN and any finite value up to 1e300."""
    size = abs(value)
    root = math.sqrt(size * size + 1)
    bits = np.float64(size + (root if size < 2.0**27 else size)).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # within a factor sqrt(2) of 1
    ratio, series = (mantissa - 1) / (mantissa + 1), 0.0
    for coefficient in _SERIES:
        series = series * (ratio * ratio) + coefficient
    logarithm = np.int32(exponent) * _LOG_TWO + ratio * series
    return math.copysign(logarithm, value) if value == value else value


@inlined
def clip(value: float, low: float, high: float) -> float:
    """The value within the bounds. NaN stays NaN."""
    return low if value < low else high if value > high else value


@subroutine
def count_gaps(row: Floats) -> int:
    """The number of NaNs in a row (columns,)."""
    gaps = 0
    for column in range(len(row)):
        gaps += math.isnan(row[column])
    return gaps
