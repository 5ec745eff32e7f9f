"""Against a real Mosquitto on loopback."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from tocsin.live.sources import subscription

paho = pytest.importorskip("paho.mqtt.client", reason='the extra "live" is not installed')
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
pytestmark = pytest.mark.skipif(
    not MOSQUITTO and not os.environ.get("CI"), reason="Mosquitto is not installed"
)
EVENTS = Path("events.jsonl")


class Broker:
    def __init__(self, until):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.url, self._until, self._process = f"mqtt://127.0.0.1:{self.port}", until, None

    def start(self, *settings):
        usual = [f"user {getpass.getuser()}", "persistence true", "max_queued_messages 0"]
        lines = [*usual, f"listener {self.port} 127.0.0.1", *(settings or ["allow_anonymous true"])]
        Path("mosquitto.conf").write_text("\n".join([*lines, "set_tcp_nodelay true", ""]))
        self._process = subprocess.Popen([MOSQUITTO, "-c", "mosquitto.conf"])
        self._until(self._listens)
        return self

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait()

    def client(self):
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        return client

    def publish(self, messages, **how):
        client = self.client()
        sent = [client.publish(topic, payload, qos=1, **how) for topic, payload in messages]
        self._until(lambda: all(message.is_published() for message in sent))
        client.disconnect()

    def _listens(self):
        assert self._process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


@pytest.fixture
def broker(until):
    broker = Broker(until)
    yield broker
    broker.stop()


def messages(rows_by_topic):
    lines = [
        [(t, s) for s in rows.write_ndjson().splitlines()] for t, rows in rows_by_topic.items()
    ]
    return [message for moment in zip(*lines, strict=True) for message in moment]


def subscribed(watch, times=1):
    watch.until(lambda: watch.err.count("Subscribed") >= times)
    return watch


def test_each_topic_is_a_stream_and_events_go_to_a_topic(pump, broker, start, until):
    own = {"pumps/a": pump.rows(200, 1), "pumps/b": pump.rows(200, 2, every=130)}
    broker.start().publish([("pumps/a", '{"flow": 32}')], retain=True)
    heard, listener, ready = [], broker.client(), []
    listener.on_message = lambda _, __, message: heard.append(json.loads(message.payload))
    listener.on_subscribe = lambda *_: ready.append(True)
    listener.subscribe("alarms", qos=1)
    watch = subscribed(start(f"{broker.url}/pumps/# --publish {broker.url}/alarms"))
    until(lambda: ready)
    broker.publish([("pumps/a", b"\xff"), ("pumps/status", '{"up": true}'), *messages(own)])
    expected = {topic: pump.events(rows, topic) for topic, rows in own.items()}
    watch.until(lambda: len(heard) == len(watch.events) == sum(map(len, expected.values())))
    listener.disconnect()
    assert heard == watch.events
    for topic, events in expected.items():
        assert pump.without_ids([event for event in heard if event["stream"] == topic]) == events
    assert 'Skipped topic "pumps/a"' in watch.err
    assert 'Skipped topic "pumps/status"' in watch.err


def test_no_row_is_lost_or_doubled_through_kills_and_a_restart_of_the_broker(pump, broker, start):
    rows, rng = pump.rows(6000), np.random.default_rng(0)
    sent, expected = messages({"pumps/a": rows}), pump.events(rows, "pumps/a")
    line = f"{broker.start().url}/pumps/+ --state state --events {EVENTS}"
    subscribed(start(line)).kill()
    broker.publish(sent[:5000])  # while nobody listens
    for _ in range(2):
        watch = start(line)
        watch.until(lambda watch=watch: watch.events)
        time.sleep(rng.uniform(0, 0.02))
        watch.kill()
    watch = subscribed(start(line))
    broker.stop()
    watch.until(lambda: "Lost the broker" in watch.err)
    broker.start().publish(sent[5000:])
    watch.until(lambda: EVENTS.read_text().count("\n") >= len(expected))
    assert pump.without_ids([*map(json.loads, EVENTS.read_text().splitlines())]) == expected


def test_a_row_is_not_acknowledged_before_it_is_safe(pump, broker, start):
    rows, line = pump.rows(60), f"{broker.start().url}/a --state state"
    subscribed(start(line)).kill()
    broker.publish(messages({"a": rows}))
    watch = start(f"{line} --events /dev/full", stdout=subprocess.DEVNULL)
    assert watch.end() == 2
    watch = start(f"{line} --events {EVENTS}")
    broker.publish(messages({"a": pump.rows(100)[60:]}))
    watch.until(lambda: EVENTS.exists() and EVENTS.read_text().count("\n") == 2)
    found = [*map(json.loads, EVENTS.read_text().splitlines())]
    assert pump.without_ids(found) == pump.events(pump.rows(100), "a")


def test_tls_and_credentials_come_from_the_environment(broker, start, run, monkeypatch):
    certify = "req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=broker -addext"
    subprocess.run(["openssl", *certify.split(), "subjectAltName=IP:127.0.0.1"], check=True)
    subprocess.run(["mosquitto_passwd", "-c", "-b", "users", "plant", "s3cret"], check=True)
    broker.start("certfile cert", "keyfile key", "password_file users")
    url = f"mqtts://127.0.0.1:{broker.port}/a"
    assert "certificate is not trusted" in run(url, status=2)[1]
    monkeypatch.setenv("TOCSIN_MQTT_CA", "cert")
    monkeypatch.setenv("TOCSIN_MQTT_USERNAME", "plant")
    monkeypatch.setenv("TOCSIN_MQTT_PASSWORD", "wr0ng")
    err = run(url, status=2)[1]
    assert "Not authorized" in err
    assert "wr0ng" not in err
    monkeypatch.setenv("TOCSIN_MQTT_PASSWORD", "s3cret")
    assert "s3cret" not in subscribed(start(url)).err


def test_a_broker_that_is_not_there_is_an_error(broker, run, monkeypatch):
    monkeypatch.setattr(subscription, "_TIMEOUT", 0.5)
    assert "Cannot connect to the broker" in run(f"{broker.url}/a", status=2)[1]


@pytest.mark.parametrize("topics", ["plant/#", "$share/group/plant/#"])
def test_events_may_not_feed_back(broker, run, topics):
    line = f"{broker.start().url}/{topics} --publish {broker.url}/plant/alarms"
    assert "would come back as rows" in run(line, status=2)[1]
