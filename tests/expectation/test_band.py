"""`expected=True`: the expected values and the band, which the charts judge by."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.signal import lfilter

import tocsin
from tocsin import TocsinError

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

GAINS = {"a": 1, "b": 2, "c": -1, "d": 3}


def tied(rng, rows):
    load = lfilter([4], [1, -0.9], rng.normal(size=rows))
    return pd.DataFrame({name: gain * load + rng.normal(size=rows) for name, gain in GAINS.items()})


@pytest.fixture(scope="module")
def model():
    return tocsin.fit(tied(np.random.default_rng(1), 3000), 10**6, small_shifts=False)


def test_the_expected_value_is_the_regression_on_the_other_columns(rng, model):
    rows = tied(rng, 2000)
    others = rows[["b", "c", "d"]].to_numpy()
    best = others @ np.linalg.lstsq(others, rows["a"])[0]
    result = model.detect(rows, expected=True)
    assert np.std(result.expected["a"] - best) < 0.3
    assert result.observed["a"].tolist() == rows["a"].tolist()
    assert np.mean((result.low["a"] < rows["a"]) & (rows["a"] < result.high["a"])) > 0.99


@pytest.mark.parametrize("side", ["low", "high"])
@pytest.mark.parametrize(("share", "alarms"), [(0.97, False), (1.03, True)])
def test_the_band_ends_where_the_alarm_begins(rng, model, side, share, alarms):
    rows = tied(rng, 60)
    result = model.detect(rows, expected=True)
    expected, end = result.expected["a"][50:52], getattr(result, side)["a"][50:52]
    rows.loc[50:51, "a"] = expected + share * (end - expected)
    assert model.detect(rows).in_alarm[51] == alarms


def test_asking_for_the_band_changes_no_answer(rng, model):
    rows = tied(rng, 500)
    rows.loc[300:, "a"] += 9
    plain, banded = model.detect(rows), model.detect(rows, expected=True)
    assert (plain.expected, plain.incidents) == (None, banded.incidents)
    assert banded.to_frame().select(plain.to_frame().columns).equals(plain.to_frame())
    assert banded.to_frame()["a.high"].to_list() == banded.high["a"].tolist()


def test_the_band_moves_with_an_accepted_change(rng, model):
    rows, monitor = tied(rng, 600), model.monitor()
    rows.loc[100:, "a"] += 20
    monitor.update_many(rows[:300])
    monitor.accept()
    after = monitor.update_many(rows[300:], expected=True)
    assert np.mean(after.observed["a"] - after.expected["a"]) == pytest.approx(0, abs=0.4)


def test_what_is_not_judged_has_no_band_and_an_allowed_side_no_end(rng):
    rows = tied(rng, 2100).assign(running=1)
    rows.loc[2050:, "running"] = 0
    model = tocsin.fit(rows[:2000], context="d", direction={"a": "up"}, when="running")
    result = model.detect(rows[2000:], expected=True)
    assert np.isnan(result.expected["d"]).all()
    assert np.isnan(result.expected["b"]).tolist() == [False] * 50 + [True] * 50
    assert (result.low["a"][:50] == -np.inf).all()
    assert np.isfinite(result.high["a"][:50]).all()


def test_no_rows_give_empty_lines(model):
    result = model.detect(pl.DataFrame(schema=dict.fromkeys(GAINS, pl.Float64)), expected=True)
    assert result.expected["a"].shape == (0,)


def test_a_model_without_charts_says_why_it_has_no_band(rng):
    with pytest.raises(TocsinError, match="published procedure"):
        tocsin.fit(tied(rng, 300), paper=True).detect(tied(rng, 5), expected=True)
