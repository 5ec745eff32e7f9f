import time
from datetime import datetime

import numpy as np
import pytest

import tocsin
from tocsin.live.service import schema

ROW = [0.1, 0.2, 0.3, 0.4]
NAMES = [
    "a/b",
    "a/b/",
    "/a//b",
    "a%2Fb",
    "..",
    "x/../y",
    "?#&+ ",
    "\\\"'{}",
    "<script>",
    "Süd 泵 🔔",
]


def test_any_printable_name_is_a_stream_of_its_own(server):
    for rows, name in enumerate([*NAMES, "n" * 256], start=1):
        assert server.judge(name, [ROW] * rows)["stream"] == name
    for rows, name in enumerate(NAMES, start=1):
        assert server.stream(name)["rows"] == rows
        assert server.metrics(stream=name, model="pump")["tocsin_rows_total"] == rows
        assert server.http.delete(server.path(name)).status_code == 204


@pytest.mark.parametrize("path", ["", "a%00", "a%0A", "a%0Ab", "%FF", "n" * 257])
def test_other_names_are_refused(server, path):
    before = server.get("/streams")["total"]
    refusal = server.http.post(f"/streams/{path}", json=ROW)
    assert refusal.is_client_error
    assert refusal.json()["error"]
    assert server.get("/streams")["total"] == before


def test_a_reset_stream_starts_afresh(server, plant, name):
    rows = plant.arrays(50, (20, 50, 0))
    first = server.judge(name, rows, key="a")
    assert server.http.delete(server.path(name)).status_code == 204
    assert server.http.delete(server.path(name)).status_code == 404
    assert server.get("/incidents", stream=name) == {"total": 0, "incidents": []}
    assert server.metrics(stream=name, model="pump") == {}
    assert server.judge(name, rows, key="a") == first
    assert server.stream(name)["rows"] == 50


def test_streams_are_listed_by_name_in_pages(server, name):
    for suffix in "cab":
        server.judge(name + suffix, ROW)
    whole = server.get("/streams", limit=1000)
    names = [stream["stream"] for stream in whole["streams"]]
    assert names == sorted(names)
    page = server.get("/streams", limit=2, offset=names.index(name + "b"))
    assert [stream["stream"] for stream in page["streams"]] == [name + "b", name + "c"]
    assert page["total"] == len(names)


def test_a_stream_keeps_its_last_hundred_incidents(server, plant, name):
    values = plant.values(9000, *((start, start + 15, 0) for start in range(65, 9000, 80)))[:-25]
    values[-10:, 1] += 12
    for part in np.array_split(values, 3):
        server.judge(name, part.tolist())
    opened = [incident.opened for incident in plant.model.detect(values).incidents][::-1]

    def listed(**query):
        found = server.get("/incidents", stream=name, **query)
        return found["total"], [incident["opened"] for incident in found["incidents"]]

    assert server.stream(name)["incidents"] == len(opened) > 100
    assert listed(limit=1000) == (100, opened[:100])
    assert listed(open=True) == (1, opened[:1])
    assert listed(open=False, limit=3, offset=2) == (99, opened[3:6])


def test_raised_limits_are_shown_everywhere_and_after_a_restart(start, plant, tmp_path):
    values = plant.values(800)
    values[50::100, 2] = 9
    _, high = plant.model.detect(values).backoff.limits["<b>level</b>"]
    assert 1 < high <= 2
    server = start(plant.pump, "--state", tmp_path)
    server.judge("restless", values.tolist())
    server.judge("calm", plant.arrays(100))

    def check(server):
        assert {one["stream"]: one["backoff"] for one in server.get("/streams")["streams"]} == {
            "calm": {"threshold": 1, "limits": []},
            "restless": {
                "threshold": 1,
                "limits": [{"name": "<b>level</b>", "low": 1, "high": high}],
            },
        }
        assert server.metrics(stream="restless", model="pump")["tocsin_backoff"] == high
        said = f"widened the high limit of &lt;b&gt;level&lt;/b&gt; by {high - 1:.0%}."
        assert said in server.http.get("/?stream=restless").text
        assert "widened" not in server.http.get("/?stream=calm").text
        assert server.http.get("/").text.count("less sensitive") == 1

    check(server)
    server.kill()
    check(start(plant.pump, "--state", tmp_path))


