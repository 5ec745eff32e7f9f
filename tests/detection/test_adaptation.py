import numpy as np
import pytest

import tocsin
from tocsin.learning.learner import Learner

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def rotating(rng, rows):
    """Ten columns near a plane that turns by a right angle in 60,000 rows."""
    angle = np.arange(rows)[:, None] * np.pi / 2 / 60_000
    axes = np.linalg.qr(np.random.default_rng(1).normal(size=(10, 4)))[0].T
    first, second = 3 * rng.normal(size=(2, rows, 1))
    plane = first * (np.cos(angle) * axes[0] + np.sin(angle) * axes[2]) + second * axes[1]
    return plane + 0.2 * rng.normal(size=(rows, 10)), axes[3]


@pytest.mark.parametrize("method", ["pca", "auto"])
@pytest.mark.slow
def test_a_turning_subspace_is_followed_and_a_jump_on_top_is_caught(rng, method):
    rows, outward = rotating(rng, 16_000)
    rows[15_000:15_050] += 2 * outward
    normal, stream = rows[:2000], rows[2000:]
    fixed = tocsin.fit(normal, 1000, method, rank=2).detect(stream)
    adapting = tocsin.fit(normal, 1000, method, rank=2, adapt=500).detect(stream)
    assert fixed.in_alarm[:13_000].mean() > 0.3
    assert adapting.in_alarm[:13_000].mean() < 0.05
    assert any(13_000 <= incident.opened <= 13_003 for incident in adapting.incidents)


@pytest.mark.parametrize("method", ["gem", "auto"])
@pytest.mark.slow
def test_drift_in_level_and_scale_is_followed(rng, method):
    time = np.arange(12_000)[:, None] / 12_000
    rows = rng.normal(size=(12_000, 5)) * (1 + time) + 4 * time
    fixed = tocsin.fit(rows[:1500], 1000, method).detect(rows[1500:])
    adapting = tocsin.fit(rows[:1500], 1000, method, adapt=500).detect(rows[1500:])
    assert fixed.in_alarm.mean() > 0.5
    assert 0 < adapting.in_alarm.mean() < 0.06


@pytest.mark.parametrize("method", ["gem", "pca-gem", "kernel-pca", "auto"])
def test_a_change_that_outlasts_adapt_becomes_the_new_normal(rng, method):
    model = tocsin.fit(rng.normal(size=(1000, 5)), 10_000, method, adapt=300)
    stream = rng.normal(size=(1200, 5))
    stream[100:, 2] += 10
    stream[1100:, 2] -= 10
    accepted, back = model.detect(stream).incidents
    assert accepted.accepted
    assert accepted.closed - accepted.onset + 1 == 300
    assert (back.closed, back.accepted) == (None, False)
    assert 1100 <= back.opened <= 1105


@pytest.fixture
def refits(monkeypatch):
    """Gathers the number of rows of each fit."""
    sizes, learn = [], Learner.learn
    counting = lambda self, rows: sizes.append(sum(map(len, rows))) or learn(self, rows)  # noqa: E731
    monkeypatch.setattr(Learner, "learn", counting)
    return sizes


def test_a_column_that_creeps_among_many_is_followed_by_rebases(rng, refits):
    model, stream = tocsin.fit(rng.normal(size=(4000, 30)), adapt=288), rng.normal(size=(3900, 30))
    stream[:, 0] += np.linspace(0, 4, len(stream))
    result = model.detect(stream, expected=True)
    assert result.in_alarm.mean() < 0.02
    assert 3 < result.expected["0"][-1] < 4
    assert refits == [4000]


def test_growing_noise_is_refitted_at_once_and_falling_noise_in_time(rng, refits):
    model = tocsin.fit(rng.normal(size=(2000, 4)), 10**6, "gem", adapt=500)
    for factor, rows, count in (1.15, 1000, 1), (0.7, 1900, 0), (0.7, 2500, 1):
        refits.clear()
        model.detect(factor * rng.normal(size=(rows, 4)))
        assert min(len(refits), 1) == count


