"""Against a real Mosquitto on loopback."""

import getpass
import json
import os
import shutil
import signal
import socket
import subprocess
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tocsin
from tocsin.live.sources import subscription

from ..waiting import free_port, listens, program
from . import story

paho = pytest.importorskip("paho.mqtt.client", reason='the extra "live" is not installed')
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
pytestmark = pytest.mark.skipif(
    not MOSQUITTO and not os.environ.get("CI"), reason="Mosquitto is not installed"
)
EVENTS = Path("events.jsonl")


class Broker:
    def __init__(self, until):
        self.port = free_port()
        self.url, self._until, self._process = f"mqtt://127.0.0.1:{self.port}", until, None

    def start(self, *settings):
        usual = [f"user {getpass.getuser()}", "persistence true", "max_queued_messages 0"]
        lines = [*usual, f"listener {self.port} 127.0.0.1", *(settings or ["allow_anonymous true"])]
        Path("mosquitto.conf").write_text("\n".join([*lines, "set_tcp_nodelay true", ""]))
        self._process = subprocess.Popen([MOSQUITTO, "-c", "mosquitto.conf"])
        self._until(lambda: listens(self._process, self.port))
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

    def publish(self, messages, qos=1, **how):
        client = self.client()
        sent = [client.publish(topic, payload, qos, **how) for topic, payload in messages]
        self._until(lambda: all(message.is_published() for message in sent))
        client.disconnect()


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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")
def test_a_fleets_bad_day_takes_few_messages_and_names_the_two(broker, start, receiver, until):
    story.save_model("quiet.tocsin")
    line = f"{broker.start().url}/pumps/+ --notify {receiver.notify}"
    subscribed(start(line, model="quiet.tocsin"))
    devices = {f"pumps/{name}": rows for name, rows in story.devices().items()}
    for first, stop, last in ((0, 300, "30 streams"), (300, 500, "pump17"), (500, 620, "Resolved")):
        broker.publish(messages({topic: rows[first:stop] for topic, rows in devices.items()}))
        receiver.message(last)
    until(lambda: sum(title.startswith("Resolved") for title in receiver.titles) >= 2)
    story.assert_told(receiver.taken)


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
    for part in (sent[:2500], sent[2500:5000]):
        broker.publish(part)  # while nobody listens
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


def test_rows_that_wait_at_the_broker_meet_the_new_model(pump, broker, start):
    rows, line = pump.rows(200), f"{broker.start().url}/a --state state"
    watch = subscribed(start(line))
    broker.publish(messages({"a": rows[:50]}))
    watch.until(lambda: watch.events)
    watch.kill()
    broker.publish(messages({"a": rows[50:]}))
    tocsin.fit(pump.rows(500, seed=5, every=None), 1000).save("pump.tocsin")
    watch = start(f"{line} --port 0")
    watch.until(lambda: watch.stream("a")["rows"] == 200)
    assert "forgot the session" not in watch.err


def test_rows_that_a_broker_will_not_keep_are_reported_once(pump, broker, start):
    watch = subscribed(start(f"{broker.start().url}/a --state state"))
    broker.publish(messages({"a": pump.rows(50)}), qos=0)
    watch.until(lambda: watch.events)
    assert watch.err.count("Rows arrive at QoS 0") == 1


