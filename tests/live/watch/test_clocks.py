"""One wrong clock must never blind a stream."""

import json
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tocsin
from tocsin.formats.json_records import incident_record
from tocsin.live.sources.readings import Readings
from tocsin.live.sources.strays import Leaps

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")
FAR = datetime(2099, 1, 1)


def dated(rows, places, moment):
    """With these rows dated from this moment on."""
    row = pl.int_range(pl.len())
    wrong = pl.lit(moment) + pl.duration(seconds=row)
    return rows.with_columns(time=pl.when(row.is_in(places)).then(wrong).otherwise("time"))


def long(rows):
    return rows.unpivot(index="time", variable_name="tag").sort("time", maintain_order=True)


def openings(events):
    return [event["opened"] for event in events if event["event"] == "opened"]


def saved(field):
    with closing(sqlite3.connect("state/state.sqlite")) as db:
        return db.execute(f"SELECT {field} FROM streams").fetchone()[0]


@pytest.mark.parametrize(
    ("places", "moment"),
    [([10], FAR), ([0], FAR), ([*range(10, 30)], FAR), ([10], datetime(2024, 3, 26))],
    ids=["2099", "the first row", "for a while", "the next day"],
)
def test_rows_dated_ahead_make_no_others_late(pump, run, places, moment):
    dated(rows := pump.rows(400), places, moment).write_csv("log")
    events, err = run("log --once --drop-late --state state")
    assert openings(events) == openings(pump.events(rows)) != []
    assert f"was dated {moment:%Y-%m-%d}" in err
    assert (saved("rows"), saved("late"), saved("strays")) == (400, 0, 1)


def test_a_row_from_2099_is_undone_after_a_restart_too(pump, run):
    rows = dated(pump.rows(100), [9], FAR)
    for count in (10, 100):
        rows[:count].write_csv("log")
        run("log --once --drop-late --state state")
    assert (saved("rows"), saved("late")) == (100, 0)


def test_a_replay_after_a_real_gap_is_still_late(pump, run):
    rows = pump.rows(300)
    pl.concat([rows[:100], rows[250:251], rows[:100], rows[251:]]).write_csv("log")
    run("log --once --drop-late --state state")
    assert (saved("rows"), saved("late"), saved("strays")) == (150, 100, 0)


@pytest.mark.parametrize("ahead", [5, 60, 10**6])
def test_a_sensor_that_is_ahead_is_set_aside_and_the_others_are_judged(pump, run, ahead):
    shift = pl.when(tag="heat").then(timedelta(seconds=ahead)).otherwise(timedelta())
    long(rows := pump.rows(400)).with_columns(pl.col("time") + shift).write_csv("log")
    events, err = run("log --once --outages --state state")
    alone = pump.events(rows.with_columns(heat=pl.lit(None, pl.Float64)))
    assert openings(events) == openings(alone) != []
    assert [event["column"] for event in events if event["event"] == "outage"] == ["heat"]
    assert 'dated far ahead of the others, as one of "heat"' in err
    assert saved("strays") >= 395


def test_a_sensor_that_is_ahead_and_comes_first_is_outvoted(pump, start):
    shift = pl.when(tag="heat").then(timedelta(seconds=600)).otherwise(timedelta())
    rows = long(pump.rows(100).select("time", "heat", "flow", "pressure"))
    lines = rows.with_columns(pl.col("time") + shift).write_ndjson().splitlines(keepends=True)
    watch = start("- --port 0")
    watch.write(lines[0])
    watch.until(lambda: watch.stream().get("rows"))  # its row has closed
    watch.write("".join(lines[1:]))
    watch.until(lambda: watch.events)
    assert watch.events[0]["columns"][0]["name"] == "flow"


def test_a_lone_reading_after_a_gap_is_judged_though_nothing_follows(pump, start):
    rows = pump.rows(1000, every=None)
    watch = start("- --wait 100ms")
    watch.write(long(rows[:30]).write_ndjson())
    watch.write(long(rows[900:901].with_columns(flow=5.0))[:1].write_ndjson())
    assert watch.until(lambda: watch.events)[0]["opened"] == 900


@pytest.mark.parametrize("place", [0, 4, 300, 2099])
def test_a_reading_from_2099_adds_no_rows_and_does_not_end_learning(pump, run, place):
    rows = long(pump.rows(700, every=None))
    pl.concat([rows[:place], dated(rows[:1], [0], FAR), rows[place:]]).write_csv("log")
    _, err = run("log --once --learn 600", model="models")
    assert "a row every 1s" in err
    assert "Judged 700 rows" in err
    sound = tocsin.fit(pump.rows(700, every=None)[:600])
    assert tocsin.load("models/default.tocsin").sensitivity == pytest.approx(sound.sensitivity)


def test_a_row_from_2099_does_not_spoil_what_is_learned(pump, run):
    dated(pump.rows(700, every=None), [300], FAR).write_csv("log")
    run("log --once --learn 10min --false-alarm-period 1h --state state", model="models")
    assert 595 <= saved("first_row") <= 605
    assert tocsin.load("models/default.tocsin").false_alarm_period == 3600


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 40))), st.integers(1, 9))
def test_readings_in_order_all_pass_however_they_leap_and_are_cut(steps, size):
    ticks = np.cumsum([step for _, step in steps]).tolist()
    readings = [(name, tick, 1.0) for (name, _), tick in zip(steps, ticks, strict=True)]
    leaps, passed = Leaps(), []
    for first in range(0, len(readings), size):
        part = Readings.of("", readings[first : first + size])
        now = max((tick for _, tick, _ in passed), default=None)
        taken, strays = leaps.screen(part, now, lead=3, step=1, signals=3)
        passed += taken.listed()
        assert not strays
    assert passed + leaps.held == readings


def test_a_seasonal_model_judges_rows_without_times_as_update_does_and_says_so(run, rng):
    hours = np.arange(24 * 40)
    times = np.datetime64("2024-01-01", "us") + hours * np.timedelta64(1, "h")
    values = 10 * np.sin(hours / 24 * 2 * np.pi)[:, None] * [1, 0] + rng.normal(
        size=(len(hours), 2)
    )
    frame = pl.DataFrame(values, ["load", "other"]).with_columns(time=times)
    (model := tocsin.fit(frame[:800], seasons="1d")).save("m")
    rows = [*map(json.loads, frame[800:].write_ndjson().splitlines())]
    for number, row in enumerate(rows[20:]):
        del row["time"]
        row["other"] += 9 * (100 <= number < 110)
    Path("log").write_text("".join(json.dumps(row) + "\n" for row in rows))
    events, err = run("log --once", model="m")
    monitor = model.monitor()
    expected = [step.event for step in map(monitor.update, rows) if step.event]
    assert openings(events) == [incident_record(expected[0].incident)["opened"]] == [120]
    assert "From row 25, rows have no time" in err
