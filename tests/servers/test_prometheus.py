"""Ranges of a real Prometheus, with a history that is known sample by sample."""

import json
import subprocess
import threading
import time
from contextlib import closing
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import httpx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tocsin
from tocsin import TocsinError
from tocsin.live.sources import prometheus as polling
from tocsin.live.state.store import Store
from tocsin.tables import Reading, read
from tocsin.tables.formats import prometheus as paging
from tocsin.tables.formats.prometheus_api import Server, Unavailable

from ..live.waiting import USERS, free_port, listens, program, wait_until

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

ROWS, STEP = 12_000, 15  # more than the server gives in one answer
START = (int(time.time()) - ROWS * STEP) // 3600 * 3600 - 4 * 3600
TIMES = START + STEP * np.arange(ROWS) + 3.217
FAULT, RESET, OUTAGE = slice(11_000, 11_100), 500, slice(700, 712)
_rng = np.random.default_rng(0)
LOADS = {host: _rng.normal(2, 0.1, ROWS).round(3) for host in "ab"}
LOADS["b"][FAULT] += 1
RISES = _rng.integers(900, 1100, ROWS)


def when(row):
    return datetime.fromtimestamp(START + STEP * row, UTC).strftime("%Y-%m-%dT%H:%M:%S")


def rows_of(server, query, first=0, last=ROWS, wanted=None, **said):
    reading = Reading(query=query, since=when(first), until=when(last), **said)
    return read(server.url, reading, wanted=wanted)


@pytest.fixture(scope="module")
def history():
    sent = np.cumsum(RISES)
    sent[RESET:] -= sent[RESET - 1]
    return {
        **{f'load{{instance="{host}",job="node"}}': (TIMES, own) for host, own in LOADS.items()},
        'load{instance="c",job="old"}': (TIMES[:100], LOADS["a"][:100]),
        'sent_total{job="node"}': (np.delete(TIMES, OUTAGE), np.delete(sent, OUTAGE)),
    }


@pytest.fixture(scope="module")
def server(prometheus, history):
    return prometheus(history)


def test_a_long_range_gives_each_sample_at_the_scrape_interval(server):
    table = rows_of(server, "load")
    assert table.columns == tuple(f'load{{instance="{host}",job="node"}}' for host in "ab")
    assert_array_equal(table.values.T, [*LOADS.values()])
    assert_array_equal(table.times, (START + STEP * np.arange(ROWS)).astype("M8[s]"))
    assert table.utc
    assert any("old" in note and "too few samples" in note for note in table.notes)


def test_a_long_range_of_an_expression_is_evaluated_at_the_end_of_each_row(server):
    table = rows_of(server, 'both=sum(load{job="node"})', step="15s")
    assert table.columns == ("both",)
    assert_allclose(table.values[:, 0], LOADS["a"] + LOADS["b"])


@pytest.mark.parametrize("since", ["30d", when(-30 * 86400 / STEP + 0.2)], ids=["ago", "in a row"])
def test_the_step_goes_by_the_samples_that_there_are(server, since):
    """The second begins a whole number of probes before a time within the first row."""
    table = read(server.url, Reading(query='load{job="node"}', since=since, until=when(ROWS)))
    assert_array_equal(table.values.T, [*LOADS.values()])


def test_a_longer_step_takes_means(server):
    table = rows_of(server, 'load{instance="a"}', step="1min")
    assert_allclose(table.values[:, 0], LOADS["a"].reshape(-1, 4).mean(axis=1))


@pytest.mark.parametrize("page", [7, 10_000])
def test_a_counter_is_its_rate_through_resets_outages_and_pages(server, monkeypatch, page):
    monkeypatch.setattr(paging, "PAGE_ROWS", page)
    table = rows_of(server, "sent_total", 400, 800)
    rates = RISES / STEP
    rates[OUTAGE.stop] = rates[OUTAGE.start : OUTAGE.stop + 1].mean()
    rates[RESET] = rates[OUTAGE] = np.nan
    assert table.columns == ('rate(sent_total{job="node"})',)
    assert_allclose(table.values[:, 0], rates[400:800])


