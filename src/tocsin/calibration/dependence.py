"""How much a score says about the next ones, and the threshold that allows for it."""

import math

import numpy as np

from tocsin.arrays import Floats, Integers
from tocsin.kernels.bootstrap import excursion_peaks

_ALARMS = 300  # to simulate, for a period that is right within about 6%
_MOST_ROWS = 3_000_000
_FEWEST_ALARMS = 30  # below this the threshold is extrapolated


def correlation_length(values: Floats) -> float:
    """How many consecutive values are worth one independent one.

    This is the integrated autocorrelation time, by Geyer's initial monotone sequence.
    """
    spectrum = np.fft.rfft(values - values.mean(), 2 * len(values))
    covariances = np.fft.irfft(abs(spectrum) ** 2)[: len(values) // 2 * 2]
    if not len(covariances) or covariances[0] < 1e-12:
        return 1.0
    pairs = np.minimum.accumulate(covariances[::2] + covariances[1::2])
    return max(1.0, float(2 * pairs[pairs > 0].sum() / covariances[0] - 1))


def replayed_threshold(
    ranks: Integers, length: float, period: float, alpha: float, cap: float, seed: int
) -> float:
    """The threshold that a stationary block bootstrap of the ranks reaches once in a period."""
    count = len(ranks)
    # Rare bursts hardly show in the correlation length, so blocks are never very short.
    block = max(1.0, min(2 * length + count ** (1 / 3), count / 5))
    rounds = math.ceil(min(_ALARMS * period, _MOST_ROWS) / count)
    rng = np.random.default_rng(seed)
    blocks = int(2 * rounds * (count / block + 2))
    starts, lengths = rng.integers(count, size=blocks), rng.geometric(1 / block, blocks)
    peaks = np.sort(excursion_peaks(ranks, starts, lengths, rounds, alpha, cap))[::-1]

    def reached(times: float) -> float:
        """Just above the peak that was reached so often, because peaks can tie."""
        return float(peaks[int(times)]) * (1 + 1e-9) if times < len(peaks) else 0.0

    alarms = rounds * count / period
    if alarms >= _FEWEST_ALARMS:
        return reached(alarms)
    # Far out, each tenfold of the period adds the same amount to the threshold.
    tenfold = reached(_FEWEST_ALARMS) - reached(10 * _FEWEST_ALARMS)
    return reached(_FEWEST_ALARMS) + tenfold * math.log10(_FEWEST_ALARMS / alarms)
