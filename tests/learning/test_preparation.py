"""Slow sensors and counters."""

import numpy as np
import pandas as pd
import pytest

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def meters(rng, rows=6000):
    frame = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["a", "b", "lab"])
    frame.loc[frame.index % 20 != 0, "lab"] = np.nan
    return frame.assign(energy=1e6 + rng.poisson(50, rows).cumsum(), hours=0.1 * frame.index)


@pytest.mark.parametrize("method", ["auto", "gem"])
def test_counters_and_slow_sensors_raise_no_alarm_of_their_own(rng, method):
    frame = meters(rng, 23_000)
    model = tocsin.fit(frame[:3000], 5000, method)
    assert model.warnings == ()
    assert 'rise a row: "energy" and "hours"' in " ".join(model.notes)
    frame.loc[22_950:, "a"] += 8
    in_alarm = model.detect(frame[3000:]).in_alarm
    assert in_alarm[:-50].mean() < 0.02
    assert in_alarm[-40:].all()


def test_it_equals_holding_and_differencing_by_hand(rng):
    frame = meters(rng)
    frame.loc[4000:4004, "energy"] = np.nan
    by_hand = frame.assign(lab=frame["lab"].ffill(), hours=np.float32(0.1))
    by_hand["energy"] = frame["energy"].interpolate().diff().where(frame["energy"].notna())
    by_hand.loc[[0, 3000], ["energy", "hours"]] = np.nan
    ours, theirs = (tocsin.fit(f[:3000]).detect(f[3000:]) for f in (frame, by_hand))
    np.testing.assert_allclose(ours.score, theirs.score, rtol=1e-5)


def test_a_fault_in_a_slow_sensor_is_one_incident(rng):
    frame = meters(rng)
    frame.loc[4000:, "lab"] += 10
    (incident,) = tocsin.fit(frame[:3000]).detect(frame[3000:]).incidents
    assert (1000 <= incident.opened < 1040, incident.closed) == (True, None)
    assert incident.columns[0].name == "lab"


def test_a_counter_is_blamed_for_a_change_in_its_rate_but_not_for_a_reset(rng):
    frame = meters(rng)
    frame.loc[3500:, "energy"] -= frame.loc[3500, "energy"]
    frame.loc[4000:, "energy"] += 50 * np.arange(2000)
    incident = tocsin.fit(frame[:3000]).detect(frame[3000:]).incidents[0]
    top = incident.columns[0]
    assert 1000 <= incident.opened < 1010
    assert (top.name, top.observed, top.expected) == (
        "energy",
        pytest.approx(100, abs=10),
        pytest.approx(50, abs=3),
    )


def test_batches_and_files_change_nothing(rng, tmp_path):
    frame = meters(rng, 3300)
    frame.loc[[3100, 3101, 3210]] = np.nan
    model = tocsin.fit(frame[:3000])
    model.save(tmp_path / "model")
    monitor = tocsin.load(tmp_path / "model").monitor()
    scores = [monitor.update(row).score for row in frame[3000:].to_numpy()]
    np.testing.assert_array_equal(scores, model.detect(frame[3000:]).score)
    assert np.flatnonzero(np.isnan(scores)).tolist() == [100, 101, 210]
