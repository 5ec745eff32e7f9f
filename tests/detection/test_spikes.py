"""Lone rows, and moves too small to matter."""

import numpy as np
import pandas as pd
import pytest

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


@pytest.mark.parametrize("method", ["auto", "gem"])
def test_a_lone_spike_opens_an_incident_unless_that_is_off(rng, method):
    normal, rows, spikes = rng.normal(size=(3000, 5)), rng.normal(size=(1100, 5)), [200, 500, 800]
    rows[spikes, 3] += [40, 1e9, -100]
    found = tocsin.fit(normal, method=method).detect(rows[:700]).incidents
    assert [(i.opened, i.columns[0].name) for i in found] == [(200, "3"), (500, "3")]
    assert all(i.ended <= i.opened + 6 and i.closed <= i.opened + 30 for i in found)
    assert not tocsin.fit(normal, 100_000, method, spikes=False).detect(rows).incidents


def test_glitches_in_the_normal_data_keep_their_like_normal(rng):
    def glitchy(count):
        rows = rng.normal(size=(count, 5))
        rows[rng.random(count) < 0.005, 1] += 100
        return rows

    rows = glitchy(5000)
    rows[4000, 3] += 1000
    incidents = tocsin.fit(glitchy(8000)).detect(rows).incidents
    assert len(incidents) <= 3
    assert (4000, "3") in [(incident.onset, incident.columns[0].name) for incident in incidents]


def test_spikes_take_their_part_of_the_budget_only_where_the_data_has_them(rng):
    def threshold(rows, spikes):
        return tocsin.fit(rows, 1000, "gem", spikes=spikes).threshold

    light, heavy = rng.normal(size=(5000, 5)), rng.standard_t(1.5, (5000, 5))
    assert threshold(light, True) == pytest.approx(threshold(light, False), abs=0.05)
    assert threshold(heavy, True) > threshold(heavy, False) + 1


@pytest.mark.parametrize("method", ["auto", "gem"])
def test_a_move_far_below_a_sensors_step_is_no_evidence(rng, method):
    rows = 0.5 * np.round(4 * np.sin(np.arange(7000) / 11) + rng.normal(0, 0.3, 7000))[:, None]
    model = tocsin.fit(rows[:4000], 1000, method)
    assert model.detect(rows[4000:] + 0.004).in_alarm.mean() < 0.05
    assert model.detect(rows[4000:] + 5).in_alarm.mean() > 0.5


@pytest.mark.parametrize("method", ["auto", "gem"])
@pytest.mark.parametrize(
    ("constant", "value", "is_news"),
    [(4.3e8, 4.3e8 + 8192, False), (230.5, 230.503, False), (230.5, 240, True), (0, 1e-6, True),
     (4096, 4097, True)],
)  # fmt: skip
def test_a_constant_may_move_by_a_negligible_share(rng, method, constant, value, is_news):
    rows = pd.DataFrame(rng.normal(size=(2300, 3)), columns=["a", "b", "c"])
    rows["fixed"] = np.where(np.arange(2300) < 2100, constant, value)
    incidents = tocsin.fit(rows[:2000], method=method).detect(rows[2000:]).incidents
    assert [i.columns[0].name for i in incidents] == ["fixed"] * is_news


def test_a_long_gap_in_time_is_warned_of(rng):
    times = pd.date_range("2025-01-01", periods=3000, freq="min")
    rows = pd.DataFrame(rng.normal(size=(3000, 2)), times)
    model = tocsin.fit(rows[:2000])
    with pytest.warns(tocsin.TocsinWarning, match="no rows for 5 h before row 120. .* of 2 such"):
        model.detect(pd.concat([rows[2000:2100], rows[2200:2220], rows[2519:2600], rows[2610:]]))


def test_noise_before_a_spike_takes_neither_its_onset_nor_its_blame(rng):
    model, rows = tocsin.fit(rng.normal(size=(3000, 3))), rng.normal(size=(30, 3)) / 2
    rows[18:20, 0], rows[20, 1] = 3, 50
    result = model.detect(rows)
    incident = result.events[0].incident
    assert result.statistic[19] > 0
    assert (incident.onset, incident.opened, incident.columns[0].name) == (20, 20, "1")
    assert incident.columns[0].share > 0.95
