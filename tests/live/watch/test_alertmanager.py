"""Against a real Alertmanager on loopback, and the documented rules against promtool."""

import json
import re
import socket
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from tocsin.live.alerting import alerts
from tocsin.live.sinks import alertmanager

from ..waiting import USERS, free_port, listens, program, wait_until

pytestmark = pytest.mark.slow
DOCS = Path(__file__).parents[3] / "docs"


class Alertmanager:
    def __init__(self, receiver, **timing):
        self.port, self._process = free_port(), None
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=f"{self.url}/api/v2", timeout=120, trust_env=False)
        route = {"receiver": "it", "group_by": ["..."], "group_wait": "1s", "group_interval": "1s"}
        route |= timing
        receivers = [{"name": "it", "webhook_configs": [{"url": receiver.url}]}]
        Path("alertmanager.yml").write_text(json.dumps({"route": route, "receivers": receivers}))
        self._receiver = receiver

    def start(self, *flags):
        command = [program("prometheus-alertmanager"), "--config.file=alertmanager.yml"]
        command += [f"--web.listen-address=127.0.0.1:{self.port}", "--cluster.listen-address="]
        self._process = subprocess.Popen(
            [*command, *flags, f"--storage.path={self.port}", "--log.level=error"]
        )
        wait_until(lambda: listens(self._process, self.port))
        return self

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    @property
    def alerts(self):
        return self.http.get("alerts").json()

    @property
    def told(self):
        """What it has sent on to its own receiver."""
        return [(one["commonLabels"]["alertname"], one["status"]) for one in self._receiver.taken]


@pytest.fixture
def manager(receiver):
    yield (manager := Alertmanager(receiver))
    manager.stop()


def test_an_alert_fires_is_refreshed_outlasts_restarts_and_resolves(pump, manager, start):
    rows, line = pump.rows(100), f"log --state state --port 0 --alertmanager {manager.start().url}"
    rows[:50].write_csv("log")
    watch = start(line)
    (alert,) = watch.until(lambda: watch.events and manager.told and manager.alerts)
    labels = {"alertname": "Incident", "stream": "default", "job": "tocsin"}
    assert alert["labels"].pop("severity") in ("warning", "critical")
    assert alert["labels"].pop("instance").startswith(socket.gethostname())
    assert alert["labels"].pop("kind") == "flow down"
    assert alert["labels"] == labels | dict.fromkeys(
        ["opened", "chain"], str(watch.events[0]["opened"])
    )
    assert re.search(r"flow: [\d.]+, expected", alert["annotations"]["description"])
    assert "In alarm" in watch.http.get(alert["generatorURL"]).text
    watch.until(lambda: manager.alerts[0]["endsAt"] > alert["endsAt"])

    manager.stop()  # and so forgets it
    manager.start()
    watch.until(lambda: manager.alerts)
    watch.kill()
    rows.write_csv("log")
    start(line).until(lambda: ("Incident", "resolved") in manager.told)
    assert manager.alerts == []


def test_each_incident_of_a_chain_takes_the_place_of_the_one_before(pump, manager, start):
    def firing():
        return [(alert["labels"]["chain"], alert["labels"]["opened"]) for alert in manager.alerts]

    first, second = (str(one.opened) for one in pump.model.detect(pump.chain(400)).incidents)
    pump.chain(400)[:100].write_csv("log")
    watch = start(f"log --alertmanager {manager.start().url}")
    for begin, end, expected in (100, 250, [(first, first)]), (250, 400, [(first, second)]):
        watch.until(lambda: firing() == expected)  # noqa: B023
        with Path("log").open("a") as log:
            log.write(pump.chain(400)[begin:end].write_csv(include_header=False))
    watch.until(lambda: manager.told.count(("Incident", "resolved")) == 2)
    assert manager.alerts == []


def test_an_incident_that_is_over_at_once_still_reaches_people(pump, manager, run):
    pump.rows(100).write_csv("log")
    run(f"log --once --alertmanager {manager.start().url}/api/v2/alerts")
    wait_until(lambda: manager.told == [("Incident", "firing"), ("Incident", "resolved")])


@pytest.mark.parametrize("ahead", [0.5, 600, -600])
def test_alerts_fire_and_resolve_whatever_our_clock_says(pump, manager, run, monkeypatch, ahead):
    clock = SimpleNamespace(time=lambda: time.time() + ahead, monotonic=time.monotonic)
    for module in (alerts, alertmanager):
        monkeypatch.setattr(module, "time", clock)
    manager.start()
    for count, status in ((50, "firing"), (100, "resolved")):
        pump.rows(count).write_csv("log")
        run(f"log --once --state state --alertmanager {manager.url}")
        wait_until(lambda: ("Incident", status) in manager.told)  # noqa: B023
    assert manager.alerts == []


