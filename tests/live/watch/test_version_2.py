"""A store of version 2, as a release wrote it. Never rewrite that file.

`watch` had come to the middle of row 130 of `readings`, with a webhook that failed. The stream
"known" had had two incidents, was acknowledged and muted. The stream "new" was learning.
"""

import csv
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from tocsin.live.models import Models
from tocsin.live.runtime import Runtime
from tocsin.live.sinks.outbox import Outbox
from tocsin.live.state.store import Store
from tocsin.live.streams.options import Options

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

TESTS = Path(__file__).parents[2]
LINE = "log --key unit --states mode --learn 150 --method gem --false-alarm-period 100 --wait 3h"


def readings():
    """The lines of a long table. Never change them: the store has its place among them."""
    yield "time,unit,tag,value\n"
    with (TESTS / "models/v2/stream.csv").open() as file:
        for number, row in enumerate(csv.DictReader(file)):
            time = row.pop("time")
            if 50 <= number < 55 or number >= 160:
                row["load"] = str(2000 + number)
            yield from (f"{time},known,{tag},{value}\n" for tag, value in row.items())
            yield from (f"{time},new,{tag},{row[tag]}\n" for tag in ("flow", "heat", "mode"))


def models(folder):
    Path(folder).mkdir()
    shutil.copy(TESTS / "models/v2/known.tocsin", folder)
    return folder


@pytest.fixture(autouse=True)
def state(folder):
    shutil.copytree(TESTS / "states/v2/watch", "state")


def test_it_has_its_incidents_their_rows_and_history_and_the_mute():
    with closing(Store("state")) as store:
        runtime = Runtime(Models([models("models")], {}), store, Outbox(store, {}), Options())
        runtime.restore()
        stream = runtime.find("known")
        lasting, over = stream.history.incidents(10, 0, "known")
        assert (over["opened"], over["columns"][0]["name"]) == (50, "load")
        assert 55 <= over["ended"] < over["closed"] < 100
        assert (lasting["opened"], lasting["closed"], stream.incident["opened"]) == (100, None, 100)
        notes = [(entry["action"], entry["note"]) for entry in lasting["history"]]
        assert notes == [("acknowledged", "seal ordered"), ("muted", "")]
        assert stream.seen.record()["muted_until"].startswith("2100-01-01")
        ((_, rows),) = stream.rows(49, 51)
        assert (rows.with_columns(("load",)).values[:, 0] == 2050).tolist() == [False, True]
        runtime.close()


def test_it_goes_on_as_an_unbroken_run_does(run, receiver):
    Path("log").write_bytes("".join(readings()).encode())
    whole = run(f"{LINE} --once", model=models("unbroken"))[0]
    sinks = f"--webhook {receiver.url} --notify {receiver.notify}"
    later = run(f"{LINE} --once --state state {sinks}", model=models("models"))[0]
    assert [event["opened"] for event in whole[:3]] == [50, 50, 100]
    assert any(event.get("superseded") for event in later)
    assert [event["id"] for event in later] == [event["id"] for event in whole[3:]]
    blamed = later[0]["columns"][0]  # as the release that wrote the store had settled it
    assert blamed["name"] == whole[3]["columns"][0]["name"] == "heat"
    assert [blamed["observed"], blamed["expected"]] == pytest.approx([90.634, 75.376], abs=0.005)
    first, closing, *rest = (one for one in receiver.taken if "id" in one)
    assert (closing["opened"], closing["closed"]) == (50, 86)  # it waited in the store as it was
    assert [one["id"] for one in (first, *rest)] == [event["id"] for event in whole[:1] + whole[2:]]
    assert not [one for one in receiver.taken if "known" in one.get("title", "")]
    assert Path("models/new.tocsin").read_bytes() == Path("unbroken/new.tocsin").read_bytes()
