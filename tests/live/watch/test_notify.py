"""What people are told, through Apprise and a receiver on loopback."""

import json
import re
import time
from http.server import BaseHTTPRequestHandler
from pathlib import Path

import polars as pl
import pytest
from apprise.plugins import jira, opsgenie, splunk

import tocsin
from tocsin.live.sinks import notify, outbox
from tocsin.live.sinks.sink import Notice


def test_a_message_says_where_since_when_and_what(pump, run, receiver):
    (rows := pump.rows(100)).write_csv("log")
    run(f"log --once --name hall/1 --notify {receiver.notify} --page-url https://tocsin.example/a")
    assert receiver.titles == ["Incident in hall/1", "Resolved: incident in hall/1"]
    assert [message["type"] for message in receiver.taken] == ["failure", "success"]
    since, blame, *_, link = receiver.message("Incident").splitlines()
    (incident,) = pump.model.detect(rows).incidents
    assert f"{incident.onset_time:%H:%M:%S}" in since
    name, observed, expected = re.match(r"(\w+): ([\d.]+), expected ([\d.]+)", blame).groups()
    assert name == "flow"
    assert (float(observed), float(expected)) == pytest.approx((27, 32), abs=1)
    assert link == "https://tocsin.example/a/?stream=hall%2F1"


@pytest.mark.parametrize("stop", [100, "between", 250])
def test_a_chain_is_resolved_once_and_as_a_whole_across_a_restart(pump, run, receiver, stop):
    first, second = pump.model.detect(rows := pump.chain(400)).incidents
    for count in (second.opened if stop == "between" else stop, 400):
        rows[:count].write_csv("log")
        run(f"log --once --state state --notify {receiver.notify}")
    titles = ["Incident in", "Further change in", "Resolved: incident in"]
    assert receiver.titles == [f"{title} default" for title in titles]
    opened, further, resolved = (message["message"] for message in receiver.taken)
    assert "If the change is here to stay" in opened
    assert re.search(rf"(?s)heat: .*incident 2 of a chain.*{first.opened_time:%H:%M:%S}", further)
    minutes, seconds = divmod(second.closed - first.opened, 60)
    assert (
        f"{second.ended_time:%H:%M:%S}. It was in alarm for {minutes} min {seconds} s" in resolved
    )
    assert "a chain of 2 incidents" in resolved


def test_a_summary_does_not_take_a_resolved_chain_for_open(pump, run, receiver):
    pl.concat([pump.chain(400).drop("time")] * 5).write_csv("log")
    run(f"log --once --notify {receiver.notify}")
    assert "Not yet resolved" not in receiver.message("10 new alerts, 5 resolved in 1 stream")


def test_a_broad_change_names_no_column(run, receiver, rng):
    tocsin.fit(pl.DataFrame(rng.normal(size=(1000, 60))), 1000).save("pump.tocsin")
    pl.DataFrame(rng.normal(1.5, 0.5, size=(20, 60))).write_csv("log")
    run(f"log --once --notify {receiver.notify}")
    assert "A broad change" in (message := receiver.message("Incident"))
    assert "column_" not in message


def test_addresses_come_from_the_environment_too_and_are_never_shown(pump, run, receiver):
    pump.rows(50).write_csv("log")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TOCSIN_NOTIFY", f"{receiver.notify}/1 {receiver.notify}/2")
        run(f"log --once --notify {receiver.notify}/3")
    assert receiver.titles == ["Incident in default"] * 3
    err = run("log --once --notify slak://private-path", status=2)[1]
    assert "Address 1 of --notify" in err
    assert "private-path" not in err


def test_names_ping_nobody_and_link_nowhere(pump, run, receiver):
    names = {"flow": "@here <!channel> [x](http://a.example)"}
    tocsin.fit(pump.rows(500, every=None).rename(names), 1000).save("pump.tocsin")
    pump.rows(50).rename(names).write_csv("log")
    run(f"log --once --name '@channel <@U1> &lt;b' --notify {receiver.notify}")
    (message,) = receiver.taken
    text = message["title"] + message["message"]
    assert not re.search(r"@\w|<|&\w|\]\(|://", text)
    assert all(word in text.replace("\N{ZERO WIDTH SPACE}", "") for word in ("@channel", "@here"))


def test_a_storm_is_summed_up(pump, run, receiver):
    pl.concat(pump.rows(50).with_columns(unit=n) for n in range(200)).write_csv("log")
    assert len(run(f"log --once --key unit --notify {receiver.notify}")[0]) == 200
    assert receiver.titles == ["Incidents in 200 streams: flow down"]
    assert "and 155 more" in receiver.taken[0]["message"]


@pytest.mark.parametrize(("value", "words"), [(None, "stopped giving values"), (70, "is frozen")])
def test_people_hear_of_a_sensor_and_programs_only_if_they_ask(pump, run, receiver, value, words):
    is_out = pl.int_range(300).is_between(20, 199)
    heat = pl.when(is_out).then(value).otherwise("heat").alias("heat")
    pump.rows(300, every=None).with_columns(heat).write_csv("log")
    usual = run(f"log --once --notify {receiver.notify}")[0]
    assert words in receiver.message("Sensor outage in default: heat")
    assert "row 200" in receiver.message("Resolved: sensor outage")
    assert {event["event"] for event in usual} <= {"opened", "closed"}
    more = [event for event in run("log --once --outages")[0] if event not in usual]
    start = 20 if value is None else 21  # the first repeat
    assert [(e["event"], e["column"], e["start"], e["end"]) for e in more] == [
        ("outage", "heat", start, None),
        ("restored", "heat", start, 200),
    ]


