"""MQTT messages that are not one row each, from Mosquitto."""

import json
import time
from pathlib import Path

import polars as pl
import pytest

import tocsin

from . import test_mqtt
from .test_mqtt import subscribed

broker = test_mqtt.broker
pytestmark = [
    test_mqtt.pytestmark,
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning"),
]


def records(rows):
    return rows.with_columns(pl.col("time").dt.epoch("s")).to_dicts()


def sensors(row, payload, topic="hall/pump1/{}"):
    return [(topic.format(n), json.dumps(payload(n, v))) for n, v in row.items() if n != "time"]


def metric(row, *names, **tags):
    fields = {name: row[name] for name in names}
    return {
        "fields": fields,
        "name": "modbus",
        "tags": {"host": "edge", **tags},
        "timestamp": row["time"],
    }


# For each layout: its options, its stream, and the messages of a row.
LAYOUTS = {
    "stamped values": (
        "", "hall/pump1",
        lambda r: sensors(r, lambda _, v: {"value": v, "timestamp": 1000 * r["time"], "unit": "x"}),
    ),
    "named values": (
        "", "hall/pump1",
        lambda r: sensors(r, lambda n, v: {"tag": n, "value": v, "time": r["time"]}, "hall/pump1"),
    ),
    "renamed topics": (
        " ".join(f"--rename {n}/state=p/{n}" for n in ("flow", "pressure", "heat")), "p",
        lambda r: sensors(r, lambda _, v: {"value": str(v), "ts": r["time"]}, "{}/state"),
    ),
    "a gateway's list": (
        "", "gateway",
        lambda r: [("gateway", json.dumps({"timestamp": 0, "values": [
            {"id": n, "v": v, "q": True, "t": 1000 * r["time"]} for n, v in r.items() if n != "time"
        ]}))],
    ),
    "Telegraf": (
        "", "edge",
        lambda r: [
            ("telegraf/edge/modbus", json.dumps(metric(r, *names, type=kind)))
            for kind, names in {"holding": ["flow"], "input": ["pressure", "heat"]}.items()
        ],
    ),
    "Telegraf, batched": (
        "--key name", "pump 7",
        lambda r: [("telegraf", json.dumps({"metrics": [
            metric(r, "flow", name="pump 7"), metric(r, "pressure", "heat", name="pump 7")
        ]}))],
    ),
    "arrays of rows": ("", "pumps/a", lambda r: [("pumps/a", json.dumps([r]))]),
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_incidents_of_its_rows(pump, broker, start, layout):
    options, stream, messages = LAYOUTS[layout]
    rows = pump.rows(205).with_columns(pl.col("time").dt.replace_time_zone("UTC"))
    expected = pump.events(rows[:142], stream)  # which the later readings close, and no clock
    watch = subscribed(start(f"{broker.start().url}/# {options} --wait 1min"))
    broker.publish([message for row in records(rows) for message in messages(row)])
    watch.until(lambda: len(watch.events) >= len(expected))
    assert pump.without_ids(watch.events[: len(expected)]) == expected
    assert "Warning" not in watch.err


def test_bare_values_need_no_option_and_a_retained_one_stands(pump, broker, start):
    def quick(count, **how):
        rows = pump.rows(count, **how).with_columns(running=pl.int_range(pl.len()) // 300 % 4 < 3)
        return rows.with_columns(time=pl.from_epoch(100 * pl.int_range(pl.len()) + 10**12, "ms"))

    tocsin.fit(quick(2400, every=None)).save("pump.tocsin")
    broker.start().publish([("hall/pump1/running", "ON"), ("hall/pump1/info", "{")], retain=True)
    watch = subscribed(start(f"{broker.url}/hall/# --outages --wait 200ms --port 0"))
    rows = quick(3000, every=None).drop("running").iter_rows(named=True)

    def send(fall):
        """Rows are made by the times of arrival, so how many it takes depends on the machine."""
        row = next(rows)
        broker.publish(sensors(row | {"flow": row["flow"] - fall}, lambda _, value: value))
        time.sleep(0.1)
        return [event for event in watch.events if event["event"] == "opened"]

    watch.until(lambda: send(0) or watch.stream("hall/pump1").get("rows", 0) >= 40)
    assert not send(0)
    (event,) = watch.until(lambda: send(5))
    assert (event["stream"], event["columns"][0]["name"]) == ("hall/pump1", "flow")
    assert "running" not in [event.get("column") for event in watch.events]
    assert "Skipped" not in watch.err


def test_a_kill_loses_no_reading_of_an_open_row(pump, broker, start):
    rows = pump.rows(400).with_columns(pl.col("time").dt.replace_time_zone("UTC"))
    sent = [message for row in records(rows) for message in LAYOUTS["stamped values"][2](row)]
    line = f"{broker.start().url}/hall/# --state state --events events.jsonl --wait 30s --port 0"
    watch = subscribed(start(line))
    broker.publish(sent[: 3 * 160 + 1])  # the fault of rows 140 to 159 is in rows that wait
    watch.until(lambda: watch.stream("hall/pump1").get("rows", 0) >= 130)
    watch.kill()
    broker.publish(sent[3 * 160 + 1 :])
    watch, expected = start(line), pump.events(rows, "hall/pump1")
    events = watch.until(lambda: read_events()[len(expected) - 2 :] and read_events())
    assert pump.without_ids(events) == expected[: len(events)]


def read_events():
    return [*map(json.loads, Path("events.jsonl").read_text().split("\n")[:-1])]


@pytest.mark.parametrize(
    ("layout", "columns"),
    [("stamped values", ["flow"]), ("Telegraf", ["modbus holding flow"])],
)
def test_streams_of_readings_learn(pump, broker, start, layout, columns):
    _, stream, messages = LAYOUTS[layout]
    watch = subscribed(start(f"{broker.start().url}/# --learn 300", model="models"))
    rows = pl.concat([pump.rows(340, every=None), pump.rows(370)[340:]])
    broker.publish([message for row in records(rows) for message in messages(row)])
    event = watch.until(lambda: watch.events)[0]
    assert (event["stream"], event["opened"] // 10) == (stream, 34)
    assert [column["name"] for column in event["columns"][:1]] == columns
