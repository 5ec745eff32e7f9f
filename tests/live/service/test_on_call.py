"""What the person on call sees and does: states, controls and history, in a real browser."""

import re
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from prometheus_client.parser import text_string_to_metric_families

import tocsin

from .conftest import Server

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")
TESTS = Path(__file__).parents[2]


def control(server, route, status=200, **fields):
    answer = server.http.post(f"/controls/{route}", json=fields)
    assert answer.status_code == status, answer.text
    return answer.json()


def press(tab, label):
    tab.get_by_role("button", name=label, exact=True).first.click()


def confirm(tab, expect):
    press(tab, "Confirm")
    expect(tab.locator("dialog")).to_be_hidden()


def next_update(tab):
    with tab.expect_response(lambda answer: answer.request.method == "GET"):
        tab.clock.fast_forward(2000)


@pytest.fixture(scope="module")
def mill(tmp_path_factory):
    """A server whose model has `when` and `settle`."""
    rows = pl.DataFrame(np.random.default_rng(0).normal(size=(2000, 2)), ["a", "b"])
    path = tmp_path_factory.mktemp("mill") / "mill.tocsin"
    tocsin.fit(rows.with_columns(running=1), when="running", settle=10).save(path)
    yield (server := Server(path))
    server.close()


@pytest.fixture(scope="module")
def own(plant, tmp_path_factory):
    """A server whose model may be taught."""
    yield (server := Server(shutil.copy(plant.pump, tmp_path_factory.mktemp("own"))))
    server.close()


def test_a_stream_that_is_not_judged_is_never_green(mill, visit, expect):
    def send(count, running, has_values=True):
        values = np.random.default_rng(count).normal(size=(count, 2)).tolist()
        mill.judge("mill", [[*(own if has_values else [None] * 2), running] for own in values])

    send(30, 1)
    tabs = visit(mill), visit(mill, "stream=mill")
    for rows, activity, word in [
        ((30, 0), "stopped", "Stopped"),
        ((5, 1), "settling", "Settling"),
        ((20, 1), "judging", "Normal"),
        ((3, 0), "stopped", "Stopped"),
        ((25, None), "stopped", "Sensor outage"),
    ]:
        send(*rows)
        metrics = mill.metrics(stream="mill", model="mill")
        assert mill.stream("mill")["activity"] == activity
        assert [
            name for name in ("judging", "stopped", "settling") if metrics[f"tocsin_{name}"]
        ] == [activity]
        for tab, place in zip(tabs, (".state", "h1"), strict=True):
            next_update(tab)
            expect(tab.locator(place)).to_contain_text(word)
            expect(tab.locator(".verdict.quiet")).to_have_count(int(word == "Normal"))
    (outage,) = mill.stream("mill")["outages"]
    assert (outage["column"], outage["kind"], outage["start"]) == ("running", "missing", 88)
    expect(tabs[1].locator("#outages tbody")).to_contain_text(outage["received_time"][:10])
    send(1, 0)
    assert not mill.stream("mill")["outages"]


def test_empty_rows_are_not_normal(server, plant, name):
    server.judge(name, [*plant.arrays(20), [None] * 4])
    assert server.stream(name)["activity"] == "blind"
    server.judge(name, [0.1, None, None, None])
    assert "Sensor outage" in server.http.get("/", params={"stream": name}).text


def test_the_page_leads_with_the_signals_whose_band_follows_an_acceptance(
    server, plant, name, visit, expect
):
    rows = plant.objects(plant.values(260, (100, 260, 0), (100, 260, 1)))
    server.judge(name, rows[:200])
    tab = visit(server, f"stream={name}", width=360)
    expect(tab.locator("h2").first).to_have_text("Signals")
    flow = tab.locator("#present [data-key=flow]")
    expect(flow).to_contain_text(f"sensitivity {plant.model.sensitivity['flow']:.2g}")
    expect(tab.locator("#present .ends, #evidence .ends")).to_contain_text(["2024-03-01 03:19"] * 2)
    press(tab, "Accept as the new normal")
    tab.get_by_role("checkbox", name="pressure").uncheck()
    confirm(tab, expect)
    (event,) = server.judge(name, rows[200:])["events"][1:]
    assert (event["event"], event["columns"][0]["name"]) == ("opened", "pressure")
    next_update(tab)
    expect(flow).to_contain_text(re.compile(r"expected 1[12]\."))
    text = server.http.get("/metrics/signals", params={"stream": name}).text
    figures = {
        (own.name.removeprefix("tocsin_signal_"), own.labels["column"]): own.value
        for family in text_string_to_metric_families(text)
        for own in family.samples
    }
    assert figures["observed", "flow"] == rows[-1]["flow"]
    assert (
        figures["low", "flow"] < 11.5 < figures["expected", "flow"] < 12.5 < figures["high", "flow"]
    )
    assert figures["expected", "pressure"] == pytest.approx(0, abs=0.5)
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360


