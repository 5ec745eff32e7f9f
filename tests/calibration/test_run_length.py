import decimal
import math

import numpy as np
import pytest
from scipy.special import lambertw

from tocsin import theory
from tocsin.errors import TocsinError

ALPHAS = [1e-4, 0.01, 0.2, 0.35, 0.367]
JUST_BELOW_THE_LIMIT = math.nextafter(math.exp(-1), 0)
PERIODS = {
    "exact": theory.exact_period,
    "bound": theory.lower_bound,
    "approximation": theory.approximate_period,
    "wald": theory.wald_period,
}
TABLE_2 = {0.01: 101, 0.05: 21.8, 0.1: 12.1, 0.15: 9.9, 0.2: 10.1, 0.25: 13, 0.3: 25.8}


def simulated_run_lengths(threshold, alpha, runs):
    random = np.random.default_rng(0)
    statistics, lengths, row = np.zeros(runs), [], 0
    while statistics.size:
        row += 1
        statistics = np.maximum(0, statistics + np.log(alpha / random.random(statistics.size)))
        lengths += [row] * np.count_nonzero(statistics >= threshold)
        statistics = statistics[statistics < threshold]
    return np.array(lengths)


def markov_chain_period(threshold, alpha, states):
    step = threshold / (states - 0.5)
    levels = step * np.arange(states)
    needed = levels + step / 2 - levels[:, None] - math.log(alpha)
    moves = np.diff(-np.expm1(-np.maximum(needed, 0)), prepend=0)
    return np.linalg.solve(np.eye(states) - moves, np.ones(states))[0]


@pytest.mark.parametrize("alpha", ALPHAS)
def test_theta_is_the_papers_lambert_w_formula(alpha):
    expected = lambertw(alpha * math.log(alpha)).real / math.log(alpha)
    assert theory.theta(alpha) == pytest.approx(expected, rel=1e-11)


def test_the_papers_formulas_at_a_quarter_where_theta_is_a_half():
    ratio = 4 / (1 - math.log(2))
    wald = (6 - 2 * math.expm1(3)) / (1 - math.log(4))
    assert theory.lower_bound(6, 0.25) == pytest.approx(math.exp(3))
    assert theory.approximate_period(6, 0.25) == pytest.approx(ratio * math.exp(3))
    assert theory.wald_period(6, 0.25) == pytest.approx(wald)


@pytest.mark.parametrize(("threshold", "alpha"), [(1, 0.01), (4, 0.2), (10, 0.35), (20, 0.367)])
def test_exact_period_agrees_with_simulation(threshold, alpha):
    lengths = simulated_run_lengths(threshold, alpha, runs=20_000)
    error = lengths.std() / math.sqrt(lengths.size)
    assert theory.exact_period(threshold, alpha) == pytest.approx(lengths.mean(), abs=3 * error)


@pytest.mark.parametrize(("threshold", "alpha"), [(11, 1e-4), (9, 0.2), (15, 0.35), (25, 0.367)])
def test_exact_period_agrees_with_a_fine_markov_chain(threshold, alpha):
    expected = markov_chain_period(threshold, alpha, states=1500)
    assert theory.exact_period(threshold, alpha) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("threshold", [1e-300, 0.3, 1.0])
def test_exact_period_has_a_closed_form_while_any_state_can_fall_to_zero(threshold, alpha):
    expected = math.exp(threshold) * (1 / alpha + 1 - threshold) - 1
    assert theory.exact_period(threshold, alpha) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("alpha", [*ALPHAS, JUST_BELOW_THE_LIMIT])
def test_exact_period_has_no_jump_where_its_formula_changes(alpha):
    seam = -19 * math.log(alpha)
    below, above = (theory.exact_period(seam * (1 + side * 1e-15), alpha) for side in (-1, 1))
    assert below < above < below * (1 + 1e-12)


def test_without_drift_the_period_is_quadratic_in_the_threshold():
    reach = 1000 + 1
    expected = reach**2 + 2 * reach / 3 + 19 / 18
    assert theory.exact_period(1000, JUST_BELOW_THE_LIMIT) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("threshold", [0.1, 5, 50])
