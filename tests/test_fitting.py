from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


@pytest.fixture
def frame(rng):
    minutes = np.arange(300) * 2 + 5000 * (np.arange(300) >= 100)  # with one long pause
    columns = dict(zip("abc", rng.normal(size=(3, 300)), strict=True))
    return pd.DataFrame({"time": pd.to_datetime(minutes, unit="m"), **columns})


@pytest.mark.parametrize(
    "length", ["2d", "48 h", timedelta(days=2), pd.Timedelta("2D"), np.timedelta64(2, "D"), "1440"]
)
def test_durations_become_rows_at_the_usual_step(frame, length):
    model = tocsin.fit(frame, length, adapt=length)
    assert (model.false_alarm_period, model.adapt) == (1440, 1440)


def test_every_kind_of_table_gives_the_same_model(frame, tmp_path):
    frame.to_csv(tmp_path / "normal.csv", index=False)
    sources = [frame.set_index("time"), pl.from_pandas(frame), tmp_path / "normal.csv", [frame]]
    sources += [frame.to_dict("records"), frame.to_dict("list"), pl.from_pandas(frame).to_arrow()]
    expected = tocsin.fit(frame).detect(frame).score
    for source in sources:
        np.testing.assert_allclose(tocsin.fit(source).detect(frame).score, expected)


def test_recordings_may_differ_in_kind_and_column_order(frame, tmp_path):
    frame[200:].to_parquet(tmp_path / "last.parquet")
    mixed = [frame[:100], pl.from_pandas(frame[100:200][["c", "b", "time", "a"]])]
    model = tocsin.fit([*mixed, tmp_path / "last.parquet"])
    plain = tocsin.fit(frame[start : start + 100] for start in (0, 100, 200))
    np.testing.assert_array_equal(model.detect(frame).score, plain.detect(frame).score)


def test_a_list_of_lists_is_rows_and_one_level_more_is_recordings(rng):
    rows = rng.normal(size=(2, 40, 3)).tolist()
    assert "40 rows of 3 columns." in tocsin.fit(rows[0]).notes[0]
    assert "80 rows of 3 columns in 2 recordings" in tocsin.fit(rows).notes[0]


def test_reading_options_are_remembered(frame):
    model = tocsin.fit(frame, ignore="c", missing=-9999)
    assert model.columns == ("a", "b")
    assert np.isnan(model.detect(np.full((1, 2), -9999.0)).p_value[0])
    assert np.isnan(model.monitor().update([-9999, -9999]).p_value)


def test_a_given_threshold_decides_the_period(frame):
    assert tocsin.fit(frame, threshold=7.122).false_alarm_period == pytest.approx(1000, rel=1e-3)


def test_the_seed_decides_the_model(frame):
    first, again, other = (tocsin.fit(frame, seed=seed).detect(frame).score for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "knn"}, 'no method "knn".*gem'),
        ({"method": "own"}, "must be a name"),
        ({"alpha": 0.37}, "Theorem 1"),
        ({"false_alarm_period": 0}, "too short"),
        ({"false_alarm_period": None}, "must be a number"),
        ({"false_alarm_period": "nan"}, "finite"),
        ({"false_alarm_period": "often"}, "not a duration"),
        ({"false_alarm_period": "10 min"}, "only 5 rows.*at least 60 min"),
        ({"false_alarm_perod": 100}, "Did you mean false_alarm_period"),
        ({"adapt": True}, "adapt is True"),
        ({"adapt": 5}, "at least 30"),
        ({"adapt": timedelta(days=-1)}, "only 0 rows"),
        ({"adapt": 100, "paper": True}, "does not adapt"),
        ({"adapt": 50, "k": 40}, "at least 80"),
        ({"paper": "no"}, "True or False"),
        ({"k": 0}, "k is 0"),
        ({"k": 2.5}, "whole number"),
        ({"k": 400}, "only 240 reference rows"),
        ({"reference_size": 301}, "only 300 normal rows"),
        ({"reference_size": 300, "paper": True}, "left to calibrate"),
        ({"variance": 99}, "at most 1"),
        ({"method": "pca", "rank": 3}, "at most 2"),
        ({"method": "pca", "columns": "a"}, "two or more"),
        ({"threshold": -1}, "above 0"),
        ({"seed": None}, "seed is None"),
        ({"header_line": "two"}, "header"),
        ({"sheet": 3}, "sheet"),
    ],
)
def test_bad_settings_name_their_cause(frame, settings, cause):
    with pytest.raises(tocsin.TocsinError, match=cause):
        tocsin.fit(frame, **settings)


@pytest.mark.parametrize(
    ("normal", "cause"),
    [
        ([], "empty"),
        (None, "NoneType"),
        (np.zeros(100), r"reshape\(-1, 1\)"),
        (np.zeros((0, 3)), "0 rows"),
        (np.zeros((100, 0)), "no columns"),
        (np.zeros((29, 3)), "29 rows with values.*too few"),
        (np.full((100, 3), np.nan), "0 rows with values"),
        ([[1, 2], [3, "x"]], '"x" in row 1, column 1'),
        ([np.zeros((50, 3)), np.zeros((50, 4))], "recording 1.*4 columns"),
        ("absent.csv", "absent.csv"),
    ],
)
def test_bad_data_names_its_cause(normal, cause):
    with pytest.raises(tocsin.TocsinError, match=cause):
        tocsin.fit(normal)


def test_a_duration_needs_times(rng):
    with pytest.raises(tocsin.TocsinError, match="no times"):
        tocsin.fit(rng.normal(size=(100, 2)), "30d")
