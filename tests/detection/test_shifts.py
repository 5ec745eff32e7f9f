"""Changes that no single row shows."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


@pytest.fixture(scope="module")
def model():
    rows = np.random.default_rng(1).normal(size=(8000, 20))
    return tocsin.fit(pd.DataFrame(rows, pd.date_range("2025-01-01", periods=8000, freq="s")))


def decision(model):
    (note,) = (note for note in model.notes if note.startswith("Small shifts"))
    return note


def test_onset_blame_and_closing_are_right_for_a_small_shift(rng, model):
    times, found = pd.date_range("2025-02-01", periods=1300, freq="s"), []
    for _ in range(15):
        rows = rng.normal(size=(1300, 20))
        rows[300:900, 7] -= 0.8
        result = model.detect(pd.DataFrame(rows, times))
        first, *others = (i for i in result.incidents if 300 <= i.opened < 900)
        top, last = first.columns[0], [first, *others][-1]
        assert first.onset_time == times[first.onset]
        found.append([
            first.opened - 300, abs(first.onset - 300), top.name == "7", top.share,
            top.observed - top.expected, len(others), abs(last.ended - 900), last.closed - 900,
        ])  # fmt: skip
    delay, onset, right, share, size, others, ended, closed = np.median(found, axis=0)
    assert (delay < 70, onset < 20, right, share > 0.7) == (True,) * 4
    assert (size, others) == (pytest.approx(-0.8, abs=0.3), 0)
    assert (ended < 10, 0 < closed < 50) == (True, True)


@pytest.mark.parametrize(
    ("columns", "factor", "change", "within"),
    [
        (slice(3, 4), 1.5, "noisier", 400),
        (slice(3, 4), 0.3, "quieter", 300),
        (slice(20), 0.7, "quieter", 120),
    ],
)
def test_a_change_of_noise_is_found_and_named(rng, model, columns, factor, change, within):
    rows = rng.normal(size=(900, 20))
    rows[200:, columns] *= factor
    incident = next(i for i in model.detect(rows).incidents if i.columns[0].change != "level")
    assert 200 <= incident.opened < 200 + within
    assert incident.columns[0].change == change
    assert int(incident.columns[0].name) in range(20)[columns]


def test_without_the_charts_such_a_shift_goes_unseen(rng):
    normal, rows = rng.normal(size=(6000, 20)), rng.normal(size=(400, 20))
    rows[:, 0] += 0.7
    found = [tocsin.fit(normal, small_shifts=on).detect(rows) for on in ("auto", False)]
    assert [len(result.incidents) for result in found] == [1, 0]


def test_the_period_holds_and_the_charts_take_a_part_of_it(rng):
    results = [
        tocsin.fit(rng.normal(size=(4000, 10)), 3000).detect(rng.normal(size=(60_000, 10)))
        for _ in range(5)
    ]
    incidents = [i for result in results for i in result.incidents]
    assert 0.7 < sum((~r.in_alarm).sum() for r in results) / len(incidents) / 3000 < 2
    assert 0.1 < np.mean([i.opened - i.onset > 20 for i in incidents]) < 0.7


@pytest.mark.parametrize(
    ("kind", "options", "said"),
    [
        ("steady", {}, "watched for in 5 columns."),
        ("short", {}, "not watched for, since it takes 1,000 normal rows"),
        ("steady", {"false_alarm_period": 100}, "not watched for, since the period is too short"),
        ("steady", {"adapt": 500}, "not watched for, since adapt"),
        ("slow", {}, "not watched for, since no column is steady"),
        ("restless", {}, "not watched for, since no column is steady"),
        ("flags", {}, "not watched for, since no column is steady"),
        ("one slow", {}, 'in 4 columns. Not in these, which are not steady noise: "0".'),
        ("slow", {"small_shifts": True}, "watched for in 5 columns."),
    ],
)
def test_the_notes_say_what_was_decided_and_why(rng, kind, options, said):
    rows = rng.normal(size=(900 if kind == "short" else 4000, 5))
    rows = {
        "slow": lfilter([1], [1, -0.99], rows, axis=0),
        "restless": rows * np.repeat(rng.uniform(0.5, 2, (40, 5)), 100, axis=0)[: len(rows)],
        "one slow": np.c_[lfilter([1], [1, -0.99], rows[:, 0]), rows[:, 1:]],
        "flags": 1.0 * (rows > 2.2),
    }.get(kind, rows)
    assert said in decision(tocsin.fit(rows, **options))


def test_a_shift_is_followed_alike_across_batches_and_restarts(rng, model):
    rows = rng.normal(size=(700, 20))
    rows[100:450, :4] += 0.6
    rows[rng.random(rows.shape) < 0.02] = rows[300:303] = np.nan
    whole, monitor, steps = model.detect(rows), model.monitor(), []
    for start, stop in pairwise([0, 90, *range(100, 200), *range(440, 500), 700]):
        steps += monitor.update_many(rows[start:stop])
        monitor = model.monitor(state=monitor.state())
    assert whole.incidents
    np.testing.assert_equal([s.statistic for s in steps], whole.statistic)
    assert [step.event for step in steps if step.event] == whole.events


def test_a_bias_is_found_in_a_sensor_that_follows_others_closely(rng):
    def tied(rows):
        load = lfilter([1], [1, -0.9], rng.normal(size=rows))
        return np.outer(load, [1, 2, 3, 4]) + rng.normal(0, 0.3, (rows, 4))

    rows = tied(500)
    rows[200:, 1] += 1.5
    incident = tocsin.fit(tied(4000)).detect(rows).incidents[0]
    assert (200 <= incident.opened < 260, incident.columns[0].name) == (True, "1")


def test_columns_that_wander_do_not_turn_small_shifts_off_in_a_steady_one(rng):
    rows = np.c_[
        lfilter([1], [1, -0.99], rng.normal(size=(6400, 4)), axis=0), rng.normal(size=6400)
    ]
    rows[6200:, 4] += 1
    incident = tocsin.fit(rows[:6000], 100_000).detect(rows[6000:]).incidents[0]
    assert (200 < incident.opened < 280, incident.columns[0].name) == (True, "4")