def test_a_short_fault_does_not_poison_the_baseline(rng):
    model = tocsin.fit(rng.normal(size=(1000, 5)), 10_000, adapt=300)
    stream = rng.normal(size=(2500, 5))
    starts = range(100, 2500, 500)
    for start in starts:
        stream[start : start + 150, 2] += 6
    incidents = model.detect(stream).incidents
    assert len(incidents) == len(starts)
    for start, incident in zip(starts, incidents, strict=True):
        assert start <= incident.opened <= start + 6
        assert start + 150 < incident.closed < start + 200
        assert not incident.accepted


def test_adapting_keeps_the_period_on_steady_data(rng):
    model = tocsin.fit(rng.normal(size=(2000, 5)), 300, "gem", adapt=1500)
    result = model.detect(rng.normal(size=(25_000, 5)))
    assert 0.7 < (~result.in_alarm).sum() / len(result.incidents) / 300 < 2


def test_a_long_adapt_is_served_from_a_window_of_fixed_size(rng, tmp_path):
    tocsin.fit(rng.normal(size=(30_000, 3)), method="gem", adapt=10**7).save(tmp_path / "long")
    model = tocsin.load(tmp_path / "long")
    stream = rng.normal(size=(3000, 3))
    stream[-50:, 0] += 8
    *false, last = model.detect(stream).incidents
    assert len(false) <= 2
    assert 2950 <= last.opened <= 2960
    assert (tmp_path / "long").stat().st_size < 500_000


@pytest.mark.parametrize("adapt", [604_800, 500])
def test_a_steady_stream_keeps_the_first_baseline(rng, adapt):
    rows = rng.normal(size=(16_000, 4))
    fixed, adapting = (
        tocsin.fit(rows[:10_000], method="gem", adapt=one).detect(rows[10_000:])
        for one in (None, adapt)
    )
    assert np.mean(fixed.p_value == adapting.p_value) > (0.999 if adapt > 500 else 0.7)


def test_a_long_adapt_does_not_refit_on_a_few_rows(rng):
    rows = rng.normal(size=(30_000, 4))
    rows[5000:] *= 1.15
    result = tocsin.fit(rows[:5000], method="gem", adapt=100_000).detect(rows[5000:])
    assert result.p_value.min() < 1 / 2000
    assert min(part.min() for part in np.split(result.p_value[-10_000:], 2)) < 1 / 2000


def test_a_mode_of_the_first_normal_data_stays_normal(rng):
    normal = rng.normal(size=(3000, 4)) + 8 * (np.arange(3000)[:, None] // 150 % 3 == 0)
    stream = rng.normal(size=(3200, 4)) + np.linspace(0, 0.5, 3200)[:, None]
    stream[3000:] += 8
    assert tocsin.fit(normal, method="gem", adapt=300).detect(stream).in_alarm.mean() < 0.02


def test_a_fault_that_recurs_is_not_learned_through_its_onsets(rng):
    stream, starts = rng.normal(0.5, size=(4000, 4)), range(100, 4000, 100)
    for start in starts:
        stream[start : start + 10, 1] += 12
    model = tocsin.fit(rng.normal(size=(1000, 4)), 10_000, "gem", adapt=500, spikes=False)
    result = model.detect(stream)
    assert result.p_value[[start + 1 for start in starts[-10:]]].max() < 0.002


def test_a_stream_that_falls_empty_keeps_its_baseline(rng):
    model = tocsin.fit(rng.normal(size=(500, 3)), 5000, adapt=50)
    stream = rng.normal(size=(1100, 3))
    stream[:1000] = np.nan
    stream[1050:, 0] += 10
    assert 1050 <= model.detect(stream).incidents[0].opened <= 1053


def test_a_sensor_that_was_away_is_judged_by_what_it_was(rng):
    model = tocsin.fit(rng.normal(size=(3000, 4)), adapt=100)
    stream = rng.normal(size=(1600, 4))
    stream[100:1500, 1] = np.nan
    stream[1500:, 1] += 1000
    incident = model.detect(stream).incidents[-1]
    assert 1500 <= incident.opened <= 1505
    assert (incident.columns[0].name, round(incident.columns[0].expected)) == ("1", 0)


def test_empty_rows_do_not_count_towards_adapt(rng):
    model = tocsin.fit(rng.normal(size=(1000, 4)), adapt=100)
    stream = rng.normal(size=(600, 4))
    stream[50:90, 0] += 10
    stream[90:490] = np.nan
    (incident,) = model.detect(stream).incidents
    assert (490 < incident.closed < 530, incident.accepted) == (True, False)
