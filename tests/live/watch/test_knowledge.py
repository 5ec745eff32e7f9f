"""What a user has told `fit` holds live too."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tocsin


@pytest.fixture
def rows(pump):
    """The mode sets the flow. From row 1,300 on it is one that was never seen."""
    mode = np.array(["low", "high"])[np.arange(1400) // 50 % 2]
    flow = pl.col("flow") + pl.Series(10.0 * (mode == "high"))
    mode[1300:] = "@all"
    return pump.rows(1400, every=None).with_columns(flow, mode=pl.Series(mode))


def write(rows, form):
    if form.startswith("long"):
        rows = rows.unpivot(index="time", variable_name="tag").sort("time", maintain_order=True)
    Path("log").write_text(rows.write_csv() if form.endswith("csv") else rows.write_ndjson())


@pytest.mark.parametrize("learns", [False, True])
@pytest.mark.parametrize("form", ["csv", "json", "long csv", "long json"])
def test_words_are_read_as_states(rows, run, receiver, form, learns):
    (model := tocsin.fit(rows[:1000], states="mode")).save("pump.tocsin")
    write(rows if learns else rows[1000:], form)
    line = f"log --once --notify {receiver.notify}" + " --learn 1000 --states mode" * learns
    events = run(line, model="models" if learns else "pump.tocsin")[0]
    expected = model.detect(rows[1000:]).events
    assert [e["opened"] - 1000 * learns for e in events] == [e.incident.opened for e in expected]
    assert 'mode: "@\N{ZERO WIDTH SPACE}all", a state never seen' in receiver.taken[-1]["message"]


def test_a_folders_file_is_told_its_states(rows, run):
    Path("models").mkdir()
    tocsin.fit(rows[:1000], states="mode").save("models/default.tocsin")
    write(rows[1000:], "csv")
    *_, event = run("log --once --states mode", model="models")[0]
    assert event["columns"][0]["word"] == "@all"


def test_a_lesson_from_the_command_line_leaves_an_open_incident_as_it_is(pump, run):
    rows = pump.chain(400).with_columns(flow=pump.rows(400, every=None)["flow"])
    rows[:250].write_csv("log")
    (opened,) = run("log --once --state state")[0]
    pump.model.teach(pump.rows(100)).save("pump.tocsin")
    rows.write_csv("log")
    (closed,) = run("log --once --state state")[0]
    assert (closed["opened"], closed["ended"]) == (200, pytest.approx(300, abs=1))
    assert pump.without_ids([opened, closed]) == pump.events(rows)


def test_an_acceptance_is_an_event_though_no_row_comes(pump, start):
    pump.rows(60).write_csv("log")
    watch = start("log --port 0")
    watch.until(lambda: watch.events)
    watch.http.post("/controls/accept", json={"stream": "default"}).raise_for_status()
    (closed,) = watch.until(lambda: watch.events[1:])
    assert (closed["event"], closed["closed"], closed["accepted"]) == ("closed", 59, True)
