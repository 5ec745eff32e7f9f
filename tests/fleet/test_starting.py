"""Settings, and the reasons why a worker does not start."""

import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tocsin import TocsinError
from tocsin.cli import main
from tocsin.live.fleet.client_config import read_settings
from tocsin.live.fleet.step import open_models

from .harness import Fleet, free_port, listening, tansu

SECRET = "hunter2-hunter2"


@pytest.fixture
def refusal(plant, broker, capfd, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def refusal(*options, settings=""):
        (tmp_path / "kafka.conf").write_text(settings)
        route = ["--brokers", broker, "--input", "rows", "--output", "events"]
        assert main(["fleet", str(plant.file), *route, "--kafka-config=kafka.conf", *options]) == 2
        said = " ".join(" ".join(capfd.readouterr()).split())
        assert SECRET not in said
        return said

    return refusal


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], 'has no topic "rows"'),
        (["--output", "rows"], "three different topics"),
        (["--group", "a b"], "a name in Kafka is"),
        (["--brokers", " "], "--brokers is empty"),
        (["--state", "kafka.conf"], "Cannot keep the state"),
        (["--kafka-config", "absent"], "Cannot read the Kafka settings"),
    ],
)
def test_a_mistake_is_named(refusal, options, words):
    assert words in refusal(*options)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"sasl.password {SECRET}", "is not a Kafka setting"),
        (f"sasl.pasword={SECRET}", "is not a setting that librdkafka knows"),
        (f"security.protocol={SECRET}", "gives security.protocol a value"),
        ("group.id=mine", "cannot set group.id. Use --group"),
    ],
)
def test_a_bad_setting_is_named_by_its_place(refusal, line, words):
    assert f"Line 2 of kafka.conf {words}" in refusal(settings=f"# Kafka\n{line}\n")


def test_a_broker_that_is_not_there_is_an_error(refusal):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        said = refusal("--brokers", address, settings="socket.connection.setup.timeout.ms=1000")
    assert f"Cannot reach Kafka at {address}" in said
    assert "Connection refused" in said


def test_credentials_reach_the_broker_and_not_the_log(refusal, guarded_broker, monkeypatch):
    monkeypatch.setenv("TOCSIN_KAFKA_SASL_PASSWORD", SECRET)
    settings = "security.protocol=sasl_plaintext\nsasl.mechanism=SCRAM-SHA-256\nsasl.username=pumps"
    assert "SASL" in refusal("--brokers", guarded_broker, settings=settings).partition("says")[2]


def test_a_worker_does_all_its_work_over_tls(refusal, plant, tmp_path):
    certify = "req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=broker -addext"
    subprocess.run(["openssl", *certify.split(), "subjectAltName=IP:127.0.0.1"], check=True)
    plain, secure, rows = free_port(), free_port(), plant.rows(60, 1, slice(20, 40))
    relay = [sys.executable, Path(__file__).with_name("relay.py"), f"{secure}", f"{plain}"]
    with ExitStack() as undo:
        undo.enter_context(tansu(port=plain, advertised=secure))
        address = undo.enter_context(listening([*relay, "cert", "key"], secure))
        assert "verify failed" in refusal("--brokers", address, settings="security.protocol=ssl")
        client = {"security.protocol": "ssl", "ssl.ca.location": "cert"}
        fleet = Fleet(address, tmp_path, undo, client=client)
        fleet.create_all(partitions=1)
        fleet.start(plant.file, "--kafka-config=kafka.conf", TOCSIN_KAFKA_SSL_CA_LOCATION="cert")
        fleet.send(("pump", row) for row in rows)
        fleet.finish()
        assert fleet.events() == {"pump": plant.events(rows)}


def test_a_model_that_lacks_its_extra_is_refused_before_any_row(monkeypatch):
    monkeypatch.setitem(sys.modules, "faiss", None)
    with pytest.raises(TocsinError, match=r"\[approximate\]"):
        open_models(Path(__file__).parents[1] / "models/v1/approximate.tocsin", {})


def test_the_environment_overrules_the_file(tmp_path):
    (file := tmp_path / "kafka.conf").write_bytes(b"\xef\xbb\xbfa.b = x=1\r\nc=2\r\nd=3\r\n")
    settings = read_settings(str(file), {"TOCSIN_KAFKA_C": SECRET, "TOCSIN_KAFKA_D": "", "E": "5"})
    assert settings.values == {"a.b": "x=1", "c": SECRET, "d": "3"}
    assert read_settings(None, {"TOCSIN_KAFKA_LOG_LEVEL": "3"}).values == {"log_level": "3"}
    assert SECRET not in repr(settings)
    with pytest.raises(TocsinError, match="TOCSIN_KAFKA_C is not a Kafka setting"):
        read_settings(None, {"TOCSIN_KAFKA_C": "a\0b"})
