"""Nothing lost and nothing doubled, with --state."""

import json
import resource
import shutil
import signal
import sqlite3
import subprocess
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tocsin
from tocsin.live.sinks.files import EventFile, Output

TESTS = Path(__file__).parents[2]
EVENTS = Path("events.jsonl")
KEPT = "log --state state --events events.jsonl"


def unbroken(run, content, options=""):
    Path("whole").write_bytes(content)
    run(f"whole --once --events whole.jsonl {options}")
    return Path("whole.jsonl").read_bytes()


def size(path):
    return path.stat().st_size if path.exists() else 0


@pytest.mark.parametrize("adapt", [None, 100])
@pytest.mark.slow
def test_kills_at_random_moments_leave_the_events_of_an_unbroken_run(pump, run, start, adapt):
    tocsin.fit(pump.rows(600, seed=0, every=None), 1000, "gem", adapt=adapt).save("pump.tocsin")
    units = (pump.rows(3000, seed, every=250).with_columns(unit=seed) for seed in (1, 2))
    content = pl.concat(units).sort("time", maintain_order=True).write_csv().encode()
    expected, rng = unbroken(run, content, "--key unit"), np.random.default_rng(adapt or 0)

    def write(part):
        """In pieces that end anywhere."""
        with Path("log").open("ab", buffering=0) as log:
            for piece in np.array_split(np.frombuffer(part, np.uint8), 60):
                log.write(piece.tobytes())
                time.sleep(0.003)

    lines = content.splitlines(keepends=True)
    for turn, first in enumerate(range(0, 6001, 1501)):
        if turn:
            Path("log").rename(f"log.{turn}")
        before = size(EVENTS)
        Path("log").write_bytes(b"".join(lines[first : first + 300]))
        watch = start(f"{KEPT} --key unit")
        watch.until(lambda before=before: size(EVENTS) > before)
        writer = threading.Thread(target=write, args=[b"".join(lines[first + 300 : first + 1501])])
        writer.start()
        time.sleep(rng.uniform(0, 0.2))
        watch.kill()
        writer.join()
    run(f"{KEPT} --key unit --once")
    assert EVENTS.read_bytes() == expected
    assert expected.count(b"\n") > 40


def test_a_write_cut_short_at_any_byte_is_completed():
    lines = '{"id": "a"}\n{"id": "b"}\n'
    for written in range(len(lines) + 1):
        EVENTS.write_text('{"id": "old"}\n' + lines[:written])
        sink = EventFile(str(EVENTS))
        sink.is_repeat = True
        sink.send(lines.splitlines())
        assert EVENTS.read_text() == '{"id": "old"}\n' + lines


@pytest.mark.parametrize(
    ("full", "message"), [("state", "Cannot keep the state"), ("events", "Cannot write the events")]
)
def test_a_full_disk_stops_the_watch_and_loses_nothing(pump, run, start, full, message):
    content = pump.rows(10_000).write_csv().encode()
    expected = unbroken(run, content)
    Path("log").write_bytes(content[:10_000])
    earlier = b"{}\n" * 333_000 if full == "events" else b""
    EVENTS.write_bytes(earlier)
    run(f"{KEPT} --once")
    Path("log").write_bytes(content)
    room = 1_020_000 if full == "events" else 60_000

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    watch = start(KEPT, preexec_fn=limit, stdout=subprocess.DEVNULL)
    assert watch.end() == 2
    assert message in watch.err
    assert "Traceback" not in watch.err
    assert size(EVENTS) < len(earlier + expected)
    run(f"{KEPT} --once")
    assert EVENTS.read_bytes() == earlier + expected


def test_a_signal_just_after_a_commit_leaves_the_file_of_events_complete(pump, run, monkeypatch):
    expected = unbroken(run, pump.rows(200).write_csv().encode())
    monkeypatch.setattr(Output, "send", lambda *_: signal.raise_signal(signal.SIGTERM))
    run(f"whole --events {EVENTS}", status=143)
    assert EVENTS.read_bytes() == expected


def test_a_second_process_is_turned_away(pump, run, start):
    pump.rows(50).write_csv("log")
    watch = start(KEPT)
    watch.until(lambda: size(EVENTS))
    assert "Another process is using the state" in run(KEPT, status=2)[1]
    pump.rows(100).write_csv("longer")
    Path("longer").replace("log")
    assert watch.until(lambda: watch.events[1:])[0]["event"] == "closed"


def test_a_state_is_refused_and_left_whole_for_another_reading(pump, run):
    pump.rows(50).write_csv("log")
    run(f"{KEPT} --once")
    assert "another --decimal" in run(f"{KEPT} --decimal ,", status=2)[1]
    assert 'no stream "east"' in run(f"{KEPT} --name east", status=2)[1]
    pump.rows(100).write_csv("log")
    assert pump.without_ids(run(f"{KEPT} --once")[0]) == pump.events(pump.rows(100))[1:]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("UPDATE states SET bytes = substr(bytes, 2)", "damaged"),
        ("UPDATE states SET bytes = 7", "damaged"),
        ("UPDATE notes SET value = '{' WHERE name = 'file'", "damaged"),
        ("UPDATE notes SET value = '[1]' WHERE name = 'file'", "damaged"),
        ("UPDATE notes SET value = replace(value, '[1, 2, 3]', '[1, 2, 9]')", "damaged"),
        ("UPDATE streams SET learning = '[]'", "damaged"),
        ("DROP TABLE states", "damaged"),
        ("PRAGMA application_id = 1", "not Tocsin's"),
        ("PRAGMA user_version = 4", "Upgrade Tocsin"),
    ],
)
def test_a_state_that_cannot_be_used_is_named(pump, run, damage, message):
    pump.rows(50).write_csv("log")
    run(f"{KEPT} --once")
    with closing(sqlite3.connect("state/state.sqlite", isolation_level=None)) as db:
        db.execute(damage)
    assert message in run(f"{KEPT} --once", status=2)[1]


def test_a_version_1_state_goes_on_in_mid_incident_and_mid_line(run):
    shutil.copytree(TESTS / "states/v1/watch", "state")
    shutil.copy(TESTS / "models/v1/stream.csv", "log")
    model = TESTS / "models/v1/auto.tocsin"
    whole = run("log --once", model=model)[0]
    run(f"{KEPT} --once", model=model)
    waited, *later = map(json.loads, EVENTS.read_text().splitlines())
    assert [event["id"] for event in (waited, *later)] == [event["id"] for event in whole]
    blamed = later[0]["columns"][0]  # as the release that wrote the state had settled it
    assert blamed["name"] == whole[1]["columns"][0]["name"] == "current"
    figures = [blamed[name] for name in ("share", "observed", "expected")]
    assert figures == pytest.approx([0.408, 14.164, 4.94], abs=0.005)
