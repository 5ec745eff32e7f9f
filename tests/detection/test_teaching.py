"""`teach`: saying that an event was normal."""

import pickle
import threading

import numpy as np
import pytest
from scipy.signal import lfilter

import tocsin
from tocsin import TocsinError, TocsinWarning
from tocsin.learning.learner import Learner

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def plant(rng, rows):
    """Ten sensors that follow three slow factors, each with noise of 1."""
    factors = lfilter([1], [1, -0.9], rng.normal(size=(rows + 100, 3)), axis=0)[100:]
    return factors @ np.random.default_rng(3).normal(size=(3, 10)) + rng.normal(size=(rows, 10))


def flush(rng, shape=np.ones(60), rows=200, size=1.0):  # noqa: B008
    stream = plant(rng, rows)
    stream[70 : 70 + len(shape), [1, 4]] += size * np.outer(shape, [30, -20])
    return stream


@pytest.fixture(scope="module")
def model():
    return tocsin.fit(plant(np.random.default_rng(1), 4000), 50_000)


@pytest.fixture(scope="module")
def taught(model):
    return model.teach(flush(np.random.default_rng(2)), "flush")


def alarms(model, streams):
    return np.mean([bool(model.detect(stream).incidents) for stream in streams])


@pytest.mark.parametrize("method", ["auto", "gem", "pca"])
@pytest.mark.parametrize("shape", [np.ones(60), np.hanning(80), np.ones(1)], ids=len)
def test_one_example_makes_its_like_normal(rng, method, shape):
    model = tocsin.fit(plant(rng, 3000), 50_000, method, rank=3)
    size = 3 if len(shape) == 1 else 1
    again = [flush(rng, shape, size=size * rng.uniform(0.8, 1.1)) for _ in range(10)]
    assert alarms(model, again) == 1
    assert alarms(model.teach(flush(rng, shape, size=size)), again) <= 0.2


def test_an_example_needs_no_rows_around_it(rng, model):
    taught = model.teach(flush(rng)[70:130])
    assert alarms(taught, [flush(rng) for _ in range(10)]) <= 0.2


def test_a_broad_event_can_be_taught(rng):
    model, shift = tocsin.fit(rng.normal(size=(3000, 60)), 50_000), rng.choice([-1.5, 1.5], 60)
    events = rng.normal(size=(8, 120, 60)) + np.outer(np.arange(120) // 40 == 1, shift)
    assert (alarms(model, events), alarms(model.teach(events[0]), events[1:])) == (1, 0)


def test_other_faults_are_found_as_before(rng, model, taught):
    for column, size in [(1, 30), (4, -20), (1, -15), (7, 12)]:
        rows = plant(rng, 150)
        rows[100:, column] += size
        before, after = (one.detect(rows).incidents[0] for one in (model, taught))
        assert (after.opened, after.columns[0].name) == (
            pytest.approx(before.opened, abs=2),
            str(column),
        )
    assert alarms(taught, [flush(rng, size=2.5) for _ in range(5)]) == 1
    rows = flush(rng)
    rows[100:120, 8] += 25
    assert taught.detect(rows).incidents[0].opened in (100, 101)


def test_the_period_holds_after_a_lesson(rng):
    model = tocsin.fit(plant(rng, 5000), 400).teach(flush(rng))
    result = model.detect(plant(rng, 30_000))
    assert 0.6 < (~result.in_alarm).sum() / len(result.incidents) / 400 < 2.2


def test_lessons_are_listed_saved_and_forgotten(rng, model, taught, tmp_path):
    taught.teach(-flush(rng)).save(tmp_path / "m")
    both, rows = tocsin.load(tmp_path / "m"), flush(rng)
    assert (model.lessons, both.lessons) == ((), ("flush", "lesson 1"))
    assert both.notes[-2].startswith('Taught as normal: "flush", from 6')
    assert not pickle.loads(pickle.dumps(both)).detect(rows).incidents
    assert list(both.forget("flush").forget("lesson 1").detect(rows)) == list(model.detect(rows))
    with pytest.raises(TocsinError, match=r'no lesson "flash"\. It has "flush"'):
        taught.forget("flash")
    with pytest.raises(TocsinError, match='has a lesson "flush"'):
        taught.teach(rows, "flush")


def test_a_lesson_survives_refits(rng):
    model = tocsin.fit(plant(rng, 3000), 50_000, adapt=300).teach(flush(rng))
    rows = np.vstack([plant(rng, 1500), flush(rng)]) + 12
    result = model.detect(rows)
    assert result.incidents[0].accepted
    assert not result.in_alarm[1400:].any()


def test_a_lesson_is_bounded_and_one_that_would_blind_is_warned_of(rng):
    model = tocsin.fit(rng.normal(size=(2000, 3)))
    with pytest.warns(TocsinWarning, match="may blind the model"):
        wild = model.teach(rng.normal(0, 10, (3000, 3)))
    assert len(pickle.dumps(wild)) < len(pickle.dumps(model)) + 5000
    with pytest.warns(TocsinWarning, match="look normal to the model already"):
        assert model.teach(np.zeros((5, 3))).lessons == ()


def test_a_refit_is_computed_beside_the_rows(rng, monkeypatch):
    model, rows = tocsin.fit(plant(rng, 1000), adapt=300), plant(rng, 900)
    rows[100:] += 9
    whole, learn, threads = model.detect(rows), Learner.learn, []

    def spied(self, stretches):
        threads.append(threading.current_thread().name)
        return learn(self, stretches)

    monkeypatch.setattr(Learner, "learn", spied)
    monitor, statistics = model.monitor(), []
    for row in rows:
        statistics.append(monitor.update(row).statistic)
        for thread in threading.enumerate():  # as if rows came slowly
            if thread.name == "tocsin refits":
                thread.join()
    assert whole.incidents[0].accepted
    assert statistics == whole.statistic.tolist()
    assert set(threads) == {"tocsin refits"}


def test_a_fault_in_one_of_a_lessons_columns_alone_is_still_found(rng):
    model, example = tocsin.fit(rng.normal(size=(3000, 4))), rng.normal(size=(100, 4))
    example[30:70, :2] += [-16, 7]
    faults = rng.normal(size=(6, 60, 4))
    faults[:, 30:, 0] -= 8
    assert alarms(model.teach(example), faults) == 1


def test_few_of_many_repeats_open_an_incident(rng, taught):
    assert alarms(taught, [flush(rng) for _ in range(60)]) <= 0.15
