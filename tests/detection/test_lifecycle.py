"""When incidents open and close, and whom they blame."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def plant(rng, rows):
    """A wandering load that drives flow and pressure, and two columns of their own."""
    load = lfilter([0.3], [1, -0.95], rng.normal(size=rows + 200))[200:]
    noise = rng.normal(size=(4, rows))
    return pd.DataFrame(
        {
            "flow": 30 + 4 * load + 0.4 * noise[0],
            "pressure": 2 + 0.5 * load + 0.05 * noise[1],
            "current": 7 + load + 0.1 * rng.normal(size=rows),
            "vibration": 0.02 + 0.001 * noise[2],
            "room": 293 + noise[3],
        }
    )


@pytest.fixture(scope="module")
def model():
    return tocsin.fit(plant(np.random.default_rng(1), 4000))


def test_incidents_follow_the_rules_of_the_statistic(rng):
    model = tocsin.fit(rng.normal(size=(1000, 3)), method="gem", paper=True, threshold=5)
    result = model.detect(rng.normal(size=(5000, 3)))
    statistic, peak, spans, alarmed = 0.0, None, [], []
    for row, p_value in enumerate(result.p_value):
        if statistic == 0:
            onset = row
        statistic = max(0.0, statistic + np.log(0.2 / p_value))
        if peak is None and statistic >= 5:
            peak, spans = statistic, [*spans, [onset, row, None]]
        elif peak is not None and statistic <= (peak := max(peak, statistic)) - 5:
            statistic, peak, spans[-1][2] = 0.0, None, row
        alarmed.append(peak is not None)
    assert len(spans) > 10
    assert [[i.onset, i.opened, i.closed] for i in result.incidents] == spans
    assert result.in_alarm.tolist() == alarmed


def test_one_fault_is_one_incident_that_closes_by_itself(model, rng):
    stream = plant(rng, 800)
    stream.loc[100:599, "vibration"] += 0.006
    (incident,) = model.detect(stream).incidents
    assert 95 <= incident.onset <= 100 <= incident.opened <= 104
    assert 600 < incident.closed < 640


def test_blame_is_in_the_users_units(model, rng):
    stream = plant(rng, 200)
    stream.loc[100:, "vibration"] += 0.05
    columns = model.detect(stream).incidents[0].columns
    assert columns[0].name == "vibration"
    assert columns[0].observed == pytest.approx(0.07, rel=0.05)
    assert columns[0].expected == pytest.approx(0.02, rel=0.05)
    assert sum(column.share for column in columns) == pytest.approx(1)
    assert [c.share for c in columns] == sorted((c.share for c in columns), reverse=True)


@pytest.mark.parametrize("method", ["auto", "gem", "pca", "kernel-pca"])
def test_a_sensor_that_breaks_step_within_its_range_is_blamed(rng, method):
    model = tocsin.fit(plant(rng, 4000), method=method, variance=0.9 if method == "pca" else 0.99)
    stream = plant(rng, 2000)
    start = int(np.flatnonzero(stream["flow"][50:] > 35)[0]) + 50
    stream.loc[start:, "pressure"] -= 0.9
    incident = model.detect(stream[start - 50 :]).incidents[0]
    assert 50 <= incident.opened <= 60
    assert incident.columns[0].name == "pressure"
    assert incident.columns[0].expected - incident.columns[0].observed == pytest.approx(0.9, 0.3)


def test_one_sensor_among_hundreds_is_found(rng):
    model = tocsin.fit(rng.normal(size=(2000, 300)), 1000)
    stream = rng.normal(size=(100, 300))
    stream[50:, 123] += 4
    incident = model.detect(stream).incidents[0]
    assert 50 <= incident.opened <= 58
    assert incident.columns[0].name == "123"


def test_a_slow_ramp_is_not_forecast_away(model, rng):
    stream = plant(rng, 2000)
    ramp = np.linspace(0, 10, 2000)
    stream[["flow", "pressure", "current"]] += ramp[:, None] * [4, 0.5, 1]
    assert model.detect(stream).in_alarm[1500:].mean() > 0.95


def test_a_change_in_noise_alone_is_found(model, rng):
    stream = plant(rng, 200)
    stream.loc[100:, "room"] += 4 * rng.normal(size=100)
    incident = model.detect(stream).incidents[0]
    assert 100 <= incident.opened <= 115
    assert incident.columns[0].name == "room"


@pytest.mark.parametrize("method", ["auto", "gem", "pca", "kernel-pca"])
def test_a_move_in_a_constant_column_is_evidence(rng, method):
    model = tocsin.fit(plant(rng, 1000).assign(valve=1.0), method=method)
    stream = plant(rng, 100).assign(valve=1.0)
    stream.loc[50:, "valve"] = 0.99
    incident = model.detect(stream).incidents[0]
    assert 50 <= incident.opened <= 54
    top = incident.columns[0]
    assert (top.name, top.observed, top.expected) == ("valve", pytest.approx(0.99, abs=1e-3), 1.0)


def test_a_few_wild_rows_in_training_do_not_blind_it(rng):
    normal = plant(rng, 3000)
    normal.iloc[rng.choice(3000, 6)] = 1e9
    stream = plant(rng, 100)
    stream.loc[50:, "vibration"] += 0.005
    incident = tocsin.fit(normal, 2000).detect(stream).incidents[0]
    assert 50 <= incident.opened <= 56
    assert incident.columns[0].name == "vibration"


def test_a_coarser_rounding_is_absorbed(rng):
    def with_follower(rows):
        frame = plant(rng, rows)
        return frame.assign(follower=0.0125 * frame["flow"] + 1e-5 * rng.normal(size=rows))

    result = tocsin.fit(with_follower(4000), 1000).detect(
        with_follower(4000).round({"follower": 2})
    )
    assert result.in_alarm.mean() < 0.05
    assert {outage.column for outage in result.outages} == {"follower"}


def test_a_long_gap_in_time_is_no_jump(rng):
    def timed(values, seconds):
        return pd.DataFrame(values, pd.to_datetime(seconds, unit="s"))

    slow = lfilter([0.14], [1, -0.99], rng.normal(size=(30_000, 6)), axis=0)
    model = tocsin.fit(timed(slow[:15_000], np.arange(15_000)), 1000)
    seconds = (15_000 + 500 * np.arange(30)[:, None] + np.arange(20)).ravel()
    assert (model.detect(slow[seconds]).p_value[20::20] < 0.01).mean() > 0.9
    assert (model.detect(timed(slow[seconds], seconds)).p_value[20::20] < 0.01).mean() < 0.1


def test_no_forecast_crosses_the_border_of_a_recording(rng):
    slow = lfilter([0.14], [1, -0.99], rng.normal(size=(40_000, 6)), axis=0)
    pieces = [slow[start : start + 15] for start in range(500, 39_000, 200)]
    stream = slow[-200:].copy()
    stream[100:] += 0.4 * rng.normal(size=(100, 6))
    apart = tocsin.fit(pieces, 1000).detect(stream).p_value[100:]
    joined = tocsin.fit(np.concatenate(pieces), 1000).detect(stream).p_value[100:]
    assert np.median(apart) < 0.002 < 0.02 < np.median(joined)


def test_incidents_carry_the_times_of_their_rows(model, rng):
    stream = plant(rng, 200)
    stream.loc[100:120, "room"] += 20
    stream.index = pd.date_range("2024-03-01 01:00", periods=200, freq="min", tz="Europe/Berlin")
    result = model.detect(stream)
    (incident,) = result.incidents
    rows = (incident.onset, incident.opened, incident.closed)
    expected = [datetime(2024, 3, 1, tzinfo=UTC) + timedelta(minutes=row) for row in rows]
    assert [incident.onset_time, incident.opened_time, incident.closed_time] == expected
    assert result.utc


@pytest.mark.parametrize("days", [2, 3, 4])
@pytest.mark.parametrize("phase", [0, 0.8, 1.6, 2.4])
def test_a_few_days_of_a_daily_cycle_are_enough(rng, days, phase):
    cycle = np.sin(2 * np.pi * np.arange(500 * (days + 2)) / 500 + phase)
    rows = cycle[:, None] + 0.2 * rng.normal(size=(len(cycle), 3))
    rows[-200:, 0] += 2
    in_alarm = tocsin.fit(rows[: 500 * days]).detect(rows[500 * days :]).in_alarm
    assert in_alarm[:-200].mean() < 0.05
    assert in_alarm[-190:].all()


@pytest.mark.parametrize("method", ["auto", "gem"])
@pytest.mark.parametrize("odd_rows", [60, 300])
def test_a_fault_in_training_does_not_make_lasting_faults_expected(rng, odd_rows, method):
    normal, stream = rng.normal(size=(5000, 4)), rng.normal(size=(1000, 4))
    normal[2200 : 2200 + odd_rows, :2] += 10
    stream[500:, 3] += 6
    assert tocsin.fit(normal, method=method).detect(stream).in_alarm[550:].all()


def test_glitches_in_training_leave_a_constant_column_constant(rng):
    normal, stream = (plant(rng, rows).assign(valve=50.0) for rows in (3000, 100))
    normal.loc[[10, 1000, 2500], "valve"] = 9999
    stream.loc[50:, "valve"] = 60
    assert 50 <= tocsin.fit(normal).detect(stream).incidents[0].opened <= 55


@pytest.mark.parametrize("kinds", [(np.float64, np.float32), (np.float32, np.float64)])
def test_a_constant_column_is_unmoved_by_single_precision(rng, kinds):
    normal, stream = (plant(rng, 1000).assign(air=101325.37).astype(kind) for kind in kinds)
    model = tocsin.fit(normal)
    assert model.detect(stream).in_alarm.mean() < 0.05
    assert model.detect(stream.assign(air=1.1 * stream["air"])).in_alarm[20:].all()


def test_a_column_that_creeps_away_is_blamed(rng):
    frame = plant(rng, 20_000)
    frame["room"] += np.arange(20_000) / 200
    result = tocsin.fit(frame[:2000]).detect(frame[2000:])
    assert result.in_alarm[-3000:].all()
    assert (
        next(i for i in result.incidents if i.closed is None or i.superseded).columns[0].name
        == "room"
    )
