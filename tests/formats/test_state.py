"""A monitor's saved state. test_invariants.py restores one for every method."""

import json
import struct
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

TESTS = Path(__file__).parents[1]


def plant(rows, seed):
    """A plain signal, a slow sensor and a counter."""
    values = np.random.default_rng(seed).normal(size=(rows, 3))
    values[np.arange(rows) % 5 > 0, 1] = np.nan
    values[:, 2] = np.cumsum(10 + values[:, 2])
    return pd.DataFrame(values, pd.date_range("2025-01-01", periods=rows, freq="s", tz="UTC"))


@pytest.fixture(scope="module")
def model():
    return tocsin.fit(plant(1000, 0), false_alarm_period=1000)


@pytest.fixture(scope="module")
def state(model):
    monitor = model.monitor()
    monitor.update_many(plant(50, 1) + np.array([9, 0, 0]))
    assert monitor.incident
    return monitor.state()


def rewritten(state, change):
    """The state with another document, and a checksum to match."""
    (length,) = struct.unpack("<I", state[-8:-4])
    document = json.loads(state[-8 - length : -8])
    change(document)
    text = json.dumps(document).encode()
    body = state[: -8 - length] + text + struct.pack("<I", len(text))
    return body + struct.pack("<I", zlib.crc32(body))


@pytest.mark.parametrize("cut", [1, 103, 140, 230])
def test_incidents_outages_and_held_readings_go_on_after_a_restore(model, tmp_path, cut):
    rows = plant(300, 1)
    rows.iloc[100:150, 0] += 9
    rows.iloc[200:260, 0] = np.nan
    whole, first = model.detect(rows), model.monitor()
    first.update_many(rows[:cut])
    model.save(tmp_path / "model")
    second = tocsin.load(tmp_path / "model").monitor(state=first.state())
    assert (second.incident, second.outages) == (first.incident, first.outages)
    rest = second.update_many(rows[cut:])
    assert repr(list(rest)) == repr(whole[cut:])
    assert rest.outages == whole.outages != []


def test_an_own_scorer_is_put_back_into_a_refitted_baseline(rng):
    model = tocsin.fit(rng.normal(size=(300, 2)), method=lambda r: abs(r).sum(axis=1), adapt=50)
    rows, monitor = 5 * rng.normal(size=(300, 2)) + 20, model.monitor()
    monitor.update_many(rows[:200])
    assert b"baseline/scorer" in monitor.state()
    assert (
        list(model.monitor(state=monitor.state()).update_many(rows[200:]))
        == (model.detect(rows)[200:])
    )


@pytest.mark.parametrize("other", [{"seed": 1}, {"false_alarm_period": 2000}, {"adapt": 100}])
def test_the_state_of_another_model_is_refused(state, other):
    model = tocsin.fit(plant(1000, 0), **{"false_alarm_period": 1000} | other)
    with pytest.raises(tocsin.TocsinError, match="belongs to another model"):
        model.monitor(state=state)


@settings(max_examples=200)
@given(data=st.data())
def test_any_changed_or_lost_byte_is_noticed(model, state, data):
    place = data.draw(st.integers(0, len(state) - 1))
    changed = bytearray(state)
    changed[place] ^= data.draw(st.integers(1, 255))
    for broken in (changed, state[:place], state[:place] + state[place + 1 :]):
        with pytest.raises(tocsin.TocsinError, match=r"damaged|not a monitor's state|Upgrade"):
            model.monitor(state=broken)


@pytest.mark.parametrize(
    "change",
    [
        lambda document: document["arrays"]["scorer"].append(1),
        lambda document: document["arrays"].update(level=["i", 2]),
        lambda document: document["arrays"].update(level=["O", 2]),
        lambda document: document["arrays"].pop("counts"),
        lambda document: document["values"].update(row=-1),
        lambda document: document["values"].update(row=2**70),
        lambda document: document["values"].update(onset_time="soon"),
        lambda document: document["values"].update(outages=[[0, 7, 0, None]]),
        lambda document: document["values"].update(baseline={"kind": "os.system"}),
    ],
)
def test_parts_that_do_not_fit_the_model_are_refused(model, state, change):
    assert model.monitor(state=rewritten(state, lambda _: None)).incident
    with pytest.raises(tocsin.TocsinError, match="damaged"):
        model.monitor(state=rewritten(state, change))


def test_mistakes_are_named(model, state):
    for arguments, message in [
        ({"state": "pump.state"}, "the bytes from Monitor.state, not str"),
        ({"state": state, "first_row": 5}, "Drop first_row"),
        ({"state": state[:12] + b"c" + state[13:]}, "format 99.*Upgrade"),
    ]:
        with pytest.raises(tocsin.TocsinError, match=message):
            model.monitor(**arguments)


@pytest.mark.parametrize("name", ["auto", "gem", "paper", "adapt"])
def test_version_1_states_go_on_as_they_did(name):
    model = tocsin.load(TESTS / f"models/v1/{name}.tocsin")
    monitor = model.monitor(state=(TESTS / f"states/v1/{name}.state").read_bytes())
    answers = json.loads((TESTS / "states/v1/answers.json").read_text())[name]
    assert [monitor.incident.onset, monitor.incident.columns[0].name] == answers["incident"]
    rows = pd.read_csv(TESTS / "models/v1/stream.csv")[monitor.next_row :][:10]
    assert monitor.update_many(rows).statistic.tolist() == pytest.approx(answers["statistic"])