def test_a_series_that_is_gone_is_missing_for_a_model(server):
    wanted = ['load{instance="c",job="old"}', 'load{instance="a",job="node"}']
    table = rows_of(server, "load", 50, 150, wanted, step="15s")
    assert_array_equal(np.isnan(table.values[:, 0]), np.arange(50, 150) >= 100)


def test_fit_then_detect_needs_only_the_server_and_a_range(server, run):
    run(f"fit {server.url} --query '{{job=\"node\"}}' --since {when(0)} --until {when(5000)} -o m")
    (incident,) = run(f"detect m {server.url} --since {when(10_500)} --format json").json[
        "incidents"
    ]
    assert 0 <= incident["opened"] - (FAULT.start - 10_500) < 10
    assert incident["columns"][0]["name"] == 'load{instance="b",job="node"}'


def test_a_label_makes_streams(server, run):
    fit = f"fit {server.url} --query '{{job=\"node\"}}' --key instance -o m"
    assert "rate(sent_total" in run(f"{fit} --since {when(0)} --until {when(3000)}").out
    detect = f"detect m {server.url} --since {when(10_500)}"
    streams = run(f"{detect} --format json --fail-on-incident", 1).json["streams"]
    assert [(one["stream"], len(one["incidents"])) for one in streams] == [("b", 1), ("a", 0)]
    header, line = run(f"{detect} --format csv").out.splitlines()
    assert (header[:16], line[:4]) == ("stream,incident,", "b,1,")
    assert f"rows of b at {server.url}" in run(detect).out


def test_a_page_is_halved_until_the_server_takes_it(prometheus, history):
    strict = prometheus(history, flags=["--query.max-samples=1000"])
    assert_array_equal(rows_of(strict, 'load{job="node"}').values.T, [*LOADS.values()])
    with pytest.raises(TocsinError, match=r"too many samples.*fewer series"):
        rows_of(strict, "load", step="1d")


@pytest.mark.parametrize(
    ("said", "message"),
    [
        ({"query": "sum(load"}, r"refuses .*unclosed left parenthesis"),
        ({"query": "lode"}, 'no samples of "lode"'),
        ({"query": ()}, "Say what to read"),
        ({"query": "load", "key": "host"}, 'No series has the label "host".*"instance"'),
        ({"query": "load", "key": "instance"}, "several streams"),
        ({"query": 'x={job="node"}'}, "cannot all be called"),
        ({"query": "load", "step": "10us"}, "whole milliseconds"),
        ({"query": "load", "first": 9, "last": 3}, "There is no row"),
    ],
)
def test_a_refusal_names_its_cause(server, said, message):
    with pytest.raises(TocsinError, match=message):
        rows_of(server, **said)


def test_a_wrong_address_is_told_from_a_server_that_is_down(prometheus, server):
    with pytest.raises(TocsinError, match=r"does not answer as Prometheus does"):
        read(f"{server.url}/elsewhere", Reading(query="up"))
    with pytest.raises(TocsinError, match="without a password") as refusal:
        read(server.url.replace("//", "//plant:s3cret@"), Reading(query="up"))
    assert "s3cret" not in str(refusal.value)
    (down := prometheus({})).stop()
    with pytest.raises(Unavailable, match="Connection refused"):
        read(down.url, Reading(query="up"))


