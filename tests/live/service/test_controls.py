"""What an operator can do, by route and by button."""

import json
import re
import resource
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tocsin

NOTE = "<img src=x onerror=alert(1)> seal replaced"


def control(server, route, stream, status=200, **fields):
    answer = server.http.post(f"/controls/{route}", json={"stream": stream} | fields)
    assert answer.status_code == status, answer.text
    return answer.json()


def history(server, stream):
    (incident, *_) = server.get("/incidents", stream=stream)["incidents"]
    return [(entry["action"], entry["note"]) for entry in incident["history"]]


def press(tab, label, note=""):
    tab.get_by_role("button", name=label, exact=True).first.click()
    tab.get_by_label("Note").fill(note)
    tab.get_by_role("button", name="Confirm").click()


def test_a_note_and_a_mute_outlast_a_kill_and_people_then_hear_what_still_lasts(
    start, plant, receiver, tmp_path, until
):
    line = plant.pump, "--state", tmp_path, "--notify", receiver.notify, "--webhook", receiver.url
    server = start(*line)
    server.judge("pump", plant.arrays(5))
    end = (datetime.now(UTC) + timedelta(hours=1)).isoformat(timespec="milliseconds")
    assert control(server, "mute", "pump", until=end)["muted_until"] == end
    events = server.judge("pump", plant.arrays(100, (10, 30, 0), (80, 100, 1)))["events"]
    control(server, "acknowledge", "pump", note=NOTE)
    server.kill()

    server = start(*line)
    assert server.stream("pump")["muted_until"] == end
    assert history(server, "pump") == [("muted", ""), ("acknowledged", NOTE)]
    until(lambda: events[-1] in receiver.taken)
    assert all(one in events for one in receiver.taken)
    control(server, "mute", "pump", duration="0.5s")
    (message,) = until(lambda: [one for one in receiver.taken if "title" in one])
    assert "pressure" in message["message"]
    assert server.stream("pump")["muted_until"] is None


def openings(server, stream, values):
    events = server.judge(stream, values.tolist())["events"]
    return [event["columns"][0]["name"] for event in events if event["event"] == "opened"]


@pytest.fixture
def own(plant, tmp_path):
    """A model's file that a test may change."""
    plant.model.save(path := tmp_path / "pump.tocsin")
    return path


