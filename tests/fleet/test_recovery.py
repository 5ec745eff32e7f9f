"""Workers come, go and are killed, and each key's events are still those of `detect`."""

import base64
import json
import re
import shutil
import signal
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

import tocsin
from tocsin.live.fleet.saved import HEAD, read

from .harness import Fleet
from .plant import in_turns

TESTS = Path(__file__).parents[1]


def test_two_workers_give_the_events_of_detect_though_one_is_killed(fleet, plant):
    streams = {f"pump-{n}": plant.rows(90, 100 + n, slice(20 + n % 20, 65)) for n in range(100)}
    expected = {key: plant.events(rows) for key, rows in streams.items()}
    fleet.create_all(partitions=4)
    first = fleet.start_holding(plant.file)
    fleet.send(in_turns(streams, 0, 10))
    fleet.finish()
    second = fleet.start_holding(plant.file)
    fleet.send(in_turns(streams, 10, 30))
    fleet.finish()
    assert len(second.partitions) == 2

    # Its last events have left, and the rows that gave them are not yet committed.
    fleet.send(in_turns(streams, 30, 60))
    fleet.until(lambda: len(fleet.events()) == len(streams))
    first.kill()
    first.wait()
    fleet.send(in_turns(streams, 60))
    fleet.finish()
    assert len(second.partitions) == 4
    assert fleet.events() == expected


def test_a_state_larger_than_a_message_is_recovered_onto_an_empty_disk(fleet, drifting_plant):
    plant = drifting_plant
    rows = plant.rows(900, 7, slice(380, 420))
    expected = plant.events(rows)
    assert any(event["opened"] < 400 < (event["closed"] or 0) for event in expected)
    fleet.create_all(partitions=1)
    for part in (rows[:400], rows[400:]):
        worker = fleet.start(plant.file)
        fleet.send(("pump", row) for row in part)
        fleet.finish()
        worker.kill()
        worker.wait()
    assert fleet.events() == {"pump": expected}
    assert sum(len(message.value() or b"") for message in fleet.messages(fleet.changelog)) > 2**20


def test_rows_whose_offsets_were_not_committed_count_once_and_repeat_their_ids(fleet, plant):
    rows = plant.rows(100, 3, slice(30, 50))
    fleet.create_all(partitions=1)
    for crashed in (True, False):
        worker = fleet.start(plant.file)
        fleet.send(("pump", row) for row in (rows[:40] if crashed else rows[40:]))
        fleet.finish()
        worker.terminate()
        assert worker.wait() == 0
        if crashed:
            fleet.commit(0)
    assert fleet.events() == {"pump": plant.events(rows)}
    assert len(fleet.records(fleet.output)) > len(plant.events(rows))


def resumed(broker, folder, version, name):
    """The events and the monitor of a worker that goes on from a release's changelog."""
    saved = json.loads((TESTS / f"states/{version}/fleet/changelog.json").read_text())
    model = TESTS / f"models/{version}/{name}.tocsin"
    rows = pl.read_csv(model.with_name("stream.csv"))
    with ExitStack() as undo:
        fleet = Fleet(broker, folder, undo, name=version)
        fleet.create_all(partitions=1)
        fleet.send(("pump", row) for row in rows.to_dicts())
        fleet.commit(saved["offset"])
        fleet.copy(
            fleet.changelog,
            [m | {"value": base64.b64decode(m["value"])} for m in saved["messages"]],
        )
        fleet.start(model)
        fleet.finish()
        latest = {message.key(): message.value() for message in fleet.messages(fleet.changelog)}
        events = fleet.events().get("pump", [])
    store = SimpleNamespace(get_bytes=lambda name, *_: latest.get(f'pump|"{name}"'.encode()))
    monitor = tocsin.load(model).monitor(state=read(store, store.get_bytes(HEAD)).state)
    assert monitor.next_row == len(rows)
    return events, monitor


def test_a_version_1_changelog_goes_on_in_mid_incident(broker, tmp_path):
    (first, *_), _ = resumed(broker, tmp_path, "v1", "adapt")
    assert (first["event"], first["opened"]) == ("closed", 38)


def test_a_version_2_changelog_goes_on_in_mid_incident(broker, tmp_path):
    events, monitor = resumed(broker, tmp_path, "v2", "shifts")
    assert (events, monitor.incident.opened, monitor.incident.columns[0].name) == ([], 102, "heat")


@pytest.mark.parametrize("is_busy", [True, False], ids=["busy", "idle"])
def test_a_worker_that_wakes_past_its_session_undoes_nothing_and_goes_on(fleet, plant, is_busy):
    rows = plant.rows(150, 3, slice(30, 60))
    rows[120:] = plant.rows(150, 3, slice(120, 135))[120:]
    fleet.create_all(partitions=1)
    paused = fleet.start(plant.file)
    fleet.send(("pump", row) for row in rows[:10])
    fleet.finish()
    fleet.send(("pump", row) for row in rows[10:40])
    fleet.until(fleet.events if is_busy else lambda: fleet.committed() == {0: 40})
    paused.send_signal(signal.SIGSTOP)
    assert fleet.committed() == {0: 10 if is_busy else 40}

    owner = fleet.start(plant.file)
    fleet.send(("pump", row) for row in rows[40:100])
    fleet.finish()
    owner.terminate()  # first, since Tansu keeps a leader that leaves during a rebalance
    assert owner.wait() == 0
    paused.send_signal(signal.SIGCONT)
    fleet.until(lambda: re.search("taken over|session was lost", paused.log))
    fleet.send(("pump", row) for row in rows[100:])
    fleet.finish()
    assert fleet.events() == {"pump": plant.events(rows)}


def test_a_recovery_passes_over_an_old_state_that_was_written_late(fleet, plant):
    """As by a worker that was paused just after it had checked that it was the owner."""
    rows, old = plant.rows(150, 3, slice(30, 60)), None
    fleet.create_all(partitions=1)
    worker = fleet.start(plant.file)
    for part in (rows[:40], rows[40:100]):
        fleet.send(("pump", row) for row in part)
        fleet.finish()
        old = old or fleet.messages(fleet.changelog)
    worker.terminate()
    worker.wait()
    fleet.copy(
        fleet.changelog, [{"key": m.key(), "value": m.value(), "headers": m.headers()} for m in old]
    )
    fleet.start(plant.file)
    fleet.send(("pump", row) for row in rows[100:])
    fleet.finish()
    assert fleet.events() == {"pump": plant.events(rows)}


def test_a_new_model_closes_the_open_incident_and_late_rows_are_dropped(fleet, plant, other_plant):
    rows, model = plant.rows(100, 3, slice(30, 70)), shutil.copy(plant.file, fleet.folder)
    fleet.create_all(partitions=1)
    fleet.start(model, "--drop-late")
    fleet.send(("pump", row) for row in rows[:50])
    fleet.finish()
    other_plant.model.save(model)
    fleet.send(("pump", row) for row in rows)
    fleet.finish()
    *before, closing = fleet.events()["pump"][: len(plant.events(rows[:50])) + 1]
    assert before == plant.events(rows[:50])
    assert (closing["event"], closing["opened"]) == ("closed", before[-1]["opened"])
    assert (closing["closed"], closing["refitted"]) == (50, True)
    assert fleet.events()["pump"][len(before) + 1 :] == other_plant.events(rows[50:], first_row=50)