def test_a_short_incident_lasts_until_its_group_is_sent_on_again(pump, receiver, run):
    manager = Alertmanager(receiver, group_by=["job"], group_interval="9s").start()
    try:
        for name, count in (("lasting", 50), ("short", 100)):
            pump.rows(count).write_csv("log")
            run(f"log --once --name {name} --alertmanager {manager.url}")
            wait_until(lambda: len(receiver.taken) > (name == "short"))  # noqa: B023
        assert [alert["status"] for alert in receiver.taken[1]["alerts"]] == ["firing"] * 2
        wait_until(lambda: len(manager.alerts) == 1)
    finally:
        manager.stop()


def test_each_member_of_a_cluster_is_told_with_a_password(
    pump, manager, receiver, run, monkeypatch
):
    Path("web.yml").write_text(USERS)
    other = Alertmanager(receiver).start("--web.config.file=web.yml")
    try:
        other.http.auth = "plant", "s3cret"
        monkeypatch.setenv("TOCSIN_ALERTMANAGER_USERNAME", "plant")
        monkeypatch.setenv("TOCSIN_ALERTMANAGER_PASSWORD", "s3cret")
        pump.rows(50).write_csv("log")
        run(f"log --once --alertmanager {manager.start().url} --alertmanager {other.url}")
        assert manager.alerts[0]["labels"] == other.alerts[0]["labels"]
    finally:
        other.stop()


def test_a_mute_in_one_process_leaves_the_alert_of_another(pump, manager, start):
    def states():
        return sorted(alert["status"]["state"] for alert in manager.alerts)

    pump.rows(50).write_csv("log")
    manager.start()
    first, _ = (start(f"log --port 0 --alertmanager {manager.url}") for _ in range(2))
    first.until(lambda: states() == ["active", "active"])
    first.http.post("/controls/mute", json={"stream": "default", "duration": "1h"})
    first.until(lambda: states() == ["active", "suppressed"])


def test_after_40_s_down_it_has_its_alert_within_30_s(pump, manager, start):
    pump.rows(50).write_csv("log")
    watch = start(f"log --alertmanager {manager.url}")
    watch.until(lambda: "Cannot reach Alertmanager" in watch.err)
    time.sleep(40)
    manager.start()
    back = time.monotonic()
    watch.until(lambda: manager.alerts)
    assert time.monotonic() < back + 30


def test_a_chain_that_went_on_under_a_mute_is_resolved(pump, manager, start):
    def append(begin, end):
        with Path("log").open("a") as log:
            log.write(pump.chain(400)[begin:end].write_csv(include_header=not begin))

    append(0, 100)
    watch = start(f"log --port 0 --alertmanager {manager.start().url}")
    watch.until(lambda: manager.alerts)
    watch.http.post("/controls/mute", json={"stream": "default", "duration": "1h"})
    append(100, 250)
    watch.until(lambda: watch.stream()["chain_length"] == 2)
    watch.http.post("/controls/unmute", json={"stream": "default"})
    watch.until(lambda: len(manager.alerts) == 2)
    append(250, 400)
    watch.until(lambda: not manager.alerts)


def test_a_mute_is_a_silence_there(pump, manager, start):
    def state():
        return [alert["status"]["state"] for alert in manager.alerts]

    pump.rows(50).write_csv("log")
    watch = start(f"log --port 0 --alertmanager {manager.start().url}")
    watch.until(lambda: state() == ["active"])
    watch.http.post("/controls/mute", json={"stream": "default", "duration": "1h"})
    watch.until(lambda: state() == ["suppressed"])
    watch.http.post("/controls/unmute", json={"stream": "default"})
    watch.until(lambda: state() == ["active"])


@pytest.mark.parametrize("up", ["1x10 0x30", "1x10 stale"], ids=["down", "no longer a target"])
def test_the_documented_rules_fire_and_keep_firing_while_tocsin_is_down(up):
    (rules,) = re.findall(r"```yaml\n(groups:.*?)```", (DOCS / "alerts.md").read_text(), re.DOTALL)
    Path("rules.yml").write_text(rules)
    series = {
        'up{job="tocsin"}': up,
        'tocsin_in_alarm{job="tocsin",stream="lasting"}': "1x10 stale",
        'tocsin_in_alarm{job="tocsin",stream="over"}': "1x3 0x6 stale",
    }

    def firing(minute, *expected):
        query = 'count by (alertname, stream) (ALERTS{alertstate="firing"})'
        samples = [{"labels": labels, "value": 1} for labels in expected]
        return {"expr": query, "eval_time": f"{minute}m", "exp_samples": samples}

    lasting, down = '{alertname="Incident",stream="lasting"}', '{alertname="TocsinDown"}'
    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [firing(9, lasting), *(firing(m, lasting, down) for m in (14, 35))],
    }
    Path("test.yml").write_text(json.dumps({"rule_files": ["rules.yml"], "tests": [test]}))
    subprocess.run([program("promtool"), "test", "rules", "test.yml"], check=True)