def test_lists_have_the_worst_first_and_then_natural_order(server, plant, name, visit, expect):
    sizes = {10: 0, 2: 0, 9: 8, 1: 20, 30: 40}
    for number, size in sizes.items():
        server.judge(f"{name}/{number}", (plant.values(20) + np.array([size, 0, 0, 0])).tolist())
    names = [f"{name}/{number}" for number in (30, 1, 9, 2, 10)]
    expect(visit(server, f"find={name}/*").locator(".stream .name")).to_have_text(names)

    def listed(path, **query):
        found = server.get(f"/{path}", limit=1000, **query)[path]
        return [own["stream"] for own in found if own["stream"] in names]

    assert listed("streams") == [f"{name}/{number}" for number in sorted(sizes)]
    assert listed("streams", sort="severity") == names
    assert listed("incidents", sort="severity") == names[:3]


def test_the_severity_of_an_open_incident_is_current(server, plant, name):
    values, seen = plant.values(300) + np.outer(np.linspace(6, 36, 300), [0, 0, 0, 1]), []
    for part in np.split(values, 3):
        server.judge(name, part.tolist())
        (incident,) = server.get("/incidents", stream=name)["incidents"]
        assert server.stream(name)["severity"] == incident["severity"]
        seen.append(incident["columns"][0]["observed"])
    assert seen == pytest.approx([16, 26, 36], abs=1.5)


def test_many_streams_are_controlled_by_ticks_or_by_a_pattern(server, plant, name, visit, expect):
    names = [f"{name}/{number}" for number in range(4)]
    for own in names:
        server.judge(own, plant.arrays(60, (30, 60 * (own != names[3]), 0)))
    tab = visit(server, f"find={name}/*", width=360, timezone_id="Asia/Tokyo", locale="en-GB")
    for own in names[:2]:
        tab.get_by_role("checkbox", name=own).check()
    tab.evaluate("getSelection().selectAllChildren(document.querySelector('.stream .name'))")
    server.judge(names[3], plant.arrays(5))
    next_update(tab)
    expect(tab.locator(".seen").last).to_contain_text("65 rows")
    expect(tab.get_by_role("checkbox", name=names[1])).to_be_focused()
    assert tab.evaluate("getSelection().toString()") == names[0]
    for _ in range(2):
        press(tab, "Acknowledge")
        confirm(tab, expect)
    histories = [
        server.get("/incidents", stream=own)["incidents"][0]["history"] for own in names[:3]
    ]
    assert [*map(len, histories)] == [1, 1, 0]

    for own in names[:2]:
        tab.get_by_role("checkbox", name=own).uncheck()
    press(tab, "Mute")
    expect(tab.locator("#explanation")).to_contain_text("For the 4 streams found")
    tab.get_by_text("8 hours").click()
    tab.get_by_label("Note").fill("new seals")
    confirm(tab, expect)
    assert [server.stream(own)["mute_note"] for own in names] == ["new seals"] * 4
    press(tab, "Accept")
    confirm(tab, expect)
    assert not any(server.stream(own)["in_alarm"] for own in names)
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360

    tab.locator(".stream").last.click()
    until = datetime.fromisoformat(server.stream(names[3])["muted_until"])
    assert timedelta(hours=7.9) < until - datetime.now(UTC) < timedelta(hours=8)
    expect(tab.locator("#verdict .tag")).to_contain_text(f"{until + timedelta(hours=9):%H:%M}")
    expect(tab.locator("#verdict .tag")).to_contain_text("new seals")
    answer = control(server, "many", action="accept", streams=[names[0], "nobody"])
    assert (answer["done"], len(answer["refused"])) == ([], 2)
    assert "either" in control(server, "many", 422, action="mute", duration="1h")["error"]


