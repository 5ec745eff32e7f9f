"""Finding the stretches of normal data that seem to hold a fault."""

import numpy as np
from scipy.ndimage import median_filter

from tocsin.support.arrays import Flags, Floats
from tocsin.support.stretches import runs

_WINDOW = 15  # rows, most of which must be strange; single wild rows do the model no harm
_STRANGE = 4.0  # robust standard deviations
_MOST_STRETCHES, _MOST_SHARE = 2, 1 / 3  # what comes more often, or stays longer, is a habit


def suspect_stretches(rows: Floats, views: Floats, hold: int) -> list[tuple[int, int]]:
    """Start and stop of the runs of rows where a column or a held-out view stands out.

    The views show broken relations. The columns show a fault that is long enough to lie in two
    blocks, and so to vouch for itself when one of them is held out. One reading of a slow sensor
    can stand for `hold` rows, and is no stretch.
    """
    suspect = np.zeros(len(rows), bool)
    for series in (*rows.T, *views.T):
        known = np.flatnonzero(~np.isnan(series))
        for start, stop in _outstanding(series[known]):
            suspect[known[start] : known[stop - 1] + 1] = True
    return [(start, stop) for start, stop in runs(_bridged(suspect)) if stop - start > hold]


def _outstanding(values: Floats) -> list[tuple[int, int]]:
    """The one or two stretches that go far out, and twice as far as any other."""
    if len(values) < 4 * _WINDOW:
        return []
    distance = abs(median_filter(values, _WINDOW, mode="mirror") - np.median(values))
    far = _bridged(distance > distance.max() / 2)
    if len(found := runs(far)) > _MOST_STRETCHES or far.mean() > _MOST_SHARE:
        return []
    # Two measures of a standard deviation. The first fails on counts, where quartiles tie.
    by_quartiles = np.ptp(np.quantile(values, [0.25, 0.75])) / 1.35
    by_the_rest = np.ptp(np.quantile(values[~far], [0.05, 0.95])) / 3.29
    if distance.max() <= _STRANGE * max(by_quartiles, by_the_rest):
        return []
    return [(start, stop) for start, stop in found if stop - start > _WINDOW * 2 / 3]


def _bridged(flags: Flags) -> Flags:
    """With the short lulls between runs filled in."""
    for start, stop in runs(~flags):
        flags[start:stop] = start > 0 and stop < len(flags) and stop - start < 2 * _WINDOW
    return flags