def test_metrics_tell_of_an_incident_an_outage_and_the_last_row(server, plant, name):
    values = plant.values(200, (60, 100, 0))
    values[40:100, 3] = np.nan
    with pytest.warns(tocsin.TocsinWarning, match="stopped giving values"):
        rows, expected = plant.objects(values), plant.model.detect(values[:100])
    before = time.time()
    server.judge(name, rows[:100])
    metrics, stream = server.metrics(stream=name, model="pump"), server.stream(name)
    received = metrics.pop("tocsin_last_row_timestamp_seconds")
    assert before <= received <= time.time()
    assert 0 <= received - datetime.fromisoformat(stream["received_time"]).timestamp() < 0.002
    assert metrics == {
        "tocsin_in_alarm": 1,
        "tocsin_chain_length": 1,
        "tocsin_statistic": expected.statistic[-1],
        "tocsin_threshold": plant.model.threshold,
        "tocsin_backoff": 1,
        "tocsin_sensor_outages": 1,
        "tocsin_muted": 0,
        "tocsin_stray_times_total": 0,
        "tocsin_learning": 0,
        "tocsin_judging": 1,
        "tocsin_stopped": 0,
        "tocsin_settling": 0,
        "tocsin_levels_known": 1,
        "tocsin_severity": expected.incidents[-1].severity,
        "tocsin_late_rows_total": 0,
        "tocsin_rows_total": 100,
        "tocsin_incidents_total": 1,
    }
    assert [(o["column"], o["kind"], o["start"]) for o in stream["outages"]] == [
        ("current", "missing", 40)
    ]
    server.judge(name, rows[100:])
    metrics = server.metrics(stream=name, model="pump")
    assert metrics["tocsin_in_alarm"] == metrics["tocsin_sensor_outages"] == 0
    assert server.metrics()["tocsin_streams"] == server.get("/streams")["total"]


def test_a_stream_is_silent_after_the_given_time(server, guarded, name):
    for each in (server, guarded):
        each.judge(name, ROW, model="pump")
    assert (server.stream(name)["silent"], guarded.stream(name)["silent"]) == (False, True)


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/streams?limit=1001", 422),
        ("GET", f"/incidents?offset={10**30}", 422),
        ("GET", "/docs", 404),
        ("PUT", "/streams/a", 405),
    ],
)
def test_refusals_have_one_form_and_are_counted(server, method, path, status):
    before = server.metrics(status=str(status))["tocsin_refusals_total"]
    refusal = server.http.request(method, path)
    assert (refusal.status_code, [*refusal.json()]) == (status, ["error"])
    assert server.metrics(status=str(status))["tocsin_refusals_total"] == before + 1


def test_openapi_describes_every_field_of_every_answer(server, plant, name):
    document = server.get("/openapi.json")
    values = plant.values(100, (20, 40, 0))
    values[50:, 1] = np.nan
    answers = {("/streams/{stream}", "post"): server.post(name, plant.objects(values))}
    for path in document["paths"].keys() - {"/metrics", "/metrics/signals", "/backup"}:
        if path.startswith("/controls/"):
            continue
        answers[path, "get"] = server.http.get(path.format(stream=name))
    assert len(answers) == 7
    for (path, method), answer in answers.items():
        content = document["paths"][path][method]["responses"]["200"]["content"]
        shape = getattr(schema, content["application/json"]["schema"]["$ref"].split("/")[-1])
        shape.model_validate_json(answer.content, strict=True, extra="forbid")
    for shape in document["components"]["schemas"].values():
        assert all(field["description"] for field in shape["properties"].values())
    assert answers["/models", "get"].json() == {
        "models": [{"model": "pump", "columns": list(plant.columns)}]
    }
