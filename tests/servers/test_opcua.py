"""`watch` on asyncua's server."""

import json
import re
import subprocess
import time
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tocsin

from ..live.waiting import free_port

asyncua = pytest.importorskip("asyncua", reason='the extra "opcua" is not installed')
from asyncua import sync, ua  # noqa: E402
from asyncua.crypto import cert_gen  # noqa: E402
from asyncua.crypto.permission_rules import User, UserRole  # noqa: E402
from asyncua.server.subscription_service import SubscriptionService  # noqa: E402
from cryptography import x509  # noqa: E402
from cryptography.hazmat.primitives.serialization import Encoding  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")
COLUMNS = ["Flow", "Motor/Current", "Valve"]
STEP = timedelta(milliseconds=100)
START = datetime.now(UTC).replace(microsecond=0) + timedelta(hours=5)  # as a wrong clock has it


def rows(count, seed, fault=slice(0)):
    """Ten a second. The valve moves now and then."""
    values = np.random.default_rng(seed).normal([32, 4, 0], [0.5, 0.1, 0], (count, 3))
    values[:, 2] = np.arange(count) // 70 % 2
    values[fault, 0] -= 5
    times = np.datetime64("2024-03-25T10:00", "us") + np.arange(count) * np.timedelta64(100, "ms")
    return pl.DataFrame(values, schema=COLUMNS).insert_column(0, pl.Series("time", times))


@pytest.fixture(scope="module")
def model():
    return tocsin.fit(rows(2000, 0), 100_000)


