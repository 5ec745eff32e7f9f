"""What `serve` shares with `watch`: sinks, new models, learning, and late rows."""

import json
import shutil
from contextlib import closing

import pytest

import tocsin
from tocsin.live.limits import Refusal
from tocsin.live.models import Models
from tocsin.live.runtime import Runtime
from tocsin.live.sinks.outbox import Outbox
from tocsin.live.state.store import Store
from tocsin.live.streams.options import Options


def test_events_go_to_every_sink(start, plant, receiver, tmp_path, until):
    file = tmp_path / "events"
    sinks = ["--events", file, "--webhook", receiver.url, "--notify", receiver.notify]
    server = start(plant.pump, *sinks)
    events = server.judge("pump", plant.arrays(100, (20, 40, 0)))["events"]
    until(lambda: len(receiver.taken) == 4 and file.read_text().count("\n") == 2)
    assert [one for one in receiver.taken if "event" in one] == events
    assert [*map(json.loads, file.read_text().splitlines())] == events
    assert all(one["message"].endswith("/?stream=pump") for one in receiver.taken if "title" in one)


def test_a_refit_keeps_rows_keys_and_history_and_leaves_other_models_alone(start, plant, tmp_path):
    own, faulty = shutil.copy(plant.pump, tmp_path), plant.values(60, (40, 60, 0))
    line = own, plant.fan, "--state", tmp_path / "state"
    server = start(*line)
    first = server.judge("a", faulty.tolist(), key="1", model="pump")
    server.judge("b", faulty[:, :2].tolist(), model="fan")
    before = server.stream("b")
    server.kill()
    (newer := tocsin.fit(plant.table(plant.values(700, seed=7)), 1000)).save(own)
    server = start(*line)
    assert server.stream("b") == before
    assert server.judge("a", faulty.tolist(), key="1") == first
    answer = server.judge("a", plant.arrays(10))
    (closing,) = answer["events"]
    assert (closing["opened"], closing["closed"]) == (first["events"][0]["opened"], 60)
    assert [step["row"] for step in answer["steps"]] == list(range(60, 70))
    expected = newer.detect(plant.values(10)).p_value.tolist()
    assert [step["p_value"] for step in answer["steps"]] == expected
    assert server.get("/incidents", stream="a")["incidents"][0]["refitted"]


def test_a_new_stream_learns_through_a_kill_and_late_rows_are_dropped(
    start, plant, tmp_path, until
):
    line = tmp_path / "models", "--learn", 400, "--drop-late"
    rows = plant.objects(plant.values(500, (450, 500, 1)))
    server = start(*line)
    assert {step["p_value"] for step in server.judge("hall/1", rows[:300])["steps"]} == {None}
    server.kill()
    server = start(*line)
    answer = server.judge("hall/1", rows[:-1])
    assert (answer["late"], answer["steps"][0]["row"]) == (300, 300)
    until(lambda: server.stream("hall/1")["in_alarm"])
    (opening,) = server.judge("hall/1", rows[-1])["events"]
    assert (opening["onset"], opening["columns"][0]["name"]) == (
        pytest.approx(450, abs=3),
        "pressure",
    )
    assert tocsin.load(tmp_path / "models/hall%2F1.tocsin").columns == plant.columns
    assert server.metrics(stream="hall/1", model="hall/1")["tocsin_late_rows_total"] == 300


def test_a_change_that_waited_does_not_bring_a_forgotten_stream_back(plant):
    with closing(Store(None)) as store:
        options = Options(has_clients=True)
        runtime = Runtime(Models([str(plant.pump)], {}), store, Outbox(store, {}), options)
        with runtime.changing([stream := runtime.stream("a")]):
            stream.follow_model()
        runtime.forget("a")
        with runtime.changing(due := [stream], wait=False):
            assert due == []
        with pytest.raises(Refusal, match="just been reset"), runtime.changing([stream]):
            pass
        assert store.execute("SELECT stream FROM streams") == []
        runtime.close()
