"""Ranges of a real Prometheus, with a history that is known sample by sample."""

import json
import subprocess
import threading
import time
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tocsin
from tocsin import TocsinError
from tocsin.tables import Reading, read
from tocsin.tables import prometheus as paging
from tocsin.tables.prometheus_api import Server, Unavailable

from ..live.waiting import wait_until

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

ROWS, STEP = 12_000, 15  # more than the server gives in one answer
START = (int(time.time()) - ROWS * STEP) // 3600 * 3600 - 4 * 3600
TIMES = START + STEP * np.arange(ROWS) + 3.217
FAULT, RESET, OUTAGE = slice(11_000, 11_100), 500, slice(700, 712)
_rng = np.random.default_rng(0)
LOADS = {host: _rng.normal(2, 0.1, ROWS).round(3) for host in "ab"}
LOADS["b"][FAULT] += 1
RISES = _rng.integers(900, 1100, ROWS)
# The bcrypt hash of "s3cret", at the least cost.
USERS = "basic_auth_users:\n  plant: $2b$04$YSabcKOJctI5ijoO6.4/5usCal.xoUGHAGNnqoClboLd4F/ytQs9S\n"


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
    assert [(one["stream"], len(one["incidents"])) for one in streams] == [("a", 0), ("b", 1)]
    header, line = run(f"{detect} --format csv").out.splitlines()
    assert (header[:16], line[:4]) == ("stream,incident,", "b,1,")
    assert f"rows of b at {server.url}" in run(detect).out
    assert "for one stream" in run(f"{detect} --trace rows.csv", 2).err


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
        self.wfile.write(f"# TYPE rising gauge\nrising {own.work}\nuntyped {own.work}\n".encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def exporter():
    with HTTPServer(("127.0.0.1", 0), Exporter) as server:
        server.rng, server.work, server.level = np.random.default_rng(0), 0.0, 40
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
