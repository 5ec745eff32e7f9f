"""What a worker makes of each kind of message and model."""

import base64
import re
import shutil
from pathlib import Path

import pytest

from .plant import in_turns

DOCS = Path(__file__).parents[2] / "docs"


def test_bad_messages_become_dead_letters_and_cost_no_row(fleet, plant):
    rows = plant.rows(80, 1, slice(30, 50))
    bad = {
        "not whole JSON": ("pump", '{"flow": 1'),
        "not a number": ("pump", {"flow": "high"}),
        "none of the columns": ("pump", {"speed": 3}),
        "has 2 values": ("pump", "[1, 2]"),
        "no key": (None, rows[0]),
        "cannot name a stream. A name": ("a\nb", rows[0]),
        "not text in UTF-8": (b"\xff", b"\xfe" * 200_000),
    }
    fleet.create(2, config={})  # the worker makes the other topics
    worker = fleet.start(plant.file)
    fleet.send([*(("pump", row) for row in rows[:35]), *bad.values()])
    fleet.send(("pump", row) for row in rows[35:])
    fleet.finish()
    assert fleet.events() == {"pump": plant.events(rows)}

    letters = fleet.records(fleet.dead_letters)
    found = {words: next(x for x in letters if words in x["reason"]) for words in bad}
    assert len(letters) == len(bad)
    torn = found["not whole JSON"]
    assert (torn["topic"], torn["key"], torn["value"]) == (fleet.input, *bad["not whole JSON"])
    sent = {(m.partition(), m.offset()): m.value() for m in fleet.messages(fleet.input)}
    assert sent[torn["partition"], torn["offset"]] == torn["value"].encode()
    binary = found["not text in UTF-8"]
    assert (base64.b64decode(binary["key_base64"]), binary["value_size"]) == (b"\xff", 200_000)
    assert "Traceback" not in worker.log


def test_each_key_has_its_model_and_its_rows_count_on_when_that_changes(fleet, plant, other_plant):
    models = fleet.folder / "models"
    models.mkdir()
    for name, file in {"a%2Fb": other_plant, "new": plant, "same": plant, "gone": plant}.items():
        shutil.copy(file.file, models / f"{name}.tocsin")
    shutil.copy(plant.file, fleet.folder / "outside.tocsin")
    keys = ["a/b", "new", "same", "gone", "late", "../outside"]
    streams = {key: plant.rows(100, seed, slice(60, 80)) for seed, key in enumerate(keys, 20)}
    fleet.create_all(partitions=1)
    worker = fleet.start(models)
    fleet.send(in_turns(streams, 0, 5))
    fleet.finish()
    for name, file in {"new": other_plant, "same": plant, "late": plant}.items():
        shutil.copy(file.file, models / f"{name}.tocsin")
    fleet.send([("gone", None), *in_turns(streams, 5)])
    fleet.finish()

    assert fleet.events() == {
        "a/b": other_plant.events(streams["a/b"]),
        "new": other_plant.events(streams["new"][5:], first_row=5),
        "same": plant.events(streams["same"]),
        "gone": plant.events(streams["gone"][5:]),
        "late": plant.events(streams["late"][5:]),
    }
    letters = fleet.records(fleet.dead_letters)
    assert sorted(x["key"] for x in letters) == ["../outside"] * 100 + ["late"] * 5
    assert all("has no model" in letter["reason"] for letter in letters)
    assert re.findall(r'"(\w+)" goes on with its new model', worker.log) == ["new"]
    assert worker.log.count("A dead letter") == 5


@pytest.mark.parametrize(("form", "bad"), [("bytes", "hello"), ("json", {"flow": "high"})])
def test_the_docs_own_application_runs(fleet, plant, form, bad):
    (program,) = re.findall(r"```py\n(.*?)```", (DOCS / "fleet.md").read_text(), re.DOTALL)
    names = {"kafka:9092": fleet.broker, "pumps": fleet.group, "pump.tocsin": plant.file}
    names["bytes"] = form
    for name, own in (names | {"readings": fleet.input, "incidents": fleet.output}).items():
        program = program.replace(f'"{name}"', repr(str(own)))
    rows = plant.rows(80, 2, slice(30, 50))
    fleet.create_all(partitions=1)
    worker = fleet.run("-uc", program)
    fleet.send(("pump", row) for row in [bad, *rows])
    fleet.finish()
    assert fleet.events() == {"pump": [e for e in plant.events(rows) if e["event"] == "opened"]}
    assert worker.log.count("'reason'") == 1
