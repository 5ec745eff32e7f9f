import gzip
import http.client
import json
import select
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest

import tocsin
from tocsin.formats.json_records import incident_record

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

ROW = [0.1, 0.2, 0.3, 0.4]


def without(record, *fields):
    return {field: value for field, value in record.items() if field not in fields}


@pytest.mark.parametrize("form", ["objects", "arrays"])
def test_steps_events_and_incidents_are_those_of_detect(server, plant, name, form):
    values = plant.values(400, (100, 140, 1), (350, 400, 3))
    values[20], values[30, 2] = np.nan, np.nan
    rows, expected = plant.objects(values), plant.model.detect(plant.table(values))
    if form == "arrays":
        rows, expected = [list(row.values())[1:] for row in rows], plant.model.detect(values)
    answers = [server.judge(name, rows[0])]
    answers += [server.judge(name, rows[a:b]) for a, b in pairwise([1, 2, 103, 120, 390, 400])]

    steps = [step for answer in answers for step in answer["steps"]]
    assert [step["row"] for step in steps] == list(range(400))
    assert steps[20]["score"] is steps[20]["p_value"] is None
    for field in ("score", "p_value", "statistic", "in_alarm"):
        found = np.array([step[field] for step in steps], float)
        np.testing.assert_array_equal(found, getattr(expected, field))
    events = [without(event, "id") for answer in answers for event in answer["events"]]
    assert [event["event"] for event in events] == ["opened", "closed", "opened"]
    assert events == [
        {"event": event.kind, "stream": name} | incident_record(event.incident)
        for event in expected.events
    ]
    listed = server.get("/incidents", stream=name)["incidents"]
    assert [
        without(incident, "stream", "received_time", "history") for incident in listed[::-1]
    ] == [incident_record(incident) for incident in expected.incidents]
    assert server.stream(name)["recent"] == expected.statistic[-300:].tolist()


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ([ROW, ROW, [1, 2, "much", 4]], 422, "Row 2 of the batch"),
        ([ROW, [1, 2]], 422, "has 2 values"),
        ({"rows": [ROW]}, 422, "none of the columns"),
        ([], 422, "no rows"),
        (b"", 422, "not whole JSON"),
        (b"[[1, 2, 3, 4], [1,", 422, "not whole JSON"),
        (b"\xff\x00\xfe", 422, "not whole JSON"),
        (b"[" * 100_000, 422, "not whole JSON"),
        (b'{"\\ud800": 1}', 422, "none of the columns"),
        ([ROW] * 10_001, 413, "10,000"),
        (b" " * 1_000_001, 413, "--max-body"),
    ],
    ids=range(11),
)
def test_a_bad_batch_changes_nothing(server, name, body, status, words):
    assert server.post(name, body).status_code == status
    assert server.http.get(server.path(name)).status_code == 404
    server.judge(name, ROW)
    before = server.stream(name)
    refusal = server.post(name, body, key="kept")
    assert refusal.status_code == status
    assert words in refusal.json()["error"]
    assert server.stream(name) == before
    assert server.judge(name, ROW, key="kept")["steps"][0]["row"] == 1


@pytest.mark.parametrize(("size", "status"), [(1_000_000, 200), (1_000_001, 413)])
def test_the_limit_holds_for_a_chunked_body(server, name, size, status):
    body = json.dumps(ROW).encode().ljust(size)
    answer = server.http.post(server.path(name), content=iter([body[:600_000], body[600_000:]]))
    assert "content-length" not in answer.request.headers
    assert answer.status_code == status


def test_a_body_that_breaks_off_is_not_judged(server, name):
    connection = http.client.HTTPConnection("127.0.0.1", server.port)
    connection.request("POST", server.path(name), json.dumps(ROW), {"Content-Length": "100"})
    connection.close()
    assert server.judge(name, ROW)["steps"][0]["row"] == 0


def test_a_retried_batch_counts_once_and_gets_the_same_answer(server, plant, name):
    rows = plant.arrays(50, (20, 50, 0))
    with ThreadPoolExecutor(4) as pool:
        (first,) = set(pool.map(lambda _: server.post(name, rows, key="a").content, range(4)))
    server.judge(name, ROW, key="b")
    assert server.post(name, rows, key="a").content == first
    refusal = server.post(name, rows[1:], key="a")
    assert refusal.status_code == 409
    assert "another body" in refusal.text
    assert server.stream(name)["rows"] == 51
    assert len(server.judge(f"{name}/other", ROW, key="a")["steps"]) == 1


