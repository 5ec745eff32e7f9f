import json
import resource
import shutil
import sqlite3
import threading
from contextlib import closing, suppress
from pathlib import Path

import httpx
import numpy as np
import pytest

from tocsin.cli import main

TESTS = Path(__file__).parents[2]
OLD_STATE, OLD_MODEL = TESTS / "states/v1/serve", TESTS / "models/v1/auto.tocsin"


def assert_like_detect(server, model, values, answers):
    expected = model.detect(values)
    steps = [step for answer in answers for step in answer["steps"]]
    assert [step["row"] for step in steps] == list(range(len(values)))
    assert [step["statistic"] for step in steps] == expected.statistic.tolist()
    incidents = server.get("/incidents")["incidents"][::-1]
    assert [(one["opened"], one["closed"]) for one in incidents] == [
        (one.opened, one.closed) for one in expected.incidents
    ]
    assert server.stream("pump")["incidents"] == len(incidents) > 0


def refusal(capsys, model, state):
    assert main(["serve", str(model), "--port", "0", "--state", str(state)]) == 2
    return capsys.readouterr().err


@pytest.mark.slow
def test_kills_at_random_moments_lose_nothing_and_double_nothing(start, plant, tmp_path, rng):
    values = plant.values(3000, *((row, row + 130, row % 4) for row in range(50, 3000, 201)))
    batches, answers = [part.tolist() for part in np.split(values, 150)], []

    def post_up_to(server, stop):
        for number in range(len(answers), stop):
            answers.append(server.judge("pump", batches[number], key=str(number)))

    server = start(plant.pump, "--state", tmp_path)
    for _ in range(3):
        post_up_to(server, min(len(answers) + 5, 150))
        killer = threading.Timer(rng.uniform(0, 0.03), server.process.kill)
        killer.start()
        with suppress(httpx.TransportError):
            post_up_to(server, 150)
        killer.join()
        server.kill()
        server = start(plant.pump, "--state", tmp_path)
        assert server.stream("pump")["rows"] - 20 * len(answers) in (0, 20)
        last = len(answers) - 1
        assert server.judge("pump", batches[last], key=str(last)) == answers[last]
    post_up_to(server, 150)
    assert_like_detect(server, plant.model, values, answers)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_full_disk_refuses_rows_until_there_is_room(start, plant, tmp_path, capsys):
    server = start(plant.pump, "--state", tmp_path)
    values = plant.values(300, (120, 160, 0))
    first, second, third = (part.tolist() for part in np.split(values, 3))
    answers = [server.judge("pump", first)]
    before = server.stream("pump")
    # Room for part of a commit.
    size = (tmp_path / "state.sqlite-wal").stat().st_size + 6000
    usual = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, usual[1]))
    for stream in ("pump", "new", "pump"):
        failed = server.post(stream, second, key="second")
        assert (failed.status_code, failed.headers["Retry-After"]) == (503, "5")
    assert server.http.delete("/streams/pump").status_code == 503
    assert server.stream("pump") == before
    assert (server.get("/streams")["total"], server.get("/incidents")["total"]) == (1, 0)
    assert "Rows are being refused" in server.http.get("/").text

    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, usual)
    answers += [server.judge("pump", second, key="second"), server.judge("pump", third)]
    assert_like_detect(server, plant.model, values, answers)
    assert "Rows are being refused" not in server.http.get("/").text
    assert "Another process is using the state" in refusal(capsys, plant.pump, tmp_path)
    assert server.kill().count("Check that its disk has room") == 1


@pytest.fixture
def old_state(tmp_path):
    return shutil.copytree(OLD_STATE, tmp_path / "state")


def test_a_state_of_format_1_opens_whole_under_a_renamed_model(start, old_state, tmp_path):
    """Its exchanges were recorded after it was copied, from the server that had written it."""
    (tmp_path / "new").mkdir()
    renamed = shutil.copy(OLD_MODEL, tmp_path / "new" / "renamed.tocsin")
    server = start(renamed, "--state", old_state, "--silence", "1us")
    recorded = (OLD_STATE / "exchanges.json").read_text(encoding="utf-8")
    for request, answer in json.loads(recorded.replace('"auto"', '"renamed"')):
        assert_within(answer, server.http.request(**request).json())


def assert_within(old, new):
    """A later release may add fields, and another processor may round otherwise."""
    if isinstance(old, dict):
        old, new = [*old.values()], [new[field] for field in old]
    if isinstance(old, list):
        for pair in zip(old, new, strict=True):
            assert_within(*pair)
    else:
        assert new == pytest.approx(old)


def test_a_state_is_refused_if_no_model_is_in_the_place_of_its_own(plant, old_state, capsys):
    line = ["serve", str(plant.pump), str(plant.fan), "--port", "0", "--state", str(old_state)]
    assert main(line) == 2
    assert "belongs to another model" in capsys.readouterr().err


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE states SET bytes = substr(bytes, 1, 100)",
        "DELETE FROM states",
        "UPDATE streams SET statistics = x'00'",
        "UPDATE streams SET alarms = NULL",
    ],
)
def test_a_damaged_state_is_refused(old_state, capsys, damage):
    with closing(sqlite3.connect(old_state / "state.sqlite")) as db, db:
        db.execute(damage)
    assert "is damaged" in refusal(capsys, OLD_MODEL, old_state)
