"""`accept`: saying that a change is the new normal."""

import numpy as np
import pytest
from scipy.signal import lfilter

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def plant(rng, rows):
    """Ten sensors that follow three slow factors, each with noise of 1."""
    factors = lfilter([1], [1, -0.9], rng.normal(size=(rows + 100, 3)), axis=0)[100:]
    return factors @ np.random.default_rng(3).normal(size=(3, 10)) + rng.normal(size=(rows, 10))


@pytest.fixture(scope="module")
def model():
    return tocsin.fit(plant(np.random.default_rng(1), 4000), 100_000)


def accepted(model, rows, at, **which):
    monitor = model.monitor()
    monitor.update_many(rows[:at])
    assert monitor.accept(**which).incident.accepted
    return monitor.update_many(rows[at:])


def found(result):
    return [(incident.opened, incident.columns[0].name) for incident in result.incidents]


@pytest.mark.parametrize(
    ("options", "seen"),
    [({}, 10), ({}, 300), ({"adapt": 50_000}, 300), ({"method": "gem"}, 10)],
    ids=str,
)
def test_after_accept_the_stream_goes_on_from_its_new_normal(rng, options, seen):
    model, rows = tocsin.fit(plant(rng, 3000), 20_000, **options), plant(rng, 3200)
    rows[100:, 2] += 20
    rows[600:620, 4] += 20
    rows[3100:, 2] -= 20  # the old normal is now a change
    monitor = model.monitor()
    assert monitor.accept() is None
    monitor.update_many(rows[: 100 + seen])
    event = monitor.accept()
    assert (event.kind, event.row, event.incident.accepted) == ("closed", 99 + seen, True)
    assert monitor.incident is None
    twin, result = model.monitor(state=monitor.state()), monitor.update_many(rows[100 + seen :])
    found = {(i.opened // 10, i.columns[0].name) for i in result.incidents}
    assert {(60, "4"), (310, "2")} <= found
    assert len(found) <= 3
    steps = []
    for part in np.array_split(rows[100 + seen :], 29):
        steps += twin.update_many(part).statistic.tolist()
        twin = model.monitor(state=twin.state())
    assert steps == result.statistic.tolist()
    assert ("adapt" in options) == (b"window/rows" in twin.state())


def test_no_row_goes_unjudged_after_a_prompt_accept(rng, model):
    rows = plant(rng, 200)
    rows[50:, 2] += 20
    rows[66:, 7] -= 20
    result = accepted(model, rows, 60)
    assert np.isfinite(result.p_value).all()
    assert found(result) == [(pytest.approx(66, abs=1), "7")]


def test_a_column_that_is_not_accepted_stays_in_alarm_until_it_recovers(rng, model):
    rows = plant(rng, 900)
    rows[50:, 2] += 20
    rows[50:400, 7] -= 20
    result = accepted(model, rows, 200, columns="2")
    assert found(result) == [(200, "7")]
    assert result.in_alarm[:200].all()
    assert not result.in_alarm[260:].any()


def test_an_unknown_column_is_refused_and_the_incident_stays(rng, model):
    monitor = model.monitor()
    monitor.update_many(plant(rng, 30) + 30 * np.eye(10)[0])
    with pytest.raises(tocsin.TocsinError, match='no column "heat"'):
        monitor.accept(columns=["heat"])
    assert monitor.incident


def test_the_expected_value_and_small_shifts_follow_an_accepted_level(rng):
    model, rows = tocsin.fit(rng.normal(size=(4000, 4)), 100_000), rng.normal(size=(3000, 4))
    rows[50:, 2] += 20
    rows[2700:, 2] += 1
    ((opened, name),) = found(result := accepted(model, rows, 60))
    assert (2700 < opened < 2780, name) == (True, "2")
    assert result.incidents[0].columns[0].expected == pytest.approx(20, abs=0.2)


def test_more_than_a_level_is_learned_from_enough_rows_and_else_warned_of(rng, model):
    rows = 4 * plant(rng, 1200)
    with pytest.warns(tocsin.TocsinWarning, match="More has changed than levels"):
        accepted(model, rows, 60)
    assert accepted(model, rows, 200).in_alarm.mean() < 0.3 < model.detect(rows).in_alarm.mean() / 3