def test_a_password_and_an_authority_come_from_the_environment(prometheus, folder, monkeypatch):
    request = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=a"
    subprocess.run([*request.split(), "-addext", "subjectAltName=IP:127.0.0.1"], check=True)
    tls = "tls_server_config: {cert_file: cert.pem, key_file: key.pem}\n"
    (folder / "web.yml").write_text(tls + USERS)
    server = prometheus({}, flags=[f"--web.config.file={folder}/web.yml"])
    url, reading = server.url.replace("http", "https"), Reading(query="vector(7)", since="1h")
    with pytest.raises(TocsinError, match=r"not trusted.*TOCSIN_PROMETHEUS_CA"):
        read(url, reading)
    monkeypatch.setenv("TOCSIN_PROMETHEUS_CA", "cert.pem")
    with pytest.raises(TocsinError, match=r"denies access.*TOCSIN_PROMETHEUS_USERNAME"):
        read(url, reading)
    monkeypatch.setenv("TOCSIN_PROMETHEUS_USERNAME", "plant")
    monkeypatch.setenv("TOCSIN_PROMETHEUS_PASSWORD", "s3cret")
    assert set(read(url, reading).values[:, 0]) == {7}


def closed(out):
    return [event for event in map(json.loads, out.splitlines()) if event["event"] == "closed"]


@pytest.mark.parametrize("key", ["", "--key instance"])
def test_watch_catches_up_to_the_incidents_of_detect(server, run, key):
    span = f"--since {when(0)} --until {when(3000)}"
    run(f"fit {server.url} --query '{{job=\"node\"}}' {key} {span} -o m")
    found = run(f"detect m {server.url} --since {when(400)} --format json").json
    expected = [one for stream in found.get("streams", [found]) for one in stream["incidents"]]
    line = f"watch m {server.url} --since {when(400)} --once --state state"
    events = closed(run(line).out)
    assert expected
    assert [{name: event[name] for name in expected[0]} for event in events] == expected
    assert events[-1]["stream"] == ("b" if key else "default")
    assert not run(line).out


def test_each_stream_learns_its_own_model_from_the_past(server, run):
    line = f"watch models {server.url} --query 'load{{job=\"node\"}}' --key instance --learn 3000"
    events = closed(run(f"{line} --since {when(7000)} --step 15s --once").out)
    (event,) = [event for event in events if event["closed"] - event["opened"] > 90]
    assert event["stream"] == "b"
    assert when(FAULT.start) <= event["opened_time"] < when(FAULT.start + 10)
    assert tocsin.load("models/a.tocsin").columns == ('load{job="node"}',)


