"""How much a score says about the next ones, and the threshold that allows for it."""

import numpy as np

from tocsin.support.arrays import Floats

_PEAKS = 10  # at the least, to fit the tail to
_GIANT = 15  # times the median excess; such a peak is a fault in the data, not dependence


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


def replayed_threshold(evidence: Floats, period: float) -> float:
    """The level that the statistic reaches once in a period, going by these normal rows.

    Whatever the dependence, if it fades, the statistic's peaks have an exponential tail. The
    level is that tail's predictive quantile, which allows for the error in its slope.
    """
    peaks = excursion_peaks(evidence)
    alarms = len(evidence) / period  # that these rows may have
    count = min(max(_PEAKS, int(4 * alarms)), len(peaks) - 1)
    if count < 1:
        return 0.0
    excess = peaks[:count] - peaks[count]
    # The highest few would be alarms at any sensible threshold, so their size must not count.
    censored = min(max(int(alarms) - 1, 0), count - 1)
    excess = np.minimum(excess, min(excess[censored], _GIANT * np.median(excess)))
    growth = ((count + 1) / alarms) ** (1 / (count - censored))
    return float(peaks[count] + excess.sum() * (growth - 1))


def excursion_peaks(evidence: Floats) -> Floats:
    """The statistic's highest value after each of its visits to zero, descending.

    >>> excursion_peaks(np.array([1.0, 2.0, -5.0, -1.0, 0.5])).tolist()
    [3.0, 0.5, 0.0]
    """
    total = np.cumsum(np.append(0.0, evidence))
    statistic = total - np.minimum.accumulate(total)
    return np.sort(np.maximum.reduceat(statistic, np.flatnonzero(statistic == 0)))[::-1]
