import numpy as np
import pytest

import tocsin
from tocsin import theory
from tocsin.evaluation.detector import ModelDetector
from tocsin.evaluation.points import at_period, at_threshold
from tocsin.evaluation.rivals.rival import RivalDetector
from tocsin.evaluation.simulation import LONGEST_DELAY, Effort, Simulation, each


class Shewhart:
    """Alarms at the first value that reaches the threshold, so its run lengths are geometric."""

    window = 0
    first_alarms = RivalDetector.first_alarms

    def start(self, past):
        return lambda rows: rows[:, 0]

    def thresholds(self, traces):
        return np.linspace(1, 8, 36)


def exponential(scale):
    return lambda rng, rows: rng.exponential(scale, (rows, 1))


def test_the_whole_curve_is_the_closed_form():
    simulation = Simulation(Shewhart(), exponential(1), exponential(3), Effort(100, 2000, 2000))
    curve = simulation.curve("shewhart")
    assert 100 < curve[-1].measured_period < 200
    assert curve[-1].normal_runs_cut_short > 0
    for point in curve:
        chance = np.exp(-point.threshold / 3)
        assert point.measured_period == pytest.approx(np.exp(point.threshold), rel=0.08)
        assert point.mean_delay == pytest.approx(1 / chance - 1, rel=0.12)
        assert point.tpr_within_10 == pytest.approx(1 - (1 - chance) ** 11, abs=0.02)


def test_intervals_hold_the_truth_though_most_runs_are_cut_short():
    covered = []
    for seed in range(100):
        simulation = Simulation(Shewhart(), exponential(1), exponential(3), Effort(25, 40, 2), seed)
        point = at_threshold(simulation.curve("shewhart", include=[5.5]), 5.5, 245)
        assert point.normal_runs_cut_short == 40 - point.false_alarms > 15
        covered.append(point.period_low < np.exp(5.5) < point.period_high)
    assert 0.9 <= np.mean(covered) < 1


def test_an_alarm_on_the_first_row_is_delay_zero_and_none_is_a_miss():
    def always_three(rng, rows):
        return np.full((rows, 1), 3.0)

    curve = Simulation(Shewhart(), exponential(1), always_three, Effort(100, 20, 5)).curve("x")
    outcomes = {(point.threshold <= 3, point.mean_delay, point.missed) for point in curve}
    assert outcomes == {(True, 0, 0), (False, LONGEST_DELAY, 5)}


def normal_rows(rng, rows):
    return rng.normal(size=(rows, 3))


def test_a_real_model_has_the_period_of_the_theory(rng):
    model = tocsin.fit(normal_rows(rng, 20_000), 100, "gem", paper=True, reference_size=200)
    simulation = Simulation(ModelDetector(model), normal_rows, normal_rows, Effort(100, 400, 400))
    point = at_period(simulation.curve("gem"), 100)
    assert theory.exact_period(point.threshold) == pytest.approx(100, rel=0.2)
    assert point.mean_delay + 1 == pytest.approx(point.measured_period, rel=0.2)


def test_the_seed_decides_and_the_cores_do_not(rng, monkeypatch):
    rival = RivalDetector("nn-graph", normal_rows(rng, 100))

    def curve(seed, cores):
        monkeypatch.setattr("tocsin.support.threads.usable_cores", lambda: cores)
        return Simulation(rival, normal_rows, normal_rows, Effort(30, 20, 9), seed).curve("x")

    assert curve(seed=1, cores=1) == curve(seed=1, cores=3) != curve(seed=2, cores=3)


def test_a_failing_run_is_not_lost_in_its_thread():
    with pytest.raises(ZeroDivisionError):
        each(lambda number: 1 / (number - 70), range(100))
