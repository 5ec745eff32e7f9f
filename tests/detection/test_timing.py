"""`least_duration`, and rows that come at another step."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def timed(values, step="min"):
    return pd.DataFrame(values, pd.date_range("2025-01-06", periods=len(values), freq=step))


@pytest.fixture(scope="module")
def patient():
    rows = timed(np.random.default_rng(1).normal(size=(3000, 3)))
    return tocsin.fit(rows, 10**6, least_duration="20min")


@pytest.mark.parametrize("size", [7, 30, 1000])
@pytest.mark.parametrize("length", [1, 5, 15, 25, 100])
def test_only_a_change_that_lasts_opens_an_incident_and_with_its_onset(rng, patient, size, length):
    rows = rng.normal(size=(400, 3))
    rows[100 : 100 + length, 1] += size
    found = [(i.onset, i.opened, i.columns[0].name) for i in patient.detect(timed(rows)).incidents]
    lasting = [(pytest.approx(100, abs=3), pytest.approx(119, abs=3), "1")]
    assert found == (lasting if length > 20 else [])


@pytest.mark.parametrize("length", [2, 4])
def test_the_forecasts_echo_of_a_blip_is_not_taken_for_the_blip(rng, length):
    rows = lfilter([0.14], [1, -0.99], rng.normal(size=(8000, 3)), axis=0)
    rows += rng.normal(0, 0.1, rows.shape)
    for start in range(6100, 7900, 200):
        rows[start : start + length, 1] += 30
    assert tocsin.fit(rows[:6000], 10**6, least_duration=6).detect(rows[6000:]).incidents == []


def test_a_further_change_must_last_too(rng, patient):
    rows = rng.normal(size=(700, 3))
    rows[100:, 0] += 8
    rows[300:305, 1] += 30
    rows[500:, 2] += 30
    first, second = patient.detect(timed(rows)).incidents
    assert (first.superseded, second.columns[0].name) == (True, "2")
    assert (second.onset, second.opened) == pytest.approx((500, 520), abs=3)


def test_the_least_duration_is_a_time_at_any_step(rng, patient):
    rows = rng.normal(size=(200, 3))
    rows[100:110, 1] += 10
    assert [i.opened for i in patient.detect(timed(rows, "5min")).incidents] == [103]


def plant(rng, rows):
    """Each 10 s: three smooth signals that follow one load."""
    load = lfilter([0.4], [1, -0.997], rng.normal(size=rows))
    return timed(np.outer(load, [1, 2, -1]) + rng.normal(0, 0.1, (rows, 3)), "10s")


@pytest.mark.parametrize(("every", "step"), [(1, "10 s"), (30, "5 min")])
def test_another_step_is_warned_of_and_quiet_and_still_shows_a_fault(rng, every, step):
    model, rows = tocsin.fit(plant(rng, 36_000)[::6]), plant(rng, 2200 * every)[::every].copy()
    rows.iloc[2000:, 0] += 5
    with pytest.warns(tocsin.TocsinWarning, match=f"rows come every {step}, .* every 60 s"):
        result = model.detect(rows)
    assert result.in_alarm[:2000].mean() < 0.05
    assert result.in_alarm[2010:].all()
