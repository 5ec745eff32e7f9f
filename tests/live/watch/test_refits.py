"""A model's file is replaced, between runs or during one."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest

import tocsin
from tocsin.formats.json_records import incident_record

TESTS = Path(__file__).parents[2]
KEPT = "log --once --state state"


@pytest.fixture(scope="module")
def newer(pump):
    return tocsin.fit(pump.rows(1000, seed=5, every=None), 1000)


def events_from(model, rows, first, stream="default"):
    """Those of a fresh monitor, whose rows are numbered on from `first`."""
    found = model.monitor(first_row=first).update_many(rows[first:]).events
    return [{"event": e.kind, "stream": stream} | incident_record(e.incident) for e in found]


def assert_closed_by_refit(event, opening, row):
    assert (event["event"], event["closed"], event["refitted"]) == ("closed", row, True)
    assert (event["stream"], event["opened"]) == (opening["stream"], opening["opened"])


def test_a_restart_takes_up_the_new_model_and_closes_the_open_incident(pump, newer, run):
    rows = pump.rows(400)
    rows[:150].write_csv("log")
    *_, opening = run(KEPT)[0]
    newer.save("pump.tocsin")
    rows.write_csv("log")
    closing, *later = run(KEPT)[0]
    assert_closed_by_refit(closing, opening, 150)
    assert closing["columns"][0]["name"] == "flow"
    assert pump.without_ids(later) == events_from(newer, rows, 150) != []
    assert run(KEPT)[0] == []


def test_the_same_model_in_a_new_file_changes_nothing(pump, start):
    rows, watch = pump.rows(100), start("-")
    watch.write(rows[:50].write_csv())
    watch.until(lambda: watch.events)
    pump.model.save("pump.tocsin")
    watch.write(rows[50:].write_csv(include_header=False))
    assert watch.end() == 0
    assert pump.without_ids(watch.events) == pump.events(rows)


def test_a_running_watch_takes_up_one_streams_model_and_leaves_the_other(pump, newer, start):
    Path("models").mkdir()
    for name in "ab":
        pump.model.save(f"models/{name}.tocsin")
    rows = pump.rows(300)
    both = pl.concat(rows.with_columns(unit=pl.lit(n)) for n in "ab").sort("time", "unit")
    watch = start("- --key unit --port 0", model="models")
    watch.write(both[:100].write_csv())
    watch.until(lambda: watch.stream("b").get("rows") == 50)
    newer.save("models/a.tocsin")
    watch.until(lambda: len(watch.events) == 3)  # with no further row
    watch.write(both[100:].write_csv(include_header=False))
    watch.until(lambda: watch.stream("b")["rows"] == 300)
    *_, first = watch.http.get("/incidents?stream=a").json()["incidents"]
    assert watch.end() == 0
    a, b = ([e for e in pump.without_ids(watch.events) if e["stream"] == name] for name in "ab")
    assert_closed_by_refit(a[1], a[0], 50)
    assert a[2:] == events_from(newer, rows, 50, "a")
    assert b == pump.events(rows, "b")
    assert (first["closed"], first["history"][0]["action"]) == (50, "refitted")


def test_a_damaged_file_leaves_the_old_model_running_also_after_a_restart(pump, run, start):
    rows = pump.rows(300)
    rows[:50].write_csv("log")
    watch = start("log --state state --events events --port 0")
    watch.until(lambda: watch.events)
    Path("pump.tocsin").write_bytes(Path("pump.tocsin").read_bytes()[:2000])
    watch.until(lambda: "The model that was there before goes on" in watch.err)
    with Path("log").open("a") as log:
        log.write(rows[50:150].write_csv(include_header=False))
    watch.until(lambda: len(watch.events) == 3)
    assert "there before goes on" in watch.http.get("/").text
    watch.kill()
    rows.write_csv("log")
    assert "there before goes on" in run(f"{KEPT} --events events")[1]
    found = [*map(json.loads, Path("events").read_text().splitlines())]
    assert pump.without_ids(found) == pump.events(rows)


@pytest.mark.parametrize("form", ["csv", "ndjson"])
@pytest.mark.parametrize("grows", [False, True])
def test_a_new_model_may_have_other_columns(pump, run, form, grows):
    normal, rows = pump.rows(1000, seed=5, every=None), pump.rows(300)
    narrow = tocsin.fit(normal.select("time", "heat", "flow"), 1000)
    first, second = (narrow, pump.model) if grows else (pump.model, narrow)
    for model, part in ((first, rows[:100]), (second, rows)):
        model.save("pump.tocsin")
        getattr(part, f"write_{form}")("log")
        events = run(KEPT)[0]
    assert pump.without_ids(events) == events_from(second, rows, 100) != []


def test_a_version_1_state_can_meet_a_new_model_at_once(run):
    shutil.copytree(TESTS / "states/v1/watch", "state")
    shutil.copy(TESTS / "models/v1/stream.csv", "log")
    run(f"{KEPT} --events events", model=TESTS / "models/v1/gem.tocsin")
    opening, closing, *_ = map(json.loads, Path("events").read_text().splitlines())
    assert_closed_by_refit(closing, opening, closing["closed"])
    assert opening["opened"] < closing["closed"] < len(pl.read_csv("log"))