def test_a_shortened_session_is_reported(start):
    """Mosquitto shortens one without a word, so this is just a CONNACK with the property."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        watch = start(f"mqtt://127.0.0.1:{listener.getsockname()[1]}/a --state state")
        with listener.accept()[0] as client:
            client.recv(1000)
            client.sendall(bytes([0x20, 8, 0, 0, 5, 0x11]) + (7200).to_bytes(4))
            watch.until(lambda: "keeps its rows for only 2 h, not 30 d" in watch.err)


@pytest.mark.slow
def test_a_session_that_is_taken_over_is_reported(broker, start, receiver, monkeypatch):
    monkeypatch.setenv("TOCSIN_MQTT_CLIENT_ID", "twice")
    watch = subscribed(start(f"{broker.start().url}/a --notify {receiver.notify}"))
    start(f"{broker.url}/a")
    watch.until(lambda: "taken over by another client" in watch.err)
    assert "taken over" in receiver.message("cannot read its source")


@pytest.mark.slow
def test_people_hear_of_a_broker_that_is_gone_and_back(broker, start, receiver):
    subscribed(start(f"{broker.start().url}/a --notify {receiver.notify}"))
    broker.stop()
    assert f"127.0.0.1:{broker.port}" in receiver.message("cannot read its source")
    broker.start()
    receiver.message("reads its source again")


@pytest.fixture
def rabbit(until, folder):
    """Debian's RabbitMQ 3.10, which hangs up on MQTT 5, and numbers its repeats afresh."""
    scripts = Path(program("rabbitmq-server")).parents[1] / "lib/rabbitmq/bin"  # without its su
    broker, mapper = Broker(until), free_port()
    Path("plugins").write_text("[rabbitmq_mqtt].")
    Path("rabbit.conf").write_text(
        f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{broker.port}\n"
        "mqtt.prefetch = 200\ndistribution.listener.interface = 127.0.0.1\n"
    )
    own = {"CONFIG_FILE": "rabbit.conf", "ENABLED_PLUGINS_FILE": "plugins", "MNESIA_BASE": "data"}
    settings = {f"RABBITMQ_{name}": str(folder / file) for name, file in own.items()} | {
        "RABBITMQ_LOG_BASE": str(folder),
        "RABBITMQ_NODENAME": "tocsin@localhost",
        "RABBITMQ_DIST_PORT": str(free_port()),
        "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "-kernel inet_dist_use_interface {127,0,0,1}",
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "ERL_EPMD_PORT": str(mapper),
        "HOME": str(folder),
    }
    with ExitStack() as undo:
        for command, port in (
            (program("epmd"), mapper),
            (scripts / "rabbitmq-server", broker.port),
        ):
            process = subprocess.Popen(command, env=os.environ | settings, process_group=0)
            undo.enter_context(process)
            undo.callback(os.killpg, process.pid, signal.SIGKILL)
            until(partial(listens, process, port))
        yield broker


@pytest.mark.slow
def test_no_row_is_lost_or_doubled_on_a_broker_without_mqtt_5(pump, rabbit, start):
    rows = pump.rows(3000)
    line, expected = f"{rabbit.url}/pumps/+ --state state", pump.events(rows, "pumps/a")
    watch = subscribed(start(line))
    assert "Speaking MQTT 3.1.1" in watch.err
    watch.kill()
    rabbit.publish(messages({"pumps/a": rows}))
    # This stops it between its first commit with an event and the receipts for those rows.
    assert start(f"{line} --events /dev/full").end() == 2
    watch = start(f"{line} --events {EVENTS}")
    watch.until(lambda: EVENTS.exists() and EVENTS.read_text().count("\n") >= len(expected))
    assert pump.without_ids([*map(json.loads, EVENTS.read_text().splitlines())]) == expected


def test_telegrafs_line_protocol_makes_a_stream_of_each_host(pump, broker, start):
    rows = pump.rows(100).with_columns(pl.col("time").dt.epoch("ns"))
    lines = [
        f"water,host={host} flow={flow},pressure={pressure} {time}\n"
        f"oil,host={host} heat={heat} {time}"
        for time, flow, pressure, heat in rows.rows()
        for host in "ab"
    ]
    watch = subscribed(start(f"{broker.start().url}/telegraf/#"))
    broker.publish([("telegraf/all", line) for line in lines])
    watch.until(lambda: len(watch.events) == 4)
    expected = [(own["opened"], own["closed"]) for own in pump.events(pump.rows(100))]
    for host in "ab":
        assert [(e["opened"], e["closed"]) for e in watch.events if e["stream"] == host] == expected


@pytest.mark.parametrize("limit", ["max_packet_size 750", "message_size_limit 700"])
def test_an_event_that_is_too_large_goes_with_fewer_columns(pump, broker, run, until, limit):
    heard, ready, listener = [], [], broker.start("allow_anonymous true", limit).client()
    listener.on_message = lambda _, __, message: heard.append(json.loads(message.payload))
    listener.on_subscribe = lambda *_: ready.append(True)
    listener.subscribe("alarms", qos=1)
    until(lambda: ready)
    pump.rows(100).write_csv("log")
    events, err = run(f"log --once --publish {broker.url}/alarms")
    assert "went with fewer columns" in err
    until(lambda: len(heard) == len(events))
    listener.disconnect()
    assert heard == [event | {"columns": event["columns"][:1]} for event in events]


def test_an_event_that_can_never_fit_is_dropped(pump, broker, run):
    pump.rows(100).write_csv("log")
    broker.start("allow_anonymous true", "max_packet_size 200")
    assert run(f"log --once --publish {broker.url}/alarms")[1].count("Dropped an event") == 2


def test_a_broker_that_is_busy_is_asked_again(broker, start):
    """Mosquitto cannot be made to say so. Its port first answers so, and is then its own."""
    with socket.create_server(("127.0.0.1", broker.port)) as busy:
        watch = start(f"{broker.url}/pumps/+")
        with busy.accept()[0] as connection:
            connection.recv(1000)
            connection.sendall(bytes([0x20, 3, 0, 0x89, 0]))
    broker.start()
    subscribed(watch)
