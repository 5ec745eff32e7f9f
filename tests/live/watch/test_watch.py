"""The command on files and pipes."""

import json
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

import tocsin
from tocsin.live.sources import tail
from tocsin.live.sources.gathered import Gathered
from tocsin.live.sources.lines import Lines
from tocsin.live.sources.source import Routing
from tocsin.tables import Reading


@pytest.mark.parametrize("write", ["write_csv", "write_ndjson"])
def test_a_file_gives_the_incidents_of_detect(pump, run, write):
    rows = pump.rows(530)  # a fault that keeps coming back takes longer to close
    getattr(rows, write)("log")
    events, err = run("log --once --events events.jsonl")
    assert pump.without_ids(events) == pump.events(rows)
    assert len(events) == 10
    assert [*map(json.loads, Path("events.jsonl").read_text().splitlines())] == events
    assert "Judged 530 rows: 10 events." in err


@pytest.mark.parametrize("write", ["write_csv", "write_ndjson"])
def test_each_key_has_its_own_monitor(pump, run, write):
    own = {"a/1": pump.rows(300, 1), '<b>"ü': pump.rows(300, 2, every=130)}
    mixed = pl.concat(rows.with_columns(unit=pl.lit(name)) for name, rows in own.items())
    getattr(mixed.sort("time", maintain_order=True), write)("log")
    events = pump.without_ids(run("log --once --key unit")[0])
    for name, rows in own.items():
        assert [event for event in events if event["stream"] == name] == pump.events(rows, name)
    times = [event["closed_time"] or event["opened_time"] for event in events]
    assert times == sorted(times)


@pytest.mark.parametrize("write", ["write_csv", "write_ndjson"])
def test_a_row_without_a_time_takes_that_of_its_own_stream_across_restarts(pump, run, write):
    place = pl.int_range(pl.len())
    holed = pump.rows(100).with_columns(time=pl.when((place < 30) | (place > 70)).then("time"))
    ahead = pump.rows(100, 2, every=None).with_columns(pl.col("time").dt.offset_by("1h"))
    parts = [rows.with_columns(unit=pl.lit(name)) for name, rows in (("a", holed), ("b", ahead))]
    mixed = pl.concat(part[row] for row in range(100) for part in parts)
    events = []
    for count in (70, 200):
        getattr(mixed[:count], write)("log")
        events += run("log --once --key unit --state state")[0]
    with pytest.warns(tocsin.TocsinWarning, match="stands in"):
        assert pump.without_ids(events) == pump.events(holed, "a")
    assert events[0]["opened_time"] == "2024-03-25T10:00:29"


def test_a_rotated_file_without_rows_does_not_hold_up_the_next(pump, run):
    Path("log").write_text("time,flow,pressure,heat\n\n")
    run("log --once --state state")
    Path("log").rename("log.1")
    pump.rows(100).write_csv("log")
    assert pump.without_ids(run("log --once --state state")[0]) == pump.events(pump.rows(100))


def test_a_file_with_its_newest_row_first_is_warned_of(pump, run):
    pump.rows(50).reverse().write_csv("log")
    assert run("log --once")[1].count("Time goes back") == 1


def test_empty_rows_are_no_fault_but_only_bad_ones_are_an_error(pump, run):
    Path("log").write_text(pump.rows(5).write_csv() + ",,,\n;;;;,,,,,\n")
    assert "Judged 5 rows: 0 events" in run("log --once")[1]
    pump.rows(5).write_ndjson("log")
    assert "Every row was skipped" in run("log --once --key unit", status=2)[1]


def test_a_doubtful_time_field_is_told_once(pump, run):
    pump.rows(5).rename({"time": "serviced"}).write_ndjson("log")
    assert run("log --once")[1].count('Times are read from "serviced"') == 1
    assert run("log --once --time sampeld")[1].count('A row has no "sampeld"') == 1


def test_rows_beyond_the_limit_of_streams_or_without_a_key_are_skipped(pump, run):
    pump.rows(4).with_columns(unit=pl.Series(["a", None, "b", "a"])).write_csv("log")
    err = run("log --once --key unit --max-streams 1")[1]
    assert '"b" would be one stream more than 1' in err
    assert "Judged 2 rows, and skipped 2 bad ones" in err


def test_a_pipe_gives_each_event_before_the_next_row(pump, start):
    rows, watch = pump.rows(100), start("- --name pump7")
    expected = pump.events(rows, "pump7")
    lines = rows.write_csv().splitlines(keepends=True)
    stop = expected[0]["opened"] + 2
    watch.write("".join(lines[:stop]))
    watch.until(lambda: watch.events)
    watch.write("oops\n" * 1000 + "".join(lines[stop:]))
    assert watch.end() == 0
    assert pump.without_ids(watch.events) == expected
    assert f'line {stop + 1}: "oops"' in watch.err
    assert "skipped 1,000 bad ones" in watch.err
    assert watch.err.count("\n") < 30


