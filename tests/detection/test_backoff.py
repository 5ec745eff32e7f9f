"""Frequent alarms make a stream less sensitive: narrowly, for a while, and visibly."""

import numpy as np
import pytest

import tocsin
from tocsin.model import learned_by

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


@pytest.fixture(scope="module")
def model():
    return tocsin.fit(np.random.default_rng(1).normal(size=(4000, 4)), 2000, small_shifts=False)


def spikes(model, monitor, column, size, count=1):
    """Which of so many spikes, in times the column's limit, open an incident."""
    bank, rows = learned_by(model).baseline.bank, np.zeros((count, 60, 4))
    lone = [chart.is_of_spikes for chart in bank.charts]
    limit = (bank.limits[lone, int(size > 0)].min(axis=0) * bank.relation.scaling.scale)[column]
    rows[:, 5, column] = size * limit
    return [bool(monitor.update_many(own).events) for own in rows]


def test_it_quietens_only_what_barely_passes_in_that_column_and_direction(model):
    monitor = model.monitor()
    assert not monitor.backoff
    found = spikes(model, monitor, 1, 1.15, 8)
    assert (found[:4], found[-2:]) == ([True] * 4, [False] * 2)
    backoff = monitor.backoff
    assert (backoff.threshold, list(backoff.limits), backoff.limits["1"][0]) == (1, ["1"], 1)
    assert "the high limit of 1 by" in str(backoff)
    assert spikes(model, monitor, 1, -1.15) == spikes(model, monitor, 2, 1.15) == [True]


def test_it_never_quietens_what_is_well_beyond(model):
    monitor = model.monitor()
    assert all(spikes(model, monitor, 1, 2.1, 30))
    assert monitor.backoff.most <= 2


def test_it_outlasts_a_restart_and_wears_off(model):
    monitor = model.monitor()
    spikes(model, monitor, 1, 1.15, 8)
    assert model.monitor(state=monitor.state()).backoff == monitor.backoff
    assert not monitor.update_many(np.zeros((4000, 4))).backoff
    assert spikes(model, monitor, 1, 1.15) == [True]


def test_alarms_that_no_chart_confirms_raise_the_threshold_but_hide_no_plain_fault(rng):
    model = tocsin.fit(rng.normal(size=(3000, 30)), 2000, "gem", small_shifts=False)
    rows = rng.normal(size=(8000, 30))
    bursts = np.arange(8000) % 100 < 4
    rows[bursts] = 1.8 * rng.choice([-1, 1], (bursts.sum(), 30))
    rows[7050:7053, 0] += 12
    monitor = model.monitor()
    result = monitor.update_many(rows)
    assert len(result.incidents) < 25
    assert result.backoff.threshold == pytest.approx(result.threshold[-1] / model.threshold, 0.01)
    assert result.backoff.threshold > 1.2
    assert 7050 in [incident.opened for incident in result.incidents]
    assert monitor.update_many(np.zeros((15_000, 30))).threshold[-1] == model.threshold
