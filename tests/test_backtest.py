"""A backtest says what `fit` and `detect` would have."""

import numpy as np
import pandas as pd
import pytest

import tocsin
from tocsin import TocsinError
from tocsin.backtesting import Backtest

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


@pytest.fixture(scope="module")
def history():
    rng, times = np.random.default_rng(1), pd.date_range("2025-01-06", periods=9000, freq="10min")
    rows = rng.normal(size=(9000, 4)) + 3 * np.sin(2 * np.pi * np.arange(9000) / 144)[:, None]
    for start in (1000, 4000, 6000, 8000):
        rows[start : start + 60, start // 1000 % 4] += 9
    rows[5000:5003] = np.nan
    return pd.DataFrame(rows, times, [*"abcd"])


def log_of(history, *spans):
    return pd.DataFrame([history.index[[*span]] for span in spans], columns=["Start", "End"])


@pytest.mark.parametrize(
    "options", [{}, {"adapt": 2000}, {"least_change": 0.5}, {"method": "gem", "paper": True}]
)
def test_each_period_gives_the_incidents_of_its_own_fit(history, options, monkeypatch):
    monkeypatch.setattr("tocsin.backtesting.batch_rows", lambda _: 500)
    log, periods = log_of(history, (1000, 1060)), [100, 100_000, 1000]
    test = Backtest.run(history, log, 3000, periods, None, options)
    for period, trial in zip(periods, test.trials, strict=True):
        model = tocsin.fit(history[:3000], period, exclude=log, **options)
        result = model.monitor(first_row=3000).update_many(history[3000:])
        assert trial.incidents == result.incidents
        assert trial.in_alarm.tolist() == result.in_alarm.tolist()


@pytest.mark.parametrize(("lead", "warnings"), [(None, [19, None, None]), ("20h", [19, 149, None])])
def test_events_are_found_in_them_or_within_the_lead(history, lead, warnings):
    log = log_of(history, (7000, 7010), (1000, 1060), (4020, 4060), (6150, 6160))
    (line,) = tocsin.backtest(history, log, "21d", "10y", lead).to_dicts()
    found = sum(own is not None for own in warnings)
    assert line["warnings"] == warnings
    assert (line["found"], line["missed"], line["unexplained"]) == (found, 3 - found, 3 - found)
    assert 0 < line["by_chance"] < 0.5


def test_the_judged_rows_teach_it_nothing(history):
    other = history.copy()
    other.iloc[3000:] *= 100
    tests = (Backtest.run(own, None, 3000, 1000, None, {"clean": True}) for own in (history, other))
    assert len({test.advised.identity for test in tests}) == 1


def test_without_a_log_five_periods_are_tried_and_nothing_is_explained(history):
    table = tocsin.backtest(history, clean=True)
    assert table["duration"].to_list() == ["7 days", "30 days", "90 days", "365 days", "3 years"]
    assert table["unexplained"].to_list() == table["incidents"].to_list()


def test_a_duration_to_learn_from_goes_by_the_clock(history):
    gapped = history.drop(history.index[500:1500])
    assert Backtest.run([gapped[:900], gapped[900:]], None, "21d", 1000, None, {}).first_row == 2024


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learn": "1y"}, "leaves none to judge"),
        ({"learn": 5}, "learn is 5"),
        ({"periods": []}, "periods.* is empty"),
        ({"periods": ["soon"]}, "periods.*not a duration"),
        ({"lead": -3}, "lead is -3"),
        ({"false_alarm_period": 100}, "takes --periods"),
        ({"contxt": "a"}, "Did you mean context"),
    ],
)
def test_a_wrong_option_is_refused_by_name(history, options, message):
    with pytest.raises(TocsinError, match=message):
        tocsin.backtest(history, **options)