@pytest.mark.parametrize(
    ("options", "text", "title", "words"),
    [
        ("", "", "default is silent", "No row was ever judged"),
        ("", '{"flow": "high"}\n', "default is silent", "the last was refused"),
        ("--key unit", "", "has judged no row", "None has arrived"),
        ("--key unit", '{"flow": 32}\n', "has judged no row", 'in "unit" to name its stream'),
    ],
)
def test_silence_is_told_though_no_row_was_judged(start, receiver, options, text, title, words):
    Path("log").write_text(text)
    start(f"log --silence 1s --notify {receiver.notify} {options}")
    assert words in receiver.message(title)


def test_people_hear_when_an_error_stops_it(pump, run, receiver, monkeypatch):
    monkeypatch.setattr(outbox, "_MOMENT", 120)
    pump.rows(50).write_csv("log")
    run(f"log --events /dev/full --notify {receiver.notify}", status=2)
    assert "No space left" in receiver.message("Tocsin has stopped")


def test_a_message_waits_in_the_state_for_a_receiver_that_fails(pump, run, receiver, monkeypatch):
    monkeypatch.setattr(outbox, "PAUSES", (0.01,))
    pump.rows(50).write_csv("log")
    line, receiver.status = f"log --once --state state --notify {receiver.notify}", 500
    err = run(line)[1]
    assert "1 event did not reach" in err
    assert "private-path" not in err
    receiver.status = 200
    for _ in range(2):
        run(line)
    assert receiver.titles == ["Incident in default"]


def test_a_pager_is_told_the_end_of_each_alert_that_paged(monkeypatch):
    """Also where that would be kept quiet, or be summed up with others."""
    pager, sent = notify.Notifier("pagerduty://a@b?action=map", 1, lambda _: None, None), []

    def record(_, __, kind, **___):
        sent.append((kind, pager._service.dedup))
        return True

    def line(kind, stream, **more):
        alerts = [{"labels": {"alertname": "Incident", "stream": stream}}]
        return Notice(kind, stream, "title", "body", alerts, **more).as_line()

    monkeypatch.setattr(pager._sender, "notify", record)
    storm = [line("raised", str(number)) for number in range(20)]
    for lines in (
        [line("raised", "a")],
        [line("raised", "b")],
        [line("cleared", "a", is_muted=True)],
        [*storm, line("cleared", "b")],
    ):
        assert pager.send(lines) == len(lines)
    (_, a), (_, b), *later = sent
    assert a != b
    assert [key for kind, key in later if kind == "success"] == [a, b]


@pytest.mark.slow
def test_a_receiver_that_was_down_for_40_s_is_told_within_30_s(pump, start, receiver):
    receiver.status = 503
    pump.rows(50).write_csv("log")
    watch = start(f"log --notify {receiver.notify} --webhook {receiver.url}")
    watch.until(lambda: watch.events)
    time.sleep(40)
    receiver.status, back = 200, time.monotonic()
    watch.until(lambda: len(receiver.taken) == 2)
    assert time.monotonic() < back + 30


@pytest.mark.slow
def test_people_hear_of_a_file_that_is_gone(pump, start, receiver):
    pump.rows(50).write_csv("log")
    watch = start(f"log --notify {receiver.notify}")
    watch.until(lambda: watch.events)
    Path("log").unlink()
    assert "log" in receiver.message("cannot read its source")


class Pager(BaseHTTPRequestHandler):
    """Answers as Opsgenie, Jira and Splunk On-Call do."""

    def do_POST(self):
        content = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.taken.append((self.path, content))
        self.send_response(202 if "alerts" in self.path else 200)
        self.end_headers()
        self.wfile.write(json.dumps({"requestId": f"id{len(self.server.taken)}"}).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def pager(receiver, monkeypatch):
    receiver.RequestHandlerClass, url = Pager, receiver.url
    for lookup in (opsgenie.OPSGENIE_API_LOOKUP, jira.JIRA_API_LOOKUP):
        for region in lookup:
            monkeypatch.setitem(lookup, region, f"{url}/alerts")
    monkeypatch.setattr(splunk.NotifySplunk, "notify_url", f"{url}/{{apikey}}/{{routing_key}}")
    for service in (opsgenie.NotifyOpsgenie, jira.NotifyJira, splunk.NotifySplunk):
        monkeypatch.setattr(service, "request_rate_per_sec", 0)
    return receiver


@pytest.mark.parametrize("service", ["opsgenie", "jira"])
def test_an_alert_gets_notes_and_is_closed_by_its_id_after_a_restart(pump, run, pager, service):
    for count in (250, 400):
        pump.chain(count).write_csv("log")
        run(f"log --once --state state --notify {service}://key")
    paths = [path.partition("?")[0].removeprefix("/private-path") for path, _ in pager.taken]
    assert paths == ["/alerts", "/alerts/id1/notes", "/alerts/id1/close"]


def test_splunk_on_call_tells_streams_and_processes_apart(pump, run, pager):
    pump.rows(100).write_csv("log")
    for name, instance in (("a", "one"), ("b", "one"), ("a", "two")):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TOCSIN_INSTANCE", instance)
            run(f"log --once --name {name} --notify splunk://route@key")
    kinds = [content["message_type"] for _, content in pager.taken]
    entities = [content["entity_id"] for _, content in pager.taken]
    assert kinds == ["CRITICAL", "RECOVERY"] * 3
    assert (entities[::2], len({*entities})) == (entities[1::2], 3)
