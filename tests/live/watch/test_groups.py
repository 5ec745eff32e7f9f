"""One cause, one message."""

import json
import time
from contextlib import closing

import numpy as np
import polars as pl
import pytest

import tocsin
from tocsin.live.alerting import groups
from tocsin.live.models import Models
from tocsin.live.rows import Rows
from tocsin.live.runtime import Runtime
from tocsin.live.sinks.outbox import Outbox
from tocsin.live.sinks.sink import Notice, Sink
from tocsin.live.state.store import Store
from tocsin.live.streams.options import Options

from . import story

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")
NAMES = [f"pump{n}" for n in range(1, 13)]


class Inbox(Sink):
    is_for_people = True

    def __init__(self, groups_alerts):
        self.groups_alerts = groups_alerts

    def send(self, lines):
        self.taken += map(Notice.parse, lines)
        return len(lines)


class Plant:
    """A runtime whose clock the test moves, with a chat and an Alertmanager that keep all."""

    def __init__(self, monkeypatch, **options):
        self.now, self._options = time.time(), Options(**options)
        monkeypatch.setattr(groups, "time", self)
        self.chat, self.router, self._rng = Inbox(False), Inbox(True), np.random.default_rng(5)
        self.chat.taken, self.router.taken = [], []
        self.start()

    def time(self):
        return self.now

    def start(self):
        self.store, sinks = Store("state"), {"chat": self.chat, "router": self.router}
        outbox = Outbox(self.store, sinks, direct=sinks)
        self.runtime = Runtime(Models(["quiet.tocsin"], {}), self.store, outbox, self._options)
        self.runtime.restore()

    def close(self):
        self.runtime.close()
        self.store.close()

    def feed(self, names, rows=30, **shifts):
        """In standard deviations, each for all the rows or for each."""
        streams = [*map(self.runtime.stream, names)]
        with self.runtime.changing(streams):
            for stream in streams:
                sizes = self._rng.normal(size=(rows, 5))
                for name, shift in shifts.items():
                    sizes[:, [*story.SIGNALS].index(name)] += shift
                times, utc = np.full(rows, "NaT", "M8[us]"), np.zeros(rows, bool)
                stream.take(
                    Rows(story.LEVELS + story.NOISE * sizes, times, utc, (*story.SIGNALS,)), 0
                )

    def wait(self, seconds=groups.GATHER):
        """Gives the titles of the messages that have come."""
        self.now += seconds
        self.runtime.tend()
        self.runtime.outbox.send_directly()
        self.last, self.chat.taken = self.chat.taken, []
        return [notice.title for notice in self.last]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    story.save_model(path := tmp_path_factory.mktemp("story") / "model")
    return tocsin.load(path)


@pytest.fixture
def plant(monkeypatch, model):
    model.save("quiet.tocsin")
    with closing(Plant(monkeypatch)) as plant:
        plant.feed(NAMES)
        yield plant


@pytest.mark.parametrize("rise", [1, 80, 250])
def test_the_story_in_a_file_takes_few_messages_and_names_the_two(run, model, receiver, rise):
    model.save("quiet.tocsin")
    rows = [
        own.with_row_index("n").with_columns(id=pl.lit(name))
        for name, own in story.devices(rise=rise).items()
    ]
    pl.concat(rows).sort("n").drop("n").write_csv("day.csv")
    run(f"day.csv --once --key id --notify {receiver.notify}", model="quiet.tocsin")
    story.assert_told(receiver.taken)
    assert all(title.startswith("Resolved") for title in receiver.titles[-2:])


def test_a_plain_fault_is_not_buried_among_faint_ones_that_share_its_first_sign(plant):
    plant.feed(NAMES[:2], oil=12, pressure=-9)
    plant.feed(NAMES[2:], 60, oil=3.5)
    titles = plant.wait()
    assert "Incidents in 2 streams (pump1 and pump2): oil up, pressure down" in titles
    assert "Incidents in 10 streams: oil up" in titles


def test_a_group_is_announced_once_and_another_fault_in_it_is_news(plant):
    plant.feed(NAMES[:10], oil=10)
    assert plant.wait(1) == []
    plant.feed(NAMES[10:], oil=30)
    assert plant.wait() == ["Incidents in 12 streams: oil up"]
    assert plant.last[0].body.startswith(("pump11: severity", "pump12: severity"))
    plant.feed(NAMES[:10], 100, oil=10)
    plant.feed(["pump2"], oil=10, pressure=-12)
    plant.feed(["pump5"], oil=40)  # more of the same
    assert plant.wait() == ["Further change in pump2"]
    plant.close()
    plant.start()
    plant.feed([name for name in NAMES if name != "pump2"], 80)
    assert plant.wait() == ["Resolved: incidents in 12 streams: oil up"]
    assert plant.last[0].body.endswith("Still in alarm, with a further change: pump2.")
    plant.feed(["pump2"], 80)
    assert (plant.wait(), plant.store.execute("SELECT * FROM news")) == (
        ["Resolved: incident in pump2"],
        [],
    )


