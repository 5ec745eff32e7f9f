import math

import numpy as np
import pytest
from scipy import stats

from tocsin.evaluation.points import FalseAlarms, at_period, estimate


def curve(rows, alarms, delays=(1, 2), lengths=None):
    normal = FalseAlarms(np.array(rows), np.array(alarms), np.zeros(len(rows), int))
    table = np.tile(np.array(delays)[:, None], len(rows))
    return estimate(
        "x", np.arange(len(rows)) + 1.0, normal, table, np.array(lengths or [99] * len(table))
    )


def test_the_intervals_are_the_textbook_ones():
    delays = [0, 3, 10, 11, 26]
    [point] = curve([5000], [10], delays)
    assert (point.measured_period, point.mean_delay, point.tpr_within_10) == (500, 10, 0.6)
    # The tabulated limits for a Poisson count of 10.
    assert (point.period_low, point.period_high) == pytest.approx(
        (5000 / 18.39, 5000 / 4.795), 1e-3
    )
    assert point.delay_low == 0
    assert point.delay_high == pytest.approx(
        stats.ttest_1samp(delays, 0).confidence_interval().high
    )
    assert (point.tpr_low, point.tpr_high) == pytest.approx(stats.binomtest(3, 5).proportion_ci())


def test_no_false_alarm_gives_only_a_lower_bound():
    [point] = curve([1000], [0])
    assert point.measured_period == point.period_high == math.inf
    assert math.exp(-1000 / point.period_low) == pytest.approx(0.025)


def test_a_missed_run_makes_the_delay_a_lower_bound_and_is_no_detection():
    [point] = curve([1000], [5], delays=[2, 6], lengths=[50, 6])
    assert (point.missed, point.mean_delay, point.delay_high) == (1, 4, math.inf)
    assert point.tpr_within_10 == 0.5


def test_a_period_gets_the_threshold_from_which_on_it_is_kept():
    points = curve([9000] * 5, [90, 8, 10, 9, 3])
    assert at_period(points, 1000).threshold == 4
    assert at_period(points, 1000).false_alarm_period == 1000
    assert at_period(points, 3001) is None


def test_few_rows_give_no_threshold_for_a_long_period():
    points = curve([900] * 2, [9, 0])
    assert at_period(points, 200).threshold == 2
    assert at_period(points, 300) is None
