import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from tocsin import theory
from tocsin.calibration.dependence import correlation_length, excursion_peaks, replayed_threshold


def independent_evidence(rng, rows):
    return np.log(0.2 / rng.random(rows))


@pytest.mark.parametrize("persistence", [0, 0.5, 0.9])
def test_correlation_length_of_an_autoregression(rng, persistence):
    values = lfilter([1], [1, -persistence], rng.normal(size=200_000))
    expected = (1 + persistence) / (1 - persistence)
    assert correlation_length(values) == pytest.approx(expected, rel=0.1)


@given(st.lists(st.integers(-4, 3), max_size=40))
def test_peaks_equal_a_plain_cusum(steps):
    statistic, peaks = 0, [0]
    for step in steps:
        statistic = max(0, statistic + step)
        peaks += [0] if statistic == 0 else [max(peaks.pop(), statistic)]
    assert excursion_peaks(np.array(steps, float)).tolist() == sorted(peaks, reverse=True)


@pytest.mark.parametrize("period", [1000, 10_000])
def test_independent_rows_give_the_exact_threshold(rng, period):
    replayed = replayed_threshold(independent_evidence(rng, 2_000_000), period)
    assert replayed == pytest.approx(theory.threshold(period), abs=0.25)


def test_rows_that_come_twice_need_twice_the_threshold(rng):
    replayed = replayed_threshold(independent_evidence(rng, 500_000).repeat(2), 2000)
    assert replayed == pytest.approx(2 * theory.threshold(1000), abs=0.5)


def test_a_short_sample_keeps_the_rate_on_average(rng):
    thresholds = [replayed_threshold(independent_evidence(rng, 1000), 3000) for _ in range(300)]
    rate = np.mean([1 / theory.exact_period(threshold) for threshold in thresholds])
    assert 0.7 < 3000 * rate < 1.4


def test_one_long_fault_does_not_blind_the_detector(rng):
    evidence = independent_evidence(rng, 5000)
    evidence[2000:2200] = 3.0
    assert replayed_threshold(evidence, 10_000) < 30