class Users:
    def get_user(self, _, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if (username, password) == ("plant", "s3cret") else None


class Plant:
    """Objects/Plant has Pump1 and Pump2."""

    def __init__(self):
        self.url, self.nodes, self._server = f"opc.tcp://127.0.0.1:{free_port()}", {}, None

    def start(self, secure=False):
        self._server = server = sync.Server()
        server.set_endpoint(self.url)
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        if secure:
            server.aio_obj.iserver.set_user_manager(Users())
            server.load_certificate("server.der")
            server.load_private_key("server.pem")
            server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        space = server.register_namespace("urn:plant")
        top = server.nodes.objects.add_folder(space, "Plant")
        for name in ("Pump1", "Pump2"):
            pump = top.add_object(space, name)
            motor = pump.add_object(space, "Motor")
            own = [(pump, "Flow", 32.0), (motor, "Current", 4.0), (pump, "Valve", False)]
            self.nodes[name] = [
                parent.add_variable(ua.NodeId(f"{name}.{short}", space), f"{space}:{short}", value)
                for parent, short, value in own
            ]
            self.nodes[name][0].add_property(space, "Range", 100.0)
            pump.add_variable(space, "Maker", "Acme")
            server.tloop.post(motor.aio_obj.add_reference(pump.aio_obj, ua.ObjectIds.Organizes))
        server.start()
        return self

    def stop(self):
        if self._server:
            self._server.stop()
        self._server = None

    def play(self, frame, start, pump="Pump1"):
        """With source times from `start` on. The server reports only what changes."""
        for number, (_, *values) in enumerate(frame.iter_rows()):
            moment = start + number * STEP
            for node, value in zip(self.nodes[pump], [*values[:2], bool(values[2])], strict=True):
                self.write(node, value, moment)

    def hang(self, seconds):
        async def block():
            time.sleep(seconds)

        self._server.tloop.post(block())

    def limit(self, most):
        """It states the limit, and keeps to it."""

        async def create(service, asked, real=SubscriptionService.create_monitored_items):
            if asked.ItemsToCreate[most:]:
                raise ua.utils.ServiceError(ua.StatusCodes.BadTooManyOperations)
            return await real(service, asked)

        name = ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall
        self._server.get_node(name).write_value(ua.Variant(most, ua.VariantType.UInt32))
        service = self._server.aio_obj.iserver.subscription_service
        service.create_monitored_items = partial(create, service)

    def write(self, node, value, moment, status=ua.StatusCodes.Good):
        now = datetime.now(UTC)
        reading = ua.DataValue(
            ua.Variant(value), ua.StatusCode(status), moment, ServerTimestamp=now
        )
        self._server.tloop.post(self._server.aio_obj.write_attribute_value(node.nodeid, reading))


@pytest.fixture
def plant(model):
    model.save("m")
    yield (plant := Plant())
    plant.stop()


def subscribed(watch, times=1):
    watch.until(lambda: watch.err.count("Subscribed") >= times)
    return watch


@pytest.fixture
def replay(plant, watch):
    """Gives a watch that has judged just these rows of each pump first, and their incidents.

    Values stand before and after a play, for as many rows as the machine dawdles, and a sensor
    without noise is an incident. So the first row is there before the subscription, and no row
    closes by the clock: a reading that is a whole wait ahead closes it.
    """

    def replay(line, **frames):
        def close(pump, count):
            plant.write(plant.nodes[pump][0], 32 + count / 1e3, START + wait + count * STEP)
            own.until(lambda: own.stream(pump).get("rows", 0) >= count)

        for pump, frame in frames.items():
            plant.play(frame[:1], START, pump)
        wait = timedelta(minutes=10)
        own = subscribed(watch("m", f"{line} --wait {wait.seconds}s --port 0"))
        for pump, frame in frames.items():
            plant.play(frame, START, pump)
            close(pump, 1)  # or the next might overtake other variables in one publication
            close(pump, len(frame))
        found = own.http.get("/incidents").json()["incidents"]
        return own, [one for one in found if one["opened"] < len(frames[one["stream"]])]

    return replay


def test_each_object_is_a_stream_and_rows_go_by_source_times(plant, replay, model):
    faulty = rows(90, 2, slice(50, 70))
    line = f"{plant.start().url} --node 'Plant/Pump*'"
    own, (found,) = replay(line, Pump1=rows(90, 1), Pump2=faulty)
    assert "6 variables" in own.err
    assert (found["stream"], found["columns"][0]["name"]) == ("Pump2", "Flow")
    assert 50 <= found["opened"] == model.detect(faulty).incidents[0].opened < 55
    assert datetime.fromisoformat(found["opened_time"]) == START + found["opened"] * STEP


@pytest.mark.parametrize("status", ["BadSensorFailure", "UncertainLastUsableValue"])
def test_a_value_stands_until_its_quality_is_bad(plant, watch, status):
    nodes = "--node 'ns=2;s=Pump1.Flow' --node 'nsu=urn:plant;s=Pump1.Current'"
    line = f"{nodes} --node Plant/Pump1/Valve --rename Current=Motor/Current --outages"
    own = subscribed(watch("m", f"{plant.start().url} {line} --wait 500ms --port 0"))
    own.until(lambda: own.stream().get("rows", 0) > 30)  # though nothing has changed
    assert not [event for event in own.events if event.get("kind") == "missing"]
    plant.write(
        plant.nodes["Pump1"][0],
        None if "Bad" in status else 32.0,
        None,
        getattr(ua.StatusCodes, status),
    )
    gaps = own.until(lambda: [event for event in own.events if event.get("kind") == "missing"])
    assert [event["column"] for event in gaps] == ["Flow"]


def test_it_learns_and_goes_on_after_a_kill_and_a_restart_of_the_server(plant, watch):
    line = f"{plant.start().url} --node Plant/Pump1 --learn 200 --step 100ms --state state --port 0"
    first = subscribed(watch("models", line))
    start = datetime.now(UTC) + timedelta(hours=1)  # a controller's clock is seldom right
    plant.play(rows(90, 1), start)
    first.until(lambda: first.stream("Pump1").get("rows"))
    first.until(Path("models/Pump1.tocsin").exists)
    assert set(tocsin.load("models/Pump1.tocsin").columns) == set(COLUMNS)
    before = first.stream("Pump1")["rows"]
    first.kill()
    plant.stop()
    second = watch("models", line)
    second.until(lambda: "keeps trying" in second.err)
    plant.start()
    subscribed(second)
    plant.stop()
    second.until(lambda: second.err.count("keeps trying") > 1)
    rows_so_far = second.stream("Pump1")["rows"]
    assert rows_so_far >= before
    plant.start()
    subscribed(second, 2)
    plant.play(rows(90, 2), start + timedelta(minutes=10))
    second.until(lambda: second.stream("Pump1")["rows"] > rows_so_far + 90)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ("Plant/Pump3", 'There it has "Pump1" and "Pump2"'),
        ("'ns=2;s=Nothing'", "has no node"),
        ("'ns=2;i=x'", "has no node"),
        ("'nsu=urn:other;s=Pump1.Flow'", "has no node"),
        ("Plant", "end it with /*"),
    ],
)
def test_a_wrong_node_is_named(plant, run, node, message):
    assert message in run(f"watch m {plant.start().url} --node {node}", 2).err