def test_exact_period_lies_between_the_papers_figures(threshold, alpha):
    exact = theory.exact_period(threshold, alpha)
    assert theory.lower_bound(threshold, alpha) < exact
    assert theory.wald_period(threshold, alpha) < exact
    assert theory.approximate_period(threshold, alpha) >= exact


@pytest.mark.parametrize(("alpha", "published"), TABLE_2.items())
def test_g_is_close_to_table_2(alpha, published):
    assert theory.g(alpha) == pytest.approx(published, rel=0.021)


def test_table_2_at_alpha_035_is_the_ratio_before_it_has_converged():
    def ratio(period):
        return period / theory.lower_bound(theory.threshold(period, 0.35), 0.35)

    assert ratio(1e4) < 230 < ratio(1e5) < theory.g(0.35)
    assert ratio(1e15) == pytest.approx(theory.g(0.35), rel=1e-10)


def test_g_matches_an_independent_numerical_solution():
    expected = [101.2, 21.66, 12.35, 10.03, 10.13, 13.03, 25.6]
    assert [theory.g(alpha) for alpha in TABLE_2] == pytest.approx(expected, rel=3e-3)


def test_default_thresholds_match_an_independent_numerical_solution():
    thresholds = [theory.threshold(period) for period in (1e2, 1e3, 1e4)]
    assert thresholds == pytest.approx([3.702, 7.122, 10.659], abs=1e-3)


@pytest.mark.parametrize("rule", PERIODS)
@pytest.mark.parametrize("alpha", [1e-4, 0.2, 0.367])
@pytest.mark.parametrize("period", [1e6, 1e15, 1e300])
def test_threshold_inverts_each_rule(rule, alpha, period):
    reached = PERIODS[rule](theory.threshold(period, alpha, rule), alpha)
    assert period <= reached <= period * (1 + 1e-12)


def test_a_period_just_above_the_shortest_has_a_tiny_threshold():
    assert 0 < theory.threshold(math.nextafter(5, 6)) < 1e-15


@pytest.mark.parametrize("period", PERIODS.values())
@pytest.mark.parametrize("threshold", [2000, 1e308])
def test_periods_beyond_floats_are_infinite(period, threshold):
    assert period(threshold) == math.inf


def test_numpy_numbers_are_accepted():
    assert theory.exact_period(np.int64(3), np.float32(0.25)) == theory.exact_period(3.0, 0.25)


def test_the_callers_decimal_settings_do_not_matter():
    expected = theory.exact_period(7)
    with decimal.localcontext(prec=3, traps=[decimal.Inexact, decimal.FloatOperation]):
        assert theory.exact_period(7) == expected


@pytest.mark.parametrize("alpha", [math.exp(-1), 0.5, 2])
def test_alpha_from_one_over_e_up_is_refused_citing_theorem_1(alpha):
    with pytest.raises(TocsinError, match="Theorem 1"):
        theory.threshold(1000, alpha)


@pytest.mark.parametrize("bad", [math.nan, math.inf, 10**400, "3", None, True, 1j, [0.2], 0, -1])
def test_bad_numbers_are_refused_by_name(bad):
    with pytest.raises(TocsinError, match=r"^alpha is"):
        theory.g(bad)
    with pytest.raises(TocsinError, match=r"^threshold is"):
        theory.exact_period(bad)
    with pytest.raises(TocsinError, match=r"false.alarm.period"):
        theory.threshold(bad)


@pytest.mark.parametrize("rule", PERIODS)
def test_a_period_that_no_threshold_gives_is_refused(rule):
    with pytest.raises(TocsinError, match="1/alpha = 5 rows"):
        theory.threshold(5, 0.2, rule)


def test_the_approximation_refuses_periods_below_g():
    with pytest.raises(TocsinError, match="rule='exact'"):
        theory.threshold(8, rule="approximation")


def test_an_unknown_rule_is_refused_with_the_choices():
    with pytest.raises(TocsinError, match="'exact', 'bound', 'approximation', 'wald'"):
        theory.threshold(100, rule="best")
