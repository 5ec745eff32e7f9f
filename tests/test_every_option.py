"""One plant that needs all that a user can tell, judged alike however its rows come."""

import json
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import tocsin
from tocsin.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

OPTIONS = {
    "context": "load",
    "angles": "wind",
    "counters": "kwh",
    "valid": {"heat": (0, 200)},
    "when": "running and not load > 500",
    "settle": "50min",
    "least_duration": "1h",
    "holidays": "2025-02-05",
}
FLAGS = [
    *("--context", "load", "--angles", "wind", "--counters", "kwh", "--valid", "heat=0..200"),
    *("--when", OPTIONS["when"], "--settle", "50min", "--least-duration", "1h"),
    *("--holidays", "2025-02-05"),
]


@pytest.fixture(scope="module")
def recordings():
    rng, row = np.random.default_rng(1), np.arange(5400)
    time = np.datetime64("2025-01-06", "us") + row * np.timedelta64(10, "m")
    load = 50 + lfilter([3], [1, -0.95], rng.normal(size=len(row)))
    gear = np.cumsum(rng.random(len(row)) < 0.02) % 2
    is_busy = (row // 144 % 7 < 5) & (row % 144 // 48 == 1) & (row // 144 != 30)
    heat = 50 + lfilter([0.1], [1, -0.9], load - 50) + rng.normal(0, 0.3, len(row))
    heat[4300:4303] += 9
    heat[4520:4600] += 6
    heat[5101:5200] -= 8
    heat[77::311] = -999
    table = pl.DataFrame(
        {
            "time": time,
            "load": load,
            "heat": heat,
            "wind": np.cumsum(rng.normal(0, 8, len(row))) % 360,
            "kwh": np.cumsum(rng.normal(5, 0.2, len(row))),
            "speed": 10 + 30 * gear + rng.normal(size=len(row)),
            "lights": 20 * is_busy + rng.normal(size=len(row)),
            "running": row % 700 < 660,
        }
    )
    return table[:4200], pl.concat([table[4200:4800], table[4800::3]])


@pytest.fixture(scope="module")
def model(recordings):
    return tocsin.fit(recordings[0], 10**5, **OPTIONS)


def test_the_lasting_faults_are_found_and_nothing_else(model, recordings):
    incidents = model.detect(recordings[1]).incidents
    assert [incident.columns[0].name for incident in incidents] == ["heat", "heat"]
    assert [incident.onset for incident in incidents] == pytest.approx([320, 701], abs=3)
    for learned in ("with a delay", "2 operating points", "each week", "all the way round"):
        assert learned in " ".join(model.notes)


@settings(max_examples=8, deadline=None)
@given(cuts=st.sets(st.integers(1, 799), max_size=12))
def test_no_bit_depends_on_batches_or_restarts(model, recordings, cuts):
    rows, state, frames = recordings[1], None, []
    ends = sorted({0, *cuts, 101, 102, 322, 602, 603, len(rows)})  # in waits, and as the step turns
    for start, stop in pairwise(ends):
        monitor = model.monitor(state=state)
        frames.append(monitor.update_many(rows[start:stop], expected=True).to_frame())
        state = monitor.state()
    assert pl.concat(frames).equals(model.detect(rows, expected=True).to_frame())


def test_lone_rows_give_the_same_steps(model, recordings):
    monitor, rows = model.monitor(), recordings[1]
    steps, result = [*map(monitor.update, rows.iter_rows(named=True))], model.detect(rows)
    assert [step.statistic for step in steps] == result.statistic.tolist()
    assert [step.event for step in steps if step.event] == result.events


def test_the_commands_and_a_live_stream_agree_with_python(
    model, recordings, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    for name, rows in zip(("normal.csv", "later.csv"), recordings, strict=True):
        rows.write_csv(name)
    pl.concat(recordings).write_csv("all.csv")
    result = model.detect(recordings[1], expected=True)
    options = ["--false-alarm-period", "100000", *FLAGS]

    assert main(["fit", "normal.csv", "-o", "model", *options]) == 0
    assert main(["detect", "model", "later.csv", "--trace", "trace.csv", "--expected"]) == 0
    trace = pl.read_csv("trace.csv")
    for line in ("observed", "expected", "low", "high"):
        own = getattr(result, line)["heat"]
        assert trace[f"heat.{line}"].to_numpy() == pytest.approx(own, nan_ok=True)

    for first, watched in (0, ["model", "later.csv"]), (4200, ["models/", "all.csv", *options]):
        capsys.readouterr()
        assert main(["watch", *watched, "--once", *(["--learn", "4200"] if first else [])]) == 0
        events = [*map(json.loads, capsys.readouterr().out.splitlines())]
        opened = [event["opened"] - first for event in events if event["event"] == "opened"]
        assert opened == [incident.opened for incident in result.incidents]
