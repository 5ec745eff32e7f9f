"""From the alarms of many runs to estimates, with 95% confidence intervals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from tocsin.support.arrays import Floats, Integers

IN_TIME = 10  # the longest delay that the paper's ROC counts as a detection
TAIL = 0.025  # on each side of an interval
ROWS_PER_PERIOD = -math.log(TAIL)  # quiet rows that confirm a period, as a multiple of it

_MOST_IN_ALARM = 0.25  # share of normal rows


@dataclass(frozen=True)
class Point:
    """How one detector did at one threshold. Each `_low` and `_high` bounds a 95% interval.

    Attributes:
        detector: The method's name.
        false_alarm_period: The period that the threshold was set for. None along a curve.
        threshold: The statistic at which it alarms (h).
        measured_period: `quiet_rows` over `false_alarms`; infinite if there were none.
        quiet_rows: The normal rows that were watched while no alarm was on.
        false_alarms: The alarms that began on them.
        normal_runs_cut_short: Those that ended quiet. They add rows, and no alarm.
        share_in_alarm: Of the normal rows. None if resampled, as those runs end at an alarm.
        mean_delay: Rows from the first changed row to the alarm, so 0 at best. A missed run counts
            with its whole length, which makes this a lower bound.
        tpr_within_10: The share of the runs with a delay of at most 10.
        runs: The number of anomalous runs.
        missed: Those that ended without an alarm.
    """

    detector: str
    false_alarm_period: float | None
    threshold: float
    measured_period: float
    period_low: float
    period_high: float
    quiet_rows: int
    false_alarms: int
    normal_runs_cut_short: int
    share_in_alarm: float | None
    mean_delay: float
    delay_low: float
    delay_high: float
    tpr_within_10: float
    tpr_low: float
    tpr_high: float
    runs: int
    missed: int

    @property
    def cries_wolf(self) -> bool:
        """Whether false alarms surely came over twice as often as asked, or filled the time."""
        too_often = self.period_high < (self.false_alarm_period or 0) / 2
        return too_often or (self.share_in_alarm or 0) > _MOST_IN_ALARM


class FalseAlarms(NamedTuple):
    """What normal rows did, with one entry a threshold."""

    quiet_rows: Integers  # those that began out of alarm
    alarms: Integers
    cut_short: Integers
    share_in_alarm: Floats | None = None


def period_bound(rows: Integers, alarms: Integers, tail: float = TAIL) -> Floats:
    """The exact lower bound for alarms that come at a steady rate.

    >>> period_bound(np.array([1000]), np.array([0])).round()
    array([271.])
    """
    return np.asarray(rows / special.gammainccinv(alarms + 1, tail))


def estimate(
    name: str, thresholds: Floats, normal: FalseAlarms, delays: Integers, lengths: Integers
) -> list[Point]:
    """A curve. In `delays` (runs, thresholds), a run with no alarm has its length."""
    rows, alarms, runs = normal.quiet_rows, normal.alarms, len(delays)
    caught = delays < lengths[:, None]
    missed, in_time = runs - caught.sum(axis=0), (caught & (delays <= IN_TIME)).sum(axis=0)
    mean, margin = delays.mean(axis=0), np.full(len(thresholds), np.inf)
    if runs > 1:
        margin = special.stdtrit(runs - 1, 1 - TAIL) * delays.std(axis=0, ddof=1) / math.sqrt(runs)
    with np.errstate(divide="ignore"):
        columns = {
            "threshold": thresholds,
            "measured_period": rows / alarms,
            "period_low": period_bound(rows, alarms),
            "period_high": np.where(alarms, rows / special.gammaincinv(alarms, TAIL), np.inf),
            "quiet_rows": rows,
            "false_alarms": alarms,
            "normal_runs_cut_short": normal.cut_short,
            "share_in_alarm": np.broadcast_to(np.array(normal.share_in_alarm), len(rows)),
            "mean_delay": mean,
            "delay_low": np.maximum(mean - margin, 0),
            "delay_high": np.where(missed, np.inf, mean + margin),
            "tpr_within_10": in_time / runs,
            "tpr_low": _least_share(in_time, runs),
            "tpr_high": 1 - _least_share(runs - in_time, runs),
            "missed": missed,
        }
    return [
        Point(name, None, runs=runs, **{key: column.item(i) for key, column in columns.items()})
        for i in range(len(thresholds))
    ]


def at_period(curve: Sequence[Point], period: float) -> Point | None:
    """The lowest threshold from which on the measured period is at least this long.

    None if there is none, or if there were too few rows to vouch for the period.
    """
    found = None
    for point in reversed(curve):
        if point.measured_period < period or point.cries_wolf:
            break
        found = point
    if found is None or max(point.quiet_rows for point in curve) < ROWS_PER_PERIOD * period:
        return None
    return replace(found, false_alarm_period=period)


def at_threshold(curve: Sequence[Point], threshold: float, period: float) -> Point:
    """The point of a threshold that was set for this period, and that the curve includes."""
    point = next(point for point in curve if point.threshold == threshold)
    return replace(point, false_alarm_period=period)


def _least_share(successes: Integers, runs: int) -> Floats:
    """Clopper and Pearson's lower bound."""
    return np.where(successes, special.betaincinv(successes, runs - successes + 1, TAIL), 0.0)
