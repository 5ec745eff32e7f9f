"""A further change during an incident."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def plant(rng, rows, carry=0.8):
    """Twelve sensors that follow three slow factors, each with noise of 1."""
    factors = lfilter([1], [1, -carry], rng.normal(size=(rows + 100, 3)), axis=0)[100:]
    return factors @ np.random.default_rng(3).normal(size=(3, 12)) + rng.normal(size=(rows, 12))


@pytest.fixture(scope="module")
def model():
    return tocsin.fit(plant(np.random.default_rng(1), 4000))


@pytest.mark.parametrize("method", ["auto", "gem"])
def test_a_second_fault_supersedes_the_first(rng, method):
    model = tocsin.fit(plant(rng, 3000), method=method)
    rows = plant(rng, 900)
    rows[100:800, 2] += 15
    rows[500:700, 7] -= 20
    times = pd.date_range("2025-01-01", periods=900, freq="min")
    result = model.detect(pd.DataFrame(rows, times))
    first, second = result.incidents
    assert [event.kind for event in result.events] == ["opened", "closed"] * 2
    assert (first.superseded, first.ended, first.columns[0].name) == (True, None, "2")
    assert (second.superseded, second.opened, second.columns[0].name) == (
        False,
        first.closed + 1,
        "7",
    )
    assert 497 <= second.onset <= first.closed <= 503
    assert second.columns[0].observed - second.columns[0].expected == pytest.approx(-20, abs=6)
    assert result.in_alarm[first.opened : second.closed].all()
    assert 798 <= second.ended <= 806  # when the first fault is over too
    assert (second.onset_time, second.ended_time) == (times[second.onset], times[second.ended])


def test_a_further_change_is_found_about_as_fast_as_a_first(rng, model):
    def delay(during):
        rows = plant(rng, 700)
        rows[:, 2] += 10 * during
        rows[500:, 7] += 5
        return (
            min([i.opened for i in model.detect(rows).incidents if i.opened >= 500] + [700]) - 500
        )

    first, further = (np.median([delay(during) for _ in range(15)]) for during in (0, 1))
    assert further <= first + 10


ROWS = np.arange(3000)
FAULTS = {
    "steady": lambda rng: 10,
    "growing": lambda rng: ROWS / 10,
    "growing ever faster": lambda rng: np.exp(ROWS / 200),
    "swinging": lambda rng: 30 + 20 * np.sin(ROWS / 15),
    "on and off": lambda rng: 10 + 20 * (ROWS // 15 % 2),
    "noisy": lambda rng: rng.normal(0, 30, 3000),
    "easing": lambda rng: 100 - 20 * (ROWS // 600),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_one_fault_gives_few_incidents(rng, model, fault):
    rows = plant(rng, 3000)
    rows[:, 4] += FAULTS[fault](rng)
    result = model.detect(rows)
    assert result.in_alarm[500:].all()
    assert sum(i.superseded for i in result.incidents) <= (
        0 if fault in ("steady", "easing") else 2
    )


def test_a_column_that_creeps_out_during_an_incident_is_a_further_change(rng):
    rows = lfilter([1], [1, -0.98], rng.normal(size=(6000, 3)), axis=0)
    rows[4100:, 0] += 100
    rows[4500:, 2] += np.linspace(0, 150, 1500)
    first, second = tocsin.fit(rows[:4000]).detect(rows[4000:]).incidents
    assert (first.columns[0].name, second.columns[0].name) == ("0", "2")
    assert 500 < second.opened < 1400


def test_a_fault_that_spreads_from_column_to_column_is_one_incident(rng):
    rows = lfilter([1], [1, -0.98], rng.normal(size=(5000, 6)), axis=0)
    for column in range(6):
        rows[4100:, column] += np.clip(np.arange(900) - 60 * column, 0, 200)
    assert len(tocsin.fit(rows[:4000]).detect(rows[4000:]).incidents) == 1


def test_a_wobble_on_top_of_a_large_fault_is_no_further_change(rng):
    rows = np.c_[rng.normal(size=4000), np.full(4000, 230.0)]
    rows[2100:, 1] = 100
    rows[2500::400, 1] = 99
    assert len(tocsin.fit(rows[:2000], 100_000).detect(rows[2000:]).incidents) == 1


def test_the_end_of_one_fault_of_two_is_no_further_change(rng):
    def slow(rows):
        return lfilter([1], [1, -0.9], rng.normal(size=(rows, 4)), axis=0)

    rows = slow(1200)
    rows[100:, 0] += 40
    rows[100:700, 1] += 40
    assert len(tocsin.fit(slow(4000)).detect(rows).incidents) == 1


def test_the_period_holds_during_an_incident(rng):
    counts = []
    for _ in range(4):
        rows = plant(rng, 20_000)
        rows[:, 0] += 10
        counts.append(len(tocsin.fit(plant(rng, 5000), 500).detect(rows).incidents))
    assert 1 < np.mean(counts) < 40  # of 40 that were asked for


def test_a_chain_goes_on_from_a_state_saved_at_any_row(rng, model):
    rows = plant(rng, 420)
    rows[20:380, 2] += 15
    rows[340:380, 7] -= 25
    whole, monitor, steps = model.detect(rows), model.monitor(), []
    for row in rows:
        steps.append(monitor.update(row))
        monitor = model.monitor(state=monitor.state())
    assert whole.incidents[0].superseded
    assert steps == list(whole)


def test_a_quiet_state_keeps_nothing_of_an_incident(rng, model):
    rows, monitor = plant(rng, 600), model.monitor()
    rows[100:300, 2] += 15
    sizes = []
    for start, stop in pairwise([0, 100, 300, 600]):
        monitor.update_many(rows[start:stop])
        while start != 100 and monitor.update(plant(rng, 1)[0]).statistic:
            pass
        sizes.append(len(monitor.state()))
    assert abs(sizes[2] - sizes[0]) < 150 < 500 < sizes[1] - sizes[0]


def test_further_changes_do_not_keep_the_first_from_being_accepted(rng):
    rows = rng.normal(size=(2500, 6))
    rows[100:, 0] += 10
    for column, row in enumerate(range(500, 2500, 400), start=1):
        rows[row : row + 3, column] += 50
    result = tocsin.fit(rng.normal(size=(2000, 6)), adapt=600).detect(rows)
    assert result.incidents[0].superseded
    assert result.in_alarm[1000:].mean() < 0.1


def test_a_chart_of_an_incident_that_has_closed_opens_nothing(rng):
    model, rows = tocsin.fit(rng.normal(size=(3000, 3)), spikes=False), rng.normal(size=(400, 3))
    rows[20:24] += 9
    rows[250, 1] += 60
    monitor = model.monitor()
    assert [monitor.update(row) for row in rows] == list(model.detect(rows))