def test_a_lesson_is_listed_and_undone_and_a_fault_is_named(own, plant, visit, expect):
    own.judge("other", plant.arrays(200, (100, 200, 3)))
    own.judge("pump", plant.arrays(200, (50, 90, 1)))
    tab = visit(own, "stream=pump")
    expect(tab.locator("details[open]")).to_have_count(0)
    tab.locator("summary").click()
    press(tab, "This was normal")
    expect(tab.locator("#explanation")).to_contain_text("nor does a real fault that looks like it")
    confirm(tab, expect)
    expect(tab.locator("#lessons li")).to_contain_text("Taught as normal")
    assert not own.judge("pump", plant.arrays(200, (50, 90, 1)))["events"]
    press(tab, "Undo the lesson")
    confirm(tab, expect)
    expect(tab.locator("#lessons li")).to_have_count(0)
    assert own.judge("other", plant.arrays(5, (0, 5, 3)))["events"] == []  # its incident goes on

    press(tab, "Name this fault")
    tab.get_by_label("Name", exact=True).fill("<i>leak")
    confirm(tab, expect)
    expect(tab.locator("summary .tag.alarm")).to_have_text("<i>leak")
    assert own.judge("third", plant.arrays(70, (50, 70, 1)))["events"][0]["name"] == "<i>leak"
    assert own.stream("pump")["lessons"] == ["<i>leak"]
    assert "another name" in control(own, "name", 409, stream="other", name="<i>leak")["error"]
    control(own, "forget", 404, stream="pump", lesson="flush")
    control(own, "name", 422, stream="other", name="  ")
    assert "known as" in control(own, "name", 409, stream="third", name="seal")["error"]
    control(own, "forget", stream="other", lesson="<i>leak")
    assert {incident["name"] for incident in own.get("/incidents")["incidents"]} == {None}


def test_the_whole_history_is_read_by_stream_and_time(server, plant, name, visit, expect):
    faults = [(40 + 90 * n, 43 + 90 * n, n % 4) for n in range(60)]
    values = plant.values(5500, *faults)
    for first, stop, column in faults:
        values[first:stop, column] += 30
    server.judge(name, plant.objects(values))
    total = server.get("/incidents", stream=name)["total"]
    assert total >= 60
    tab = visit(server, f"view=history&of={name}", width=360)
    tab.get_by_text("Next").click()
    expect(tab.locator(".incident")).to_have_count(total - 50)
    tab.get_by_label("Opened from").fill("2024-03-01T02:00")
    tab.get_by_label("Up to").fill("2024-03-01T05:00")
    press(tab, "Show")
    expect(tab.locator(".when")).to_have_text(["2024-03-01 03:40:00", "2024-03-01 02:10:00"])
    assert server.get("/incidents", stream=name, until="2024-03-01T02:00")["total"] == 1
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_far_year_and_a_server_that_hangs_are_told(server, plant, name, visit, expect):
    server.judge(name, plant.arrays(5))
    tab = visit(server, f"stream={name}")
    press(tab, "Mute")
    tab.get_by_text("Until…").click()
    until = tab.locator("[name=until]")
    until.evaluate("input => input.value = '20266-01-01T00:00'")
    press(tab, "Confirm")
    assert not until.evaluate("input => input.validity.valid")
    tab.get_by_text("1 day").click()
    tab.route("**/controls/mute", lambda route: None)
    press(tab, "Confirm")
    expect(tab.locator(".main")).to_have_text("Working…")
    tab.clock.fast_forward(61_000)
    expect(tab.locator("#refusal")).to_contain_text("did not answer")
    assert server.stream(name)["muted_until"] is None


def test_a_browser_with_a_wrong_token_gets_a_page(guarded):
    answer = guarded.http.get("/", headers={"Authorization": "Bearer no", "Accept": "text/html"})
    assert (answer.status_code, "Not logged in" in answer.text) == (401, True)
    assert "text/html" in answer.headers["content-type"]
    assert "Basic" in answer.headers["www-authenticate"]


def test_a_store_of_serve_in_version_2_keeps_its_alerts_and_history(start, receiver, tmp_path):
    """Both streams are in alarm, and their messages never reached the chat. Never rewrite it."""
    state = shutil.copytree(TESTS / "states/v2/serve", tmp_path / "state")
    server = start(TESTS / "models/v2/known.tocsin", "--state", state, "--notify", receiver.notify)
    incidents = server.get("/incidents", since="2025-02-12T12:00", until="2025-02-12T12:01")
    notes = [
        (own["stream"], [one["note"] for one in own["history"]]) for own in incidents["incidents"]
    ]
    assert notes == [("pump2", ["seal ordered"]), ("pump10", [])]
    for query in ({}, {"stream": "pump2"}, {"view": "history"}):
        assert server.http.get("/", params=query).status_code == 200
    control(server, "accept", stream="pump2")
    receiver.message("Resolved")
    assert receiver.titles == [
        "Incident in pump10",
        "Incident in pump2",
        "Resolved: incident in pump2",
    ]
