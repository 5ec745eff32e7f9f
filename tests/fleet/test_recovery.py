"""Workers come, go and are killed, and each key's events are still those of `detect`."""

import base64
import json
from contextlib import ExitStack
from pathlib import Path

import polars as pl

import tocsin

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


def test_a_version_1_changelog_goes_on_in_mid_incident(broker, tmp_path):
    saved = json.loads((TESTS / "states/v1/fleet/changelog.json").read_text())
    model, rows = TESTS / "models/v1/adapt.tocsin", pl.read_csv(TESTS / "models/v1/stream.csv")
    with ExitStack() as undo:
        fleet = Fleet(broker, tmp_path, undo, name="v1")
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
    state = b"".join(latest.get(f'pump|"tocsin/{n}"'.encode()) or b"" for n in range(len(latest)))
    monitor = tocsin.load(model).monitor(state=state)
    assert (monitor.next_row, monitor.incident.opened) == (len(rows), 38)
