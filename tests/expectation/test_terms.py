"""Delays, modes, angles and calendars."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import circmean

import tocsin
from tocsin import TocsinError
from tocsin.expectation.angles import mean_direction, wrapped
from tocsin.kernels.preparing.lags import running_averages

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def swing(rng, rows, carry):
    return lfilter([np.sqrt(1 - carry**2)], [1, -carry], rng.normal(size=rows))


def lagged(values, rows):
    return values[0] + lfilter([1 / rows], [1, 1 / rows - 1], values - values[0])


def timed(step="min", start="2025-01-06", **columns):
    rows = len(next(iter(columns.values())))
    return pd.DataFrame(columns, pd.date_range(start, periods=rows, freq=step))


def tops(result, first=0, last=10**9):
    return [i.columns[0].name for i in result.incidents if first <= i.opened <= last]


def said(model):
    return " ".join([*model.notes, *model.warnings])


@given(st.lists(st.floats(-1, 1), min_size=1, max_size=50), st.integers(2, 300))
def test_running_averages_are_those_of_pandas(values, span):
    rows, memory = np.array(values)[:, None], np.full((3, 2), np.nan)
    clock = np.arange(len(rows), dtype=float)
    found = running_averages(rows, np.ones(1), clock, np.array([1, span]), memory)
    average = pd.Series(values).ewm(alpha=1 / span, adjust=False).mean().to_numpy()
    assert found[:, 0, 0].tolist() == values
    assert found[:, 1, 0] == pytest.approx(average, abs=1e-4)
    assert found[:, 1, 1] == pytest.approx((1 - 1 / span) ** (1 + np.arange(len(rows))), abs=1e-5)


def motor(rng, rows, delay):
    """The winding, and what it would read without noise."""
    load = 50 + 15 * swing(rng, rows, 0.95)
    true = 20 + lagged(load**2 / 100, delay)
    return timed(winding=true + rng.normal(0, 0.3, rows), load=load), true


@pytest.mark.parametrize("delay", [1, 5, 45])
def test_a_delay_of_any_length_is_learned_unasked(rng, delay):
    rows, true = motor(rng, 7000, delay)
    model = tocsin.fit(rows[:5000], 10**5, context="load")
    result = model.detect(rows[5000:], expected=True)
    assert np.median(abs(result.expected["winding"] - true[5000:])[300:]) < 0.15
    assert ("with a delay" in said(model)) == (delay > 1)
    assert not result.in_alarm[:300].any()  # though the load's past is unknown there


def test_the_band_is_wide_until_the_past_has_been_seen_and_again_after_a_gap(rng):
    rows, _ = motor(rng, 6500, 20)
    later = pd.concat([rows[5000:5500], rows[6000:]])
    result = tocsin.fit(rows[:5000], 10**5, context="load").detect(later, expected=True)
    widths = result.high["winding"] - result.low["winding"]
    assert min(widths[[0, 500]]) > 5 * max(widths[[499, 999]])
    assert not result.in_alarm[500:600].any()


@pytest.mark.parametrize("every", [2, 5])
def test_delays_go_by_time_when_rows_come_less_often_and_the_band_allows_for_it(rng, every):
    rows, true = motor(rng, 12_000, 40)
    later = rows[5000::every].copy()
    later.iloc[-50:, 0] += 8
    result = tocsin.fit(rows[:5000], 10**5, context="load").detect(later, expected=True)
    assert np.median(abs(result.expected["winding"] - true[5000::every])[200:]) < 0.6
    assert result.in_alarm[:-50].mean() < 0.05
    assert result.in_alarm[-40:].all()


def pump(rng, rows):
    is_off = np.arange(rows) // 300 % 3 == 2
    on = rng.normal([30, 4, 60], [0.5, 0.1, 1], (rows, 3))
    off = rng.normal([0, 0, 20], [0.02, 0.02, 0.3], (rows, 3))
    return pd.DataFrame(np.where(is_off[:, None], off, on), columns=["flow", "pressure", "heat"])


@pytest.mark.parametrize("options", [{}, {"adapt": 500}])
def test_level_and_spread_belong_to_the_mode(rng, options):
    model, rows = tocsin.fit(pump(rng, 4500), 10**5, **options), pump(rng, 1800)
    rows.loc[1000:1099, "flow"] -= 2.5
    rows.loc[1600:1699, "flow"] += 0.3  # a leak at rest, which is within the noise of running
    result = model.detect(rows, expected=True)
    assert "2 operating points" in said(model)
    assert result.expected["flow"][[100, 700]] == pytest.approx([30, 0], abs=0.2)
    assert [tops(result, *span) for span in ((0, 999), (1000, 1020), (1600, 1620))] == [
        [],
        ["flow"],
        ["flow"],
    ]


def test_one_column_at_another_modes_level_is_a_fault(rng):
    rows = pump(rng, 300)
    rows.loc[200:, "flow"] = 0
    assert tops(tocsin.fit(pump(rng, 4500), 10**5).detect(rows), 200, 202) == ["flow"]


@pytest.mark.parametrize("carry", [0, 0.99, 0.999])
def test_no_mode_is_found_in_columns_that_only_wander(rng, carry):
    rows = np.column_stack([swing(rng, 3000, carry) for _ in range(20)])
    assert "operating points" not in said(tocsin.fit(rows))


@given(st.lists(st.floats(-60, 60), min_size=1, max_size=20), st.floats(0, 360))
def test_the_mean_direction_is_scipys(turns, middle):
    degrees = (middle + np.array(turns)) % 360
    gap = mean_direction(degrees[:, None]) - circmean(degrees, high=360)
    assert wrapped(gap) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("reach", [20, 400])
def test_passing_north_is_no_incident_but_a_misalignment_is(rng, reach):
    wind = reach * swing(rng, 6000, 0.999)
    nacelle = wind + rng.normal(0, 2, 6000) + 15 * (np.arange(6000) >= 5900)
    rows = timed(wind=wind % 360, nacelle=nacelle % 360)
    result = tocsin.fit(rows[:4000], 10**5, angles="*").detect(rows[4000:], expected=True)
    assert tops(result, 1900, 1910) == ["nacelle"]
    assert result.in_alarm[:1900].mean() < 0.1
    assert np.median(abs(result.observed["nacelle"] - result.expected["nacelle"])[:1900]) < 3


def test_an_angle_is_suggested_by_its_values_and_a_switch_is_not(rng):
    rows = timed(x=40 * swing(rng, 3000, 0.9) % 360, y=360.0 * (rng.random(3000) < 0.5))
    assert 'directions in degrees: "x".' in said(tocsin.fit(rows))
    assert "directions in degrees" not in said(tocsin.fit(rows, angles="x"))


def office(rng, start, days, zone=None, closed=()):
    times = pd.date_range(start, periods=24 * days, freq="h", tz=zone)
    is_open = (times.day_of_week < 5) & ~np.isin(times.date, closed)
    busy = is_open & (times.hour >= 7) & (times.hour < 18)
    return pd.DataFrame({"kw": 20 + 60 * busy + rng.normal(0, 2, len(times))}, times)


@pytest.mark.parametrize("as_file", [False, True])
def test_seasons_keep_the_datas_own_zone(rng, tmp_path, as_file):
    rows = office(rng, "2025-02-10", 280, "America/Chicago")  # clocks change in March and November
    normal = rows[: 24 * 70]
    if as_file:
        normal.to_csv(normal := tmp_path / "normal.csv", index_label="time")
    assert tocsin.fit(normal, 10**5).detect(rows[24 * 250 :]).incidents == []


@pytest.mark.parametrize("holidays", ["DE-BY", "de", [date(2025, 10, 3)], "2025-10-03,2025-12-25"])
def test_a_holiday_is_like_a_sunday_and_survives_saving(rng, tmp_path, holidays):
    rows = office(rng, "2025-08-18", 56, closed=[date(2025, 10, 3), date(2025, 10, 7)])
    tocsin.fit(rows[: 24 * 42], 10**5, holidays=holidays).save(tmp_path / "model")
    result = tocsin.load(tmp_path / "model").detect(rows[24 * 42 :])
    assert {incident.opened_time.date() for incident in result.incidents} == {date(2025, 10, 7)}


@pytest.mark.parametrize(
    ("holidays", "message"),
    [("XX", '"XX", which is unknown'), ("DE-ZZ", "DE has .*BY"), ("2025-13-01", "neither a date")],
)
def test_unknown_holidays_are_refused_by_name(rng, holidays, message):
    with pytest.raises(TocsinError, match=f"holidays.*{message}"):
        tocsin.fit(office(rng, "2025-08-18", 28), holidays=holidays)


def test_two_years_give_a_yearly_cycle(rng):
    true = 50 + 20 * np.sin(2 * np.pi * np.arange(3 * 1461) / 1461)
    rows = timed("6h", level=true + rng.normal(size=len(true)))
    result = tocsin.fit(rows[:2922]).detect(rows[2922:], expected=True)
    assert np.std(result.expected["level"] - true[2922:]) < 0.5


def test_a_daily_cycle_is_found_on_top_of_a_drift(rng):
    days = np.arange(24 * 30) / 24
    rows = timed("h", level=3 * days + 4 * np.sin(2 * np.pi * days) + rng.normal(0, 0.3, len(days)))
    assert 'repeats each day in "level"' in said(tocsin.fit(rows))