def test_a_server_that_is_not_there_is_an_error(plant, run):
    assert "Connection refused" in run(f"watch m {plant.url} --node Plant", 2).err
    refusal = run(f"watch m {plant.url.replace('//', '//a:s3cret@')} --node Plant", 2).err
    assert "TOCSIN_OPCUA_PASSWORD" in refusal
    assert "s3cret" not in refusal


def certify(name):
    key, uri = cert_gen.generate_private_key(), x509.UniformResourceIdentifier(f"urn:{name}")
    uses = [x509.ExtendedKeyUsageOID.CLIENT_AUTH, x509.ExtendedKeyUsageOID.SERVER_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(key, name, {}, [uri], uses)
    Path(f"{name}.der").write_bytes(certificate.public_bytes(Encoding.DER))
    Path(f"{name}.pem").write_bytes(cert_gen.dump_private_key_as_pem(key))


def test_a_signed_and_encrypted_channel_with_a_password(plant, run, replay, monkeypatch):
    for name in ("server", "stranger"):
        certify(name)
    manual = (Path(__file__).parents[2] / "docs" / "opcua.md").read_text(encoding="utf-8")
    subprocess.run(
        re.search(r"^openssl [^`]*", manual, re.M)[0].replace("\\", "").split(), check=True
    )
    line = f"{plant.start(secure=True).url} --node Plant/Pump1"

    def refusal(**settings):
        for name, value in settings.items():
            monkeypatch.setenv(f"TOCSIN_OPCUA_{name}", value)
        return run(f"watch m {line}", 2).err

    assert "set TOCSIN_OPCUA_CERT" in refusal()
    assert "needs all of" in refusal(CERT="cert.pem", KEY="key.pem")
    assert "No such file" in refusal(SERVER_CERT="none.der")
    assert "as its own" in refusal(SERVER_CERT="stranger.der", USERNAME="plant", PASSWORD="s3cret")
    assert "denies access" in refusal(SERVER_CERT="server.der", PASSWORD="wrong")
    monkeypatch.setenv("TOCSIN_OPCUA_PASSWORD", "s3cret")
    own, (found,) = replay(line, Pump1=rows(60, 1, slice(20, 60)))
    assert (found["stream"], found["columns"][0]["name"]) == ("Pump1", "Flow")
    assert "s3cret" not in own.err + json.dumps(own.events)


def raises_an_incident(plant, watch, moment):
    def lower():
        time.sleep(0.1)
        plant.write(plant.nodes["Pump1"][0], np.random.default_rng().normal(20), moment())
        return [own for own in watch.events if own["columns"][0]["observed"] < 25]

    return watch.until(lower)[0]


def test_a_server_that_hangs_for_20_s_is_taken_up_again(plant, watch):
    own = subscribed(watch("m", f"{plant.start().url} --node Plant/Pump1 --wait 500ms"))
    plant.hang(20)
    subscribed(own, 2)
    assert "keeps trying" in own.err
    raises_an_incident(plant, own, lambda: datetime.now(UTC))


def test_a_servers_limit_on_a_call_is_kept_and_its_stamps_may_be_chosen(plant, watch):
    plant.start().limit(2)
    own = subscribed(watch("m", f"{plant.url} --node Plant/Pump1 --wait 500ms --server-time"))
    assert "3 variables" in own.err
    opened = raises_an_incident(plant, own, lambda: START - timedelta(days=900))["opened_time"]
    assert abs(datetime.fromisoformat(opened) - datetime.now(UTC)) < timedelta(minutes=5)