def test_a_key_that_is_empty_or_too_long_is_refused(server, name):
    for key, status in (("", 422), ("k" * 257, 422), ("k" * 256, 200)):
        answer = server.http.post(server.path(name), json=ROW, headers={"Idempotency-Key": key})
        assert answer.status_code == status


def test_a_stream_remembers_its_last_hundred_keys(server, name):
    for key in range(101):
        server.judge(name, ROW, key=str(key))
    assert server.judge(name, ROW, key="1")["steps"][0]["row"] == 1
    assert server.judge(name, ROW, key="0")["steps"][0]["row"] == 101


def test_concurrent_posts_take_turns(server, plant, name):
    batches = np.split(plant.values(2400, (500, 900, 0)), 24)
    with ThreadPoolExecutor(8) as pool:
        answers = [*pool.map(lambda rows: server.judge(name, rows.tolist())["steps"], batches)]
    order = np.argsort([steps[0]["row"] for steps in answers])
    steps = [step for place in order for step in answers[place]]
    expected = plant.model.detect(np.concatenate([batches[place] for place in order]))
    assert [step["row"] for step in steps] == list(range(2400))
    assert [step["statistic"] for step in steps] == expected.statistic.tolist()


def test_a_busy_stream_with_a_queue_holds_up_nothing_else(start, plant):
    server = start(plant.pump, plant.fan)
    server.judge("busy", [0, 0], model="fan")
    refitting = json.dumps(plant.values(10_000)[:, :2].round(2).tolist())
    queue = [http.client.HTTPConnection("127.0.0.1", server.port) for _ in range(50)]
    for connection in queue:
        connection.request("POST", "/streams/busy", refitting)
    for _ in range(3):
        assert server.get("/health") == {"status": "ok"}
        server.judge("other", ROW, model="pump")
    assert server.stream("busy")["rows"] == 1
    assert select.select([connection.sock for connection in queue], [], [], 0)[0] == []
    for connection in queue:
        connection.close()


def test_a_stream_keeps_to_one_of_several_models(guarded, plant, name):
    for query in ({}, {"model": "mill"}):
        refusal = guarded.post(name, ROW, **query)
        assert refusal.status_code == 422
        assert '"pump" and "fan"' in refusal.json()["error"]
    values = plant.values(150, (40, 150, 0))[:, :2]
    guarded.judge(name, values[:10].tolist(), model="fan")
    assert guarded.post(name, ROW, model="pump").status_code == 409
    steps = guarded.judge(name, values[10:].tolist())["steps"]
    expected = tocsin.load(plant.fan).detect(values)
    assert [step["statistic"] for step in steps] == expected.statistic[10:].tolist()
    assert guarded.get("/incidents", stream=name)["incidents"][-1]["accepted"]
    guarded.http.delete(guarded.path(name))
    assert guarded.judge(name, ROW, model="pump")["steps"][0]["row"] == 0


def test_line_protocol_makes_a_row_of_each_time(server, plant, name):
    values = plant.values(60, (40, 60, 1))
    lines = [
        f"plant,host=a {column}={value!r} {(1_744_617_600 + 60 * row) * 10**9}"
        for place, column in enumerate(plant.columns)
        for row, value in enumerate(values[:, place].tolist())
    ]
    answer = server.judge(name, "\n".join(lines).encode())
    assert [step["score"] for step in answer["steps"]] == plant.model.detect(values).score.tolist()
    assert answer["events"][0]["opened_time"].startswith("2025-04-14T08:4")
    refusal = server.post(name, "\n".join([*lines, "plant flow="]).encode())
    assert "is not a whole line" in refusal.json()["error"]


def test_two_series_never_overwrite_each_other(server, plant, name):
    fields = ",".join(f"{column}=1" for column in plant.columns)
    lines = [f"plant,host={host} {fields} {1_744_617_600 * 10**9}" for host in "ab"]
    refusal = server.post(name, "\n".join(lines).encode()).json()["error"]
    assert '"plant,a" and "plant,b" both give "flow"' in refusal
    assert len(server.judge(name, f"plant {fields}\n".encode() * 3)["steps"]) == 3
    assert "gzip" in server.post(name, gzip.compress(lines[0].encode())).json()["error"]
