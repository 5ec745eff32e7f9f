"""Finding what is amiss in normal data: a fault, a lasting change at its end, or a trend."""

import numpy as np
from scipy.ndimage import median_filter

from tocsin.calibration.calibration import Calibration
from tocsin.kernels.sweep import alarm_flags
from tocsin.learning.settings import Settings
from tocsin.scores.auto import drift_share
from tocsin.support.arrays import Flags, Floats
from tocsin.support.columns import column_means
from tocsin.support.stretches import runs

_WINDOW = 15  # rows, most of which must be strange; single wild rows do the model no harm
_STRANGE = 4.0  # robust standard deviations
_DRIFTING = 0.5  # share of a column's variance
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
    ordered = np.sort(values)
    # Two measures of a standard deviation. This one fails on counts, where quartiles tie.
    by_quartiles = np.ptp(np.quantile(ordered, [0.25, 0.75])) / 1.35
    centre, least = np.median(ordered), _STRANGE * by_quartiles
    # Half of a window must be that far out, and at an end its rows count twice.
    if np.count_nonzero(abs(ordered - centre) > least) < _WINDOW / 4:
        return []
    distance = abs(median_filter(values, _WINDOW, mode="mirror") - centre)
    if distance.max() <= least:
        return []
    far = _bridged(distance > distance.max() / 2)
    if len(found := runs(far)) > _MOST_STRETCHES or far.mean() > _MOST_SHARE:
        return []
    by_the_rest = np.ptp(np.quantile(values[~far], [0.05, 0.95])) / 3.29
    if distance.max() <= _STRANGE * by_the_rest:
        return []
    return [(start, stop) for start, stop in found if stop - start > _WINDOW * 2 / 3]


def _bridged(flags: Flags) -> Flags:
    """With the short lulls between runs filled in."""
    for start, stop in runs(~flags):
        flags[start:stop] = start > 0 and stop < len(flags) and stop - start < 2 * _WINDOW
    return flags


def lasting_change(views: Floats, settings: Settings) -> int | None:
    """Replay the last fifth of the held-out views against the rest, as a stream.

    If it ends well into an incident, returns the row at which that opened.
    """
    split = len(views) * 4 // 5
    if len(views) - split < 2 * _WINDOW or np.isnan(views[:split]).all():
        return None
    rule = Calibration.fit(views[:split], settings.false_alarm_period, settings.alpha, None)
    p_values = rule.p_values(views[split:])
    in_alarm = alarm_flags(p_values, rule.alpha, rule.cap, rule.threshold, rule.recovery)
    return split + runs(in_alarm)[-1][0] if in_alarm[-_WINDOW:].all() else None


def trending(scaled: Floats) -> Flags:
    """The columns that drift, and the same way from each fifth of the rows to the next."""
    steps = np.diff([column_means(part) for part in np.array_split(scaled, 5)], axis=0)
    one_way: Flags = abs(np.sign(steps).sum(axis=0)) == len(steps)
    return one_way & (drift_share(scaled) > _DRIFTING)
