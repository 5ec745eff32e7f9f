"""Finding what is amiss in normal data: a lasting change at its end, a sensor gone, or a trend."""

import numpy as np

from tocsin.calibration.calibration import Calibration
from tocsin.kernels.scoring.sweep import alarm_flags
from tocsin.learning.settings import Settings
from tocsin.scores.auto import drift_share
from tocsin.support.arrays import Flags, Floats
from tocsin.support.columns import column_means
from tocsin.support.stretches import runs

_WINDOW = 15  # rows
_LONGER = 4  # times its longest gap, for which a sensor that is gone has had no value
_DRIFTING = 0.5  # share of a column's variance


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


def has_ended(rows: Floats) -> Flags:
    """The columns whose values stop, for a tenth of the rows and far longer than ever before."""
    ended = np.zeros(rows.shape[1], bool)
    for column in np.flatnonzero(np.isnan(rows[-max(len(rows) // 10, 1) :]).all(axis=0)):
        if len(known := np.flatnonzero(~np.isnan(rows[:, column]))) > 1:
            ended[column] = len(rows) - known[-1] > _LONGER * np.diff(known).max()
    return ended


def trending(scaled: Floats) -> Flags:
    """The columns that drift, and the same way from each fifth of the rows to the next."""
    steps = np.diff([column_means(part) for part in np.array_split(scaled, 5)], axis=0)
    one_way: Flags = abs(np.sign(steps).sum(axis=0)) == len(steps)
    return one_way & (drift_share(scaled) > _DRIFTING)
