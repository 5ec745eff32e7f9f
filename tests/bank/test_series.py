"""The charts' series and tails, against plain formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from tocsin.bank.charts import Chart
from tocsin.bank.relation import Relation
from tocsin.bank.replay import averages_of, series_of
from tocsin.bank.tails import Peaks
from tocsin.kernels.alarms.series import JUMP, MEDIAN, MOVING_RANGE, RAW, RESIDUAL, STEP, VALUE
from tocsin.scores.imputation import Imputer
from tocsin.scores.scaling import Scaling


def series(form, values):
    return series_of(Chart(VALUE, form), np.array(values, np.float32)[:, None])[:, 0]


@given(st.lists(st.floats(-100, 100, width=32), min_size=3, max_size=40))
def test_the_forms_are_those_of_a_rolling_window(values):
    window = pd.Series([values[0]] * 2 + values).rolling(3)
    median = window.median().to_numpy()[2:]
    assert series(MEDIAN, values) == pytest.approx(median, abs=1e-4)
    assert series(JUMP, values) == pytest.approx(values - median, abs=1e-4)
    assert series(MOVING_RANGE, values)[1:] == pytest.approx(abs(np.diff(values)), abs=1e-4)


def test_a_step_shows_whole_on_its_second_row_and_then_fades():
    steps = series(STEP, [1] * 30 + [5] * 10)
    assert steps[:31].tolist() == [0] * 31
    assert steps[31:] == pytest.approx(4 * (15 / 16) ** np.arange(9))


def test_no_change_is_measured_across_a_break():
    assert np.nanmax(abs(series(JUMP, [0] * 5 + [np.nan] + [9] * 5))) == 0


def test_an_average_is_exponential_and_winsorized(rng):
    rows = rng.normal(0, 2, (200, 3)).astype(np.float32)
    bounds, centres = np.outer([-3.0, 3.0], np.ones(3)), np.full(3, 0.5)
    expected = lfilter([1 / 8], [1, -7 / 8], np.clip(rows, -3, 3) - 0.5, axis=0)
    assert averages_of(Chart(VALUE, RAW, 8), rows, bounds, centres) == pytest.approx(
        expected, abs=1e-5
    )


@pytest.mark.parametrize("period", [1000, 100_000])
def test_a_level_is_the_quantile_of_a_pareto_tail(rng, period):
    peaks = Peaks.of(1 + rng.pareto(4, (10_000, 200)), 30)
    assert np.median(peaks.level(period)) == pytest.approx(period**0.25, rel=0.25)


def tied(rng, rows):
    return rng.normal(0, 2, (rows, 1)) * np.ones(6) + rng.normal(size=(rows, 6))


@pytest.fixture(scope="module")
def relation():
    rows = tied(np.random.default_rng(1), 5000)
    return Relation.fit(rows, Imputer.fit(rows, Scaling.fit(rows)))[0]


def residuals(relation, rows):
    return relation.split(rows)[:, RESIDUAL] * relation.scaling.scale


def test_a_residual_is_that_of_a_regression_on_the_other_columns(rng, relation):
    rows = tied(rng, 300)
    exact = rows[:, 0] - rows[:, 1:].sum(axis=1) * 4 / (1 + 5 * 4)
    assert np.std(residuals(relation, rows)[:, 0] - exact) < 0.15


@pytest.mark.parametrize("size", [12, -1e9])
def test_an_outlier_does_not_move_the_other_residuals(rng, relation, size):
    rows = tied(rng, 300)
    moved = residuals(relation, rows + size * np.eye(6)[0]) - residuals(relation, rows)
    assert abs(moved[:, 1:].mean()) < 0.05
    assert moved[:, 0].mean() == pytest.approx(size, rel=0.02)
