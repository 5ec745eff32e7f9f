import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import tocsin
from tocsin import TocsinError
from tocsin.evaluation import comparison, detector, evaluate


@pytest.fixture
def normal(rng):
    return rng.normal(size=(2000, 4))


@pytest.fixture
def fault(rng):
    """It changes at row 30."""
    return np.vstack([rng.normal(size=(30, 4)), rng.normal(1.5, size=(60, 4))])


@pytest.mark.filterwarnings("ignore:Rows .* are unlike the rest")
@pytest.mark.parametrize("method", ["auto", "pca"])
def test_recorded_order_counts_what_fit_and_detect_would_give(normal, fault, method):
    normal[200:206] *= 3  # a burst raises the thresholds above those of independent rows
    normal[600:612] *= 3
    normal[1500:1560] += 3
    points = evaluate(normal, fault[30:], [50, 2000], method, alpha=0.15, seed=4).points
    assert points[1].threshold > tocsin.theory.threshold(2000, 0.15)
    for point, period in zip(points, [50, 2000], strict=True):
        model = tocsin.fit(normal[:1000], period, method, alpha=0.15, seed=4)
        held_out, changed = model.detect(normal[1000:]), model.detect(fault[30:])
        assert (point.false_alarm_period, point.threshold) == (period, model.threshold)
        assert point.false_alarms == len(held_out.incidents)
        assert point.quiet_rows == 1000 - held_out.in_alarm[:-1].sum()
        assert point.share_in_alarm == held_out.in_alarm.mean()
        assert point.mean_delay == (changed.incidents[0].opened if changed.incidents else 60)


@pytest.mark.parametrize("resample", [False, True])
def test_no_row_is_both_learned_from_and_measured_on(monkeypatch, normal, fault, resample):
    learned, watched = set(), set()
    judge = detector.judge

    def spying_fit(tables, *arguments, **options):
        learned.update(value for table in tables for value in table.values[:, 0])
        return tocsin.fit(tables, *arguments, **options)

    def spying_update(monitor, rows, *rest):
        watched.update(rows[:, 0])
        return judge(monitor, rows, *rest)

    monkeypatch.setattr(comparison, "fit", spying_fit)
    monkeypatch.setattr(detector, "judge", spying_update)
    evaluate(normal, fault, 100, "gem", resample=resample, runs=10)
    assert len(learned) == 1000
    assert len(watched) > 900
    assert not learned & watched


def test_delays_count_from_the_onset_of_each_recording(normal, rng):
    late, never = rng.normal(size=(2, 90, 4)) / 2
    late[37:] += 50
    [point] = evaluate(normal, [late, never], 1000, "gem", onset=30).points
    assert (point.runs, point.missed, point.mean_delay) == (2, 1, (7 + 60) / 2)


def test_resampling_hides_the_drift_that_recorded_order_shows(normal, fault):
    normal[:, 0] += np.linspace(0, 20, len(normal))
    assert evaluate(normal, fault, 200, "gem", paper=True).points[0].cries_wolf
    [point] = evaluate(normal, fault, 200, "gem", paper=True, resample=True, runs=50).points
    assert not point.cries_wolf


def test_few_rows_are_said_to_vouch_for_little(normal, fault):
    found = evaluate(normal, fault, [100, 1000], ["gem", "odit"], onset=30)
    assert [(point.false_alarm_period, point.detector) for point in found.points] == [
        (100, "gem"), (100, "odit"), (1000, "gem"),
    ]  # fmt: skip
    assert "1,000 rows can vouch only for periods up to 271 rows" in found.notes[1]
    assert found.notes[-1] == "No threshold was shown to keep 1,000 rows for odit."


def test_frames_match_by_name_and_periods_may_be_durations(normal, fault):
    times = np.datetime64("2024-01-01", "us") + np.arange(2000) * np.timedelta64(1, "m")
    frame = pl.DataFrame(normal, list("abcd")).with_columns(time=times, label=1)
    reordered = pl.DataFrame(fault, list("abcd")).select(list("dcba"))
    found = evaluate(frame, reordered, "2h", "gem", ignore="label")
    assert found.points == evaluate(normal, fault, 120, "gem").points


@pytest.mark.parametrize("resample", [False, True])
@pytest.mark.parametrize("kind", ["one column", "gaps", "constant"])
def test_all_methods_cope_with_awkward_rows(rng, kind, resample):
    normal = {
        "one column": rng.poisson(2, (600, 1)),
        "gaps": np.where(rng.random((600, 3)) < 0.3, np.nan, rng.normal(size=(600, 3))),
        "constant": np.ones((600, 3)),
    }[kind]
    found = evaluate(normal, normal[:150] + 40, 20, "all", resample=resample, runs=4)
    assert len(found.curves) == (9 if kind == "one column" else 10)
    assert {"auto", "gem", "odit"} <= {p.detector for p in found.points if p.tpr_within_10 == 1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"methods": "knn"}, 'no method "knn". Choose "all", or among "auto"'),
        ({"methods": []}, "no method"),
        ({"false_alarm_periods": []}, "is empty"),
        ({"false_alarm_periods": 3}, "period"),
        ({"false_alarm_periods": "1d"}, "the rows have no times"),
        ({"onset": 90}, "no values from row 90 on .* has 90 rows"),
        ({"onset": -1}, "onset is -1"),
        ({"runs": 1}, "runs is 1"),
        ({"varience": 0.9}, "Did you mean variance"),
        ({"normal": np.eye(40, 4)}, "40 normal rows, too few"),
        ({"anomalous": np.eye(9)}, "column"),
    ],
)
def test_bad_arguments_are_refused(normal, fault, arguments, message):
    with pytest.raises(TocsinError, match=message):
        evaluate(**{"normal": normal, "anomalous": fault} | arguments)


def test_the_grid_can_be_imported_without_the_rest():
    code = "import sys, tocsin.evaluation.power_grid; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_adapt_is_evaluated_as_it_would_be_used(rng):
    normal, fault = rng.normal(size=(3000, 3)), rng.normal(9, size=(50, 3))
    normal[1600:] += 6
    fixed, adapting = (evaluate(normal, fault, 1000, "gem", adapt=a).points[0] for a in (None, 100))
    assert adapting.share_in_alarm < 0.2 < 0.8 < fixed.share_in_alarm


def test_what_the_user_knows_holds_in_an_evaluation(rng):
    normal, fault = rng.normal(size=(2000, 3)), rng.normal(-9, size=(50, 3))
    normal[1500:1700] += 9
    options = {"direction": "up", "exclude": [(1500, 1700)]}
    plain, told = (evaluate(normal, fault, 5000, "auto", **o).points[0] for o in ({}, options))
    assert (plain.missed, told.missed) == (0, 1)
    assert told.share_in_alarm < 0.05 < plain.share_in_alarm