def test_members_that_trickle_in_or_out_are_told_seldom_but_in_the_end(plant):
    titles = []
    for name in NAMES:
        plant.feed([name], oil=10)
        titles += plant.wait(10)
    assert titles == [
        "Incident in pump1",
        "Incidents in 2 streams (pump1 and pump2): oil up",
        "Incidents in 8 streams: oil up",
    ]
    assert plant.wait(groups.UPDATE) == ["Incidents in 12 streams: oil up"]
    plant.feed(NAMES[1:], 80)
    assert plant.wait() == []
    assert plant.wait(groups.UPDATE) == ["Partly resolved: incidents in 12 streams: oil up"]
    assert (plant.last[0].body.split("\n")[-1], plant.last[0].alerts) == (
        "It goes on in pump1.",
        [],
    )
    plant.feed(NAMES[:1], 80)
    assert plant.wait() == ["Resolved: incident in pump1"]


def test_a_fault_that_creeps_in_under_the_group_s_own_is_news_too(plant):
    warmth = 6 + np.arange(900) / 20
    plant.feed(NAMES[:4], 200, oil=warmth[:200])
    assert plant.wait() == ["Incidents in 4 streams: oil up"]
    plant.feed(["pump2"], 700, oil=warmth[200:], pressure=-np.arange(700) / 28)
    (title,) = plant.wait()
    assert "pump2" in title
    assert "pressure" in plant.last[0].body


def test_a_message_has_the_severity_the_name_and_how_often_it_was_seen(plant, model):
    example = story.LEVELS + story.NOISE * np.random.default_rng(0).normal(size=(80, 5))
    example[20:, 0] -= 6
    model.teach(example, "@clog", harmless=False).save("quiet.tocsin")
    for _ in range(7):
        plant.feed(["pump1"], 20, flow=-20)
        title = plant.wait()[0]
        body = plant.last[0].body
        plant.feed(["pump1"], 120)
        plant.wait()
    assert title == "Incident in pump1: @\u200bclog"
    assert "It is the 7th like this." in body
    labels = plant.router.taken[-2].alerts[0]["labels"]
    assert (labels["severity"], labels["kind"], labels["name"]) == (
        "critical",
        "flow down",
        "@clog",
    )


def test_alertmanager_hears_when_a_fault_has_become_critical(plant):
    plant.feed(["pump1"], 40, oil=np.linspace(0, 5, 40))
    plant.feed(["pump1"], 200, oil=np.linspace(5, 30, 200))
    assert plant.wait() == ["Incident in pump1"]
    told = [(own.kind, own.alerts[0]["labels"]["severity"]) for own in plant.router.taken]
    assert told == [("raised", "warning"), ("raised", "critical"), ("superseded", "warning")]


def test_silence_is_one_message_and_the_gap_behind_it_no_outage(plant):
    for stream in plant.runtime.shown():
        stream.heard -= 1000
    plant.wait(0)
    assert plant.wait() == ["Silence in 12 streams"]
    plant.feed(NAMES, 60, **dict.fromkeys(story.SIGNALS, np.nan))
    plant.feed(NAMES, 5, amps=np.nan)
    assert plant.wait() == ["Resolved: silence in 12 streams"]
    assert "SensorOutage" not in json.dumps(plant.router.taken)
    plant.feed(NAMES[:2], amps=np.nan)  # this one has not come back
    assert plant.wait() == ["2 sensor outages in 2 streams (pump1 and pump2)"]


def test_rows_without_any_value_are_one_alert(plant):
    for _ in range(5):
        plant.feed(["pump1"], 8, **dict.fromkeys(story.SIGNALS, np.nan))
    assert plant.wait() == ["Sensor outage in pump1: all signals"]
    plant.feed(["pump1"])
    assert plant.wait() == ["Resolved: sensor outage in pump1: all signals"]
    assert len(plant.router.taken) == 2


def test_outage_alerts_can_be_switched_off(monkeypatch, model):
    model.save("quiet.tocsin")
    with closing(Plant(monkeypatch, outage_alerts=False)) as plant:
        plant.feed(["pump1"], 60, amps=np.nan)
        assert (plant.wait(), plant.router.taken) == ([], [])
        assert plant.runtime.find("pump1").seen.outages


def test_an_alarm_that_ends_for_lack_of_values_is_not_called_normal(plant):
    plant.feed(["pump1"], oil=10)
    plant.wait()
    plant.feed(["pump1"], 80, oil=np.nan, casing=np.nan, amps=np.nan)
    titles = plant.wait()
    assert "3 sensor outages in pump1" in titles
    assert not any("Back to normal" in notice.body for notice in plant.last)
    (closed,) = (own for own in plant.last if own.title.startswith("Closed, but not known"))
    assert "3 of 5 signals had no value" in closed.body


def test_two_faults_that_are_as_common_make_two_groups(plant):
    plant.feed(NAMES[::2], oil=12)
    plant.feed(NAMES[1::2], pressure=-12)
    assert sorted(plant.wait()) == [
        "Incidents in 6 streams: oil up",
        "Incidents in 6 streams: pressure down",
    ]