class Exporter(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()
        own = self.server
        own.work += own.rng.uniform(9, 11)
        heat = own.rng.normal(own.level)
        self.wfile.write(f"# TYPE work counter\nwork {own.work}\nheat {heat}\n".encode())
        self.wfile.write(own.more.encode())
        self.wfile.write(f"# TYPE rising gauge\nrising {own.work}\nuntyped {own.work}\n".encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def exporter():
    with HTTPServer(("127.0.0.1", 0), Exporter) as server:
        server.rng, server.work, server.level = np.random.default_rng(0), 0.0, 40
        server.more = ""
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_watch_follows_scrapes_through_its_own_death_and_the_servers(
    prometheus, exporter, run, watch
):
    job = {
        "job_name": "rack",
        "static_configs": [{"targets": [f"127.0.0.1:{exporter.server_port}"]}],
    }
    server = prometheus(
        {}, json.dumps({"global": {"scrape_interval": "100ms"}, "scrape_configs": [job]})
    )
    began = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S")

    def scrapes(count):
        """Until the server has so many more. On a busy machine it gives up on some."""

        def stored():
            time.sleep(0.1)
            data = Server(server.url).ask("query", query="count_over_time(heat[1h])")
            return sum(int(one["value"][1]) for one in data["result"])

        before = stored()
        wait_until(lambda: stored() >= before + count)

    def fault():
        exporter.level = 90
        scrapes(15)
        exporter.level = 40
        scrapes(35)

    def told():
        lines = Path("events.jsonl").read_text().split("\n")[:-1]
        return [(e["event"], e["columns"][0]["name"][:4]) for e in map(json.loads, lines)]

    scrapes(90)
    # So few rows know little of the noise, and that of the rate is the machine's own.
    fit = f"fit {server.url} --query heat --query work --since {began} --step 100ms -o m"
    assert "rate(work" in run(f"{fit} --least-change 'heat*=10' --least-change 'rate*=1e6'").out
    both = tocsin.fit(server.url, query=["rising", "untyped"], since=began, step="100ms")
    (counters,) = (note for note in both.notes if note.startswith("Counters"))
    assert ("untyped" in counters, "rising" in counters) == (True, False)
    line = f"{server.url} --state state --events events.jsonl --port 0"
    incident = [("opened", "heat"), ("closed", "heat")]
    first = watch("m", line)
    first.until(lambda: first.stream().get("rows"))
    first.kill()
    fault()
    second = watch("m", line)
    assert second.until(lambda: told()[1:] and told()) == incident
    server.stop()
    second.until(lambda: "keeps trying" in second.err)
    server.start()
    fault()
    assert second.until(lambda: told()[3:] and told()) == 2 * incident
    second.until(lambda: "answers again" in second.err)


@pytest.fixture
def poll():
    """Gives what polls a server, and answers with the names in its next batch of readings."""
    started = []

    def start(url, **said):
        started.append(Store(None))
        poller = polling.Poller(url, Reading(**said), None, started[-1], "a", 200_000, False, set())
        started.append(poller)
        return poller, lambda: [
            n for own in getattr(poller.poll(), "readings", []) for n in own.names
        ]

    yield start
    for own in started:
        own.close()


def test_series_that_come_and_go_are_told_of_and_get_their_types(
    prometheus, exporter, poll, caplog, monkeypatch
):
    monkeypatch.setattr(polling, "LOOKBACK", 2_000_000)
    caplog.set_level("INFO")
    job = {"job_name": "j", "static_configs": [{"targets": [f"127.0.0.1:{exporter.server_port}"]}]}
    config = {"global": {"scrape_interval": "100ms"}, "scrape_configs": [job]}
    server = prometheus({}, json.dumps(config))
    _, names = poll(server.url, query=('{__name__=~"heat|late.*"}',), step="200ms")
    wait_until(names)
    exporter.more = "# TYPE late counter\nlate 1\n# TYPE late_total gauge\nlate_total 2\n"
    exporter.more += "late_thread_count 3\n# TYPE lates summary\nlates_count 4\nlates_sum 5\n"
    found = wait_until(lambda: own if len(own := names()) == 6 else None)
    assert {name.partition("{")[0] for name in found} == {
        *("heat", "late_total", "late_thread_count"),
        *("rate(late", "rate(lates_count", "rate(lates_sum"),
    }
    assert "New series: " in caplog.text
    exporter.more = ""
    wait_until(lambda: names() and "Series that have ended: " in caplog.text)


def test_a_partial_answer_is_waited_out_and_at_last_taken_with_a_warning(
    prometheus, history, poll, monkeypatch
):
    dead = {"url": f"http://127.0.0.1:{free_port()}/read", "read_recent": True}
    few = {name: (times[:200], own[:200]) for name, (times, own) in history.items()}
    server = prometheus(few, json.dumps({"remote_read": [dead]}))
    assert "answers only in part" in rows_of(server, "load", 0, 100).warnings[0]
    poller, names = poll(server.url, query=("load",), step="15s", since=when(0))
    wait_until(lambda: poller.trouble)
    assert "only in part" in poller.trouble
    assert not names()
    monkeypatch.setattr(polling, "_PATIENCE", 0)
    wait_until(names)


class Gateway(BaseHTTPRequestHandler):
    """In front of a real server, as Mimir's is: it wants a tenant, and gives up on long ranges."""

    def do_GET(self):
        status, body = 401, b"no org id"
        if self.headers["X-Scope-OrgID"] == "plant":
            answer = httpx.get(self.server.behind + self.path, verify=False)
            status, body = (504, b"") if answer.content[20_000:] else (200, answer.content)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


def test_a_gateway_gets_its_tenant_and_shorter_ranges(server, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Gateway) as gateway:
        gateway.behind, gateway.url = server.url, f"http://127.0.0.1:{gateway.server_port}"
        threading.Thread(target=gateway.serve_forever, args=[0.01], daemon=True).start()
        with pytest.raises(TocsinError, match="TOCSIN_PROMETHEUS_TENANT"):
            rows_of(gateway, "load")
        monkeypatch.setenv("TOCSIN_PROMETHEUS_TENANT", "plant")
        table = rows_of(gateway, 'load{instance="a"}', 0, 3000)
        gateway.shutdown()
    assert_array_equal(table.values[:, 0], LOADS["a"][:3000])


def test_victoria_metrics_gives_the_same_rows_and_incidents(server, history, run):
    port = free_port()
    flags = f"-httpListenAddr=127.0.0.1:{port} -loggerLevel=FATAL -search.maxSamplesPerSeries=3000"
    process = subprocess.Popen([program("victoria-metrics"), "-storageDataPath=vm", *flags.split()])
    with closing(httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=120)) as other:
        try:
            wait_until(lambda: listens(process, port))
            other.url = f"http://127.0.0.1:{port}"
            lines = [
                f"{name} {value} {round(1000 * moment)}\n"
                for name, (times, values) in history.items()
                for moment, value in zip(times.tolist(), values.tolist(), strict=True)
            ]
            other.post("/api/v1/import/prometheus", content="".join(lines)).raise_for_status()

            def has_all():
                other.get("/internal/force_flush")
                return other.get(f"/api/v1/export?match[]=sent_total&start={TIMES[-2]}").text

            wait_until(has_all)
            expected, found = (rows_of(own, '{job="node"}') for own in (server, other))
            assert found.columns == expected.columns
            assert_allclose(found.values, expected.values)
            run(f"fit {other.url} --query load --since {when(200)} --until {when(3000)} -o m")
            told = [
                run(f"watch m {own.url} --since {when(10_500)} --once").out
                for own in (server, other)
            ]
            assert closed(told[0])[0]["opened"] == closed(told[1])[0]["opened"]
        finally:
            process.kill()
            process.wait()


def test_an_authority_that_strict_checks_refuse_is_explained(prometheus, folder, monkeypatch):
    """Such as lacks a key usage. From 3.13 on, Python is strict without being told."""
    new = "openssl req -x509 -newkey rsa:2048 -nodes"
    for line in (
        f"{new} -keyout ca.key -out ca.pem -subj /CN=plant",
        f"{new} -keyout key.pem -out cert.pem -subj /CN=a -CA ca.pem -CAkey ca.key "
        "-addext subjectAltName=IP:127.0.0.1",
    ):
        subprocess.run(line.split(), check=True)
    (folder / "web.yml").write_text("tls_server_config: {cert_file: cert.pem, key_file: key.pem}")
    server = prometheus({}, flags=[f"--web.config.file={folder}/web.yml"])
    url, reading = server.url.replace("http", "https"), Reading(query="vector(7)", since="1h")
    monkeypatch.setenv("TOCSIN_PROMETHEUS_CA", "ca.pem")
    monkeypatch.setenv("TOCSIN_TLS_STRICT", "yes")
    with pytest.raises(TocsinError, match=r"key usage.*3\.13.*TOCSIN_TLS_STRICT=no"):
        read(url, reading)
    monkeypatch.setenv("TOCSIN_TLS_STRICT", "no")
    assert set(read(url, reading).values[:, 0]) == {7}
    monkeypatch.delenv("TOCSIN_PROMETHEUS_CA")
    with pytest.raises(TocsinError, match="not trusted"):
        read(url, reading)