def test_silence_and_its_end_are_reported_once(pump, start):
    lines = pump.rows(30).write_ndjson().splitlines(keepends=True)
    Path("log").write_text("".join(lines[:20]))
    watch = start("log --silence 0.2s --state state")
    watch.until(lambda: watch.events)
    watch.process.terminate()
    assert watch.process.wait() == 143
    assert [(event["event"], event["row"]) for event in watch.events] == [("silent", 20)]
    Path("log").write_text("".join(lines))
    first, watch = watch.events[0], start("log --silence 0.2s --state state")

    def news():
        return [(event["event"], event["row"]) for event in watch.events if event != first]

    assert watch.until(lambda: len(news()) > 1 and news()) == [("resumed", 20), ("silent", 30)]


def test_a_sensor_that_dies_is_told_with_its_stream(pump, run):
    pump.rows(100).with_columns(heat=pl.when(pl.int_range(100) < 10).then("heat")).write_csv("log")
    assert '"east", "heat" stopped giving values at row 10' in run("log --once --name east")[1]


def test_ids_differ_for_other_rows_at_the_same_place(pump, run):
    pump.rows(100, seed=1).drop("time").write_csv("a")
    pump.rows(100, seed=2).drop("time").write_csv("b")
    first, again, other = (run(f"{name} --once")[0][0] for name in "aab")
    assert first["opened"] == other["opened"]
    assert first["id"] == again["id"] != other["id"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lg.csv", "There is no file lg.csv. Did you mean log.csv?"),
        (".", "is a folder"),
        ("pump.tocsin", "is a model"),
        ("log.csv --events log.csv", "is an input"),
        ("log.csv --events absent/events", "folder does not exist"),
        ("log.csv --state log.csv", "needs a folder"),
        ("log.csv --key unit", 'no column "unit"'),
        ("log.csv --key flow", "none of the model's signals"),
        ("log.csv --ignore flow", "cannot be left out"),
        ("log.csv --silence soon", "not a duration"),
        ("log.csv --webhook file:///hook", "--webhook takes"),
        ("log.csv --publish mqtt://127.0.0.1/a/#", "without wildcards"),
        ("ftp://127.0.0.1/rows", "not of the form mqtt://"),
        ("mqtt://127.0.0.1", "not of the form mqtt://"),
        ("mqtt://127.0.0.1/a/#/b", "not a topic filter"),
        ("mqtt://me:secret7/x@127.0.0.1/a", "The address is not of the form"),
        ("mqtt://me:secret@127.0.0.1/a", "Set TOCSIN_MQTT_USERNAME"),
    ],
)
def test_a_mistake_is_named(pump, run, line, message):
    pump.rows(5).write_csv("log.csv")
    err = run(line, status=2)[1]
    assert message in err
    assert "secret" not in err


def test_its_port_has_the_access_rules_of_serve_and_takes_no_rows(pump, run, start, monkeypatch):
    pump.rows(50).write_csv("log")
    assert "needs a token" in run("log --port 0 --host 0.0.0.0", status=2)[1]
    monkeypatch.setenv("TOCSIN_TOKEN", "s3cret")
    watch = start("log --port 0")
    watch.until(lambda: watch.events)
    assert [watch.http.get(path).status_code for path in ("/", "/health")] == [401, 200]
    watch.http.headers["Authorization"] = "Bearer s3cret"
    assert 'tocsin_in_alarm{model="pump",stream="default"} 1' in watch.http.get("/metrics").text
    assert watch.http.post("/streams/default", json=[32, 4, 70]).status_code == 405


@pytest.mark.parametrize("write", ["write_csv", "write_ndjson"])
def test_a_backlog_of_many_streams_is_gathered_into_fewer_batches(pump, run, monkeypatch, write):
    units = {str(number): pump.rows(100, number) for number in range(30)}
    tables = (rows.with_columns(unit=pl.lit(name)) for name, rows in units.items())
    lines = getattr(pl.concat(tables).sort("time", maintain_order=True), write)().splitlines()
    Path("log").write_text("\n".join([*lines[:700], "oops", *lines[700:], ""]))
    whole, batches = run("log --once --key unit")[0], []
    for module in ("tail", "lines"):
        monkeypatch.setattr(f"tocsin.live.sources.{module}.PIECE", 5000)
    monkeypatch.setattr(tail.Tail, "position", lambda _: batches.append(None))
    events, err = run("log --once --key unit --state state")
    assert events == whole
    assert len(events) >= 60
    assert "Judged 3,000 rows, and skipped 1 bad one" in err
    assert len(batches) <= 4 < Path("log").stat().st_size / 5000


def test_a_backlog_is_whole_though_the_models_columns_change_in_it(pump):
    rows, columns = pump.rows(20), ("flow", "heat")
    lines = rows.with_columns(unit=pl.int_range(20) % 2).write_csv().encode().splitlines(True)
    routing = Routing(None, lambda: columns, "unit")
    table, pieces = Lines(routing, Reading(), "log"), [lines[:11], lines[11:]]

    def poll():
        nonlocal columns
        batch = table.feed(b"".join(pieces.pop(0)))
        columns = ("pressure", "flow")
        return replace(batch, behind=True)

    parts = Gathered(SimpleNamespace(poll=poll, ended=False), routing).poll().parts
    flows = [part.rows.with_columns(("flow",)).values.ravel().tolist() for part in parts]
    assert flows == [rows["flow"][start::2].to_list() for start in range(2)]