def test_an_accepted_change_stays_normal_through_a_kill_and_the_next_fault_is_found(
    start, plant, receiver, tmp_path
):
    line = plant.pump, "--state", tmp_path, "--notify", receiver.notify
    values, monitor = plant.values(700, (50, 700, 0), (600, 700, 1)), plant.model.monitor()
    server = start(*line)
    assert openings(server, "pump", values[:300]) == ["flow"]
    incident = control(server, "accept", "pump", note=NOTE)
    assert (incident["accepted"], incident["closed"]) == (True, 299)
    assert "accepted as the new normal" in receiver.message("Resolved")
    server.kill()

    server = start(*line)
    assert history(server, "pump") == [("accepted", NOTE)]
    assert not server.stream("pump")["in_alarm"]
    assert "has closed" in control(server, "accept", "pump", status=409)["error"]
    answer = server.judge("pump", values[300:].tolist())
    monitor.update_many(values[:300])
    monitor.accept()
    statistics = monitor.update_many(values[300:]).statistic.tolist()
    assert [step["statistic"] for step in answer["steps"]] == statistics
    closed, opened = answer["events"]
    assert (closed["event"], closed["accepted"]) == ("closed", True)
    assert (opened["opened"] // 10, opened["columns"][0]["name"]) == (60, "pressure")


def test_a_stale_page_cannot_accept_a_further_change(server, plant, name):
    first, *_ = server.judge(name, plant.arrays(250, (50, 250, 0), (200, 250, 1)))["events"]
    refusal = control(server, "accept", name, opened=first["opened"], status=409)
    assert "given way" in refusal["error"]
    assert server.stream(name)["in_alarm"]


def test_a_lesson_outlasts_a_kill_and_spares_other_faults_and_other_streams(
    start, plant, own, tmp_path
):
    server = start(*(line := (own, "--state", tmp_path / "state")))
    assert openings(server, "faulty", plant.values(100, (50, 100, 2))) == [plant.columns[2]]
    # The fault before it lies among the rows that lead up to it, and must not be taught.
    values = plant.values(300, (20, 60, 1), (100, 140, 0))
    assert openings(server, "pump", values) == ["pressure", "flow"]
    control(server, "teach", "pump", note=NOTE)
    server.kill()

    server = start(*line)
    assert history(server, "pump") == [("taught", NOTE)]
    control(server, "teach", "pump")
    assert len(tocsin.load(own).lessons) == 1
    values = plant.values(300, (50, 90, 0), (200, 240, 1), seed=4)
    assert [openings(server, name, values) for name in ("pump", "new")] == [["pressure"]] * 2
    assert server.judge("faulty", plant.arrays(5, (0, 5, 2)))["events"] == []
    assert server.stream("faulty")["in_alarm"]


def test_a_lesson_goes_by_the_accepted_normal_and_closes_an_open_incident(start, plant, own):
    server, values = start(own), plant.values(1200, (50, 1200, 0), (600, 660, 1), (900, 960, 1))
    assert openings(server, "pump", values[:300]) == ["flow"]
    control(server, "accept", "pump")
    assert openings(server, "pump", values[300:640]) == ["pressure"]
    assert control(server, "teach", "pump")["closed"] == 640
    assert not server.stream("pump")["in_alarm"]
    assert openings(server, "pump", values[640:]) == []
    assert openings(server, "other", plant.values(100, (50, 100, 0))) == ["flow"]


def test_no_lesson_is_saved_over_a_file_that_is_being_replaced(start, plant, own):
    server = start(own)
    server.judge("pump", plant.arrays(200, (50, 90, 0)))
    own.write_bytes(b"half")
    assert "Nothing was taught" in control(server, "teach", "pump", status=409)["error"]
    assert (own.read_bytes(), history(server, "pump")) == (b"half", [])


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_a_lesson_that_cannot_be_saved_changes_nothing_and_can_be_given_again(start, plant, own):
    server, before = start(own), own.read_bytes()
    server.judge("pump", plant.arrays(200, (150, 200, 0)))
    usual = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (len(before) // 2, usual[1]))
    assert f"Cannot write {own}" in control(server, "teach", "pump", status=409)["error"]
    assert (own.read_bytes(), [*own.parent.iterdir()]) == (before, [own])
    assert (history(server, "pump"), server.stream("pump")["in_alarm"]) == ([], True)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, usual)
    assert control(server, "teach", "pump")["closed"] == 200
    assert len(tocsin.load(own).lessons) == 1


def test_the_buttons_accept_and_teach(start, plant, own, visit, expect):
    server = start(own)
    server.judge("pump", plant.arrays(500, (50, 90, 1), (200, 500, 0)))
    tab = visit(server, "stream=pump", width=360)
    press(tab, "Accept as the new normal")
    expect(tab.locator("h1")).to_contain_text("Normal")
    tab.locator("summary").first.click()
    tab.locator("summary").last.click()
    press(tab, "This was normal", "a flush")
    expect(tab.locator(".history").last).to_contain_text("Taught as normal a flush")
    assert len(tocsin.load(own).lessons) == 1
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize(
    ("route", "fields", "status", "words"),
    [
        ("acknowledge", {"stream": "nobody"}, 404, "no stream"),
        ("acknowledge", {"opened": 7}, 404, "no incident that opened at row 7"),
        ("acknowledge", {"note": "x" * 1001}, 422, "note"),
        ("acknowledge", {"nose": ""}, 422, "nose"),
        ("accept", {}, 404, "has no incident"),
        ("teach", {}, 404, "has no incident"),
        ("mute", {}, 422, 'either "until" or "duration"'),
        ("mute", {"duration": "a while"}, 422, "not a duration"),
        ("mute", {"until": "2001-01-01T00:00Z"}, 422, "in the future"),
        ("mute", {"until": "2101-01-01T00:00"}, 422, "timezone"),
    ],
)
def test_a_bad_request_is_named(server, plant, name, route, fields, status, words):
    server.judge(name, plant.arrays(5))
    assert words in control(server, route, **{"stream": name} | fields, status=status)["error"]


ODD = st.sampled_from(
    [
        None,
        True,
        0,
        -1,
        2**62,
        1e308,
        10**400,
        float("nan"),
        [],
        {},
        "",
        "\0",
        "\ud800",
        "1h",
        "1us",
    ]
) | st.sampled_from(["99999y", "0001-01-01T00:00+23:00", "9999-12-31T23:59-23:00"])


@given(
    st.sampled_from(["acknowledge", "accept", "mute", "unmute"]),  # teach has the body of accept
    st.dictionaries(
        st.sampled_from(["stream", "note", "opened", "until", "duration", "\ud800"]),
        ODD,
        max_size=2,
    ).map(lambda fields: json.dumps({"stream": "odd"} | fields).encode())
    | ODD.map(lambda odd: json.dumps(odd).encode())
    | st.sampled_from([b"", b"\xff", b"[" * 9999, b"9" * 9999]),
)
def test_any_body_is_taken_or_refused_and_leaves_the_stream_readable(server, plant, route, body):
    server.judge("odd", plant.arrays(10, (0, 10, 0)))
    answer = server.http.post(
        f"/controls/{route}", content=body, headers={"Content-Type": "application/json"}
    )
    assert answer.status_code == 200 or (answer.is_client_error and answer.json()["error"])
    for path in ("/incidents?stream=odd", "/?stream=odd"):
        server.http.get(path).raise_for_status()
    server.http.delete("/streams/odd")


def test_the_buttons_work_on_a_phone(server, plant, name, visit, expect):
    server.judge(name, plant.objects(plant.values(100, (60, 100, 2))))
    tab = visit(server, f"stream={name}", width=360)
    press(tab, "Acknowledge", NOTE)
    expect(tab.locator(".history bdi")).to_have_text(NOTE)
    press(tab, "Mute")
    expect(tab.locator("#verdict")).to_contain_text("Muted until")
    left = datetime.fromisoformat(server.stream(name)["muted_until"]) - datetime.now(UTC)
    assert timedelta(minutes=55) < left < timedelta(minutes=61)
    press(tab, "Unmute")
    expect(tab.locator("#verdict")).not_to_contain_text("Muted until")
    assert history(server, name) == [("acknowledged", NOTE), ("muted", ""), ("unmuted", "")]
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_blamed_signal_is_charted_against_what_was_expected(server, plant, name, visit):
    values = plant.values(400, (200, 240, 1))
    for start in range(0, 400, 50):
        server.judge(name, values[start : start + 50].tolist())
    (incident,) = server.get("/incidents", stream=name)["incidents"]
    tab = visit(server, f"stream={name}")
    assert "ExpectedBand" in tab.locator("#incidents .legend").text_content()
    chart = tab.locator("#incidents .trace").first
    band, expected, signal = (path.get_attribute("d") for path in chart.locator("path").all())
    heights = [float(point.rpartition(",")[2]) for point in signal.split()]
    shown = values[incident["onset"] - 100 : incident["closed"] + 100, 1]
    slope, offset = np.polyfit(shown, heights, 1)
    assert heights == pytest.approx(offset + slope * shown, abs=0.1)
    level, ends = (np.array(re.findall(r",([\d.]+)", path), float) for path in (expected, band))
    usual = offset + slope * incident["columns"][0]["expected"]
    assert np.median(level) == pytest.approx(usual, abs=3)
    assert ends.min() < level.min() <= level.max() < ends.max()


FORGERIES = """async ([url, body]) => {
  const post = (more) => fetch(url, {method: "POST", body, credentials: "include", ...more});
  await Promise.allSettled([
    post({mode: "no-cors"}),
    post({mode: "no-cors", body: new Blob([body])}),
    post({headers: {"Content-Type": "application/json"}}),
  ]);
  const frame = Object.assign(document.createElement("iframe"), {src: new URL("/", url)});
  await new Promise((done) => { frame.onload = done; document.body.append(frame); });
  const form = document.body.appendChild(document.createElement("form"));
  Object.assign(form, {action: url, method: "POST", enctype: "text/plain"});
  const name = body.slice(0, -1) + ', "note": "';
  form.append(Object.assign(document.createElement("input"), {name, value: '"}'}));
}"""


@pytest.mark.parametrize("site", ["127.0.0.1", "localhost"])
def test_another_site_cannot_use_a_browser_that_has_logged_in(
    guarded, plant, name, browser, receiver, site
):
    guarded.judge(name, plant.arrays(5), model="pump")
    with browser.new_context(http_credentials={"username": "", "password": "open-sesame"}) as user:
        tab = user.new_page()
        assert tab.goto(guarded.url).status == 200
        tab.goto(f"http://{site}:{receiver.server_port}")
        body = json.dumps({"stream": name, "duration": "1h"})
        tab.evaluate(FORGERIES, [f"{guarded.url}/controls/mute", body])
        assert tab.frames[1].locator(".masthead").count() == 0
        with tab.expect_navigation() as submitted:
            tab.evaluate("document.forms[0].submit()")
        assert submitted.value.status == 403
    assert guarded.stream(name)["muted_until"] is None


@pytest.mark.parametrize(
    ("headers", "status"),
    [({"Sec-Fetch-Site": "cross-site"}, 403), ({"Content-Type": "text/plain"}, 415)],
)
def test_the_guard_holds_behind_a_proxy_that_drops_the_origin(server, name, headers, status):
    for route in ("acknowledge", "accept", "teach", "mute", "unmute"):
        answer = server.http.post(f"/controls/{route}", json={"stream": name}, headers=headers)
        assert answer.status_code == status
