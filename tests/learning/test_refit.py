"""The next model, and sensors that come and go."""

import numpy as np
import pandas as pd
import pytest

import tocsin
from tocsin import TocsinError, TocsinWarning
from tocsin.model import learned_by

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

LEVELS = {"flow": (32, 0.5), "pressure": (4, 0.1), "heat": (70, 1), "old": (5, 1), "seal": (40, 1)}


def pump(rng, rows, *without, step="min", noise=1):
    columns = {name: rng.normal(mean, noise * sd, rows) for name, (mean, sd) in LEVELS.items()}
    frame = pd.DataFrame(columns, pd.date_range("2025-03-03", periods=rows, freq=step))
    return frame.drop(columns=[*without])


def with_change(rows, **sizes):
    for name, size in sizes.items():
        rows.iloc[100:160, rows.columns.get_loc(name)] += size
    return rows


def tops(model, rows):
    return [incident.columns[0].name for incident in model.detect(rows).incidents]


def test_a_refit_is_the_fit_with_the_same_options_but_for_exclude(rng):
    options = {"direction": {"heat": "up"}, "ignore": "old", "seed": 3, "least_duration": "5min"}
    old, rows = tocsin.fit(pump(rng, 1000), "2d", exclude=(0, 500), **options), pump(rng, 1500)
    again, fresh = (learned_by(own) for own in (old.refit(rows), tocsin.fit(rows, "2d", **options)))
    assert (again.identity, again.settings) == (fresh.identity, fresh.settings)
    assert old.refit(rows, false_alarm_period=500).false_alarm_period == 500


def test_durations_keep_their_length_at_another_step(rng):
    model = tocsin.fit(pump(rng, 1000), "10d", adapt="1d").refit(pump(rng, 1000, step="5min"))
    assert (model.false_alarm_period, model.adapt) == (2880, 288)
    assert "Rows now come every 5 min" in model.notes[0]


@pytest.mark.parametrize("noise", [0.4, 1, 2])
def test_a_lesson_keeps_its_size_in_the_users_units(rng, tmp_path, noise):
    flush = {"flow": 12, "pressure": -2}
    old = tocsin.fit(pump(rng, 2000, "seal"), 10**6)
    old.teach(with_change(pump(rng, 250), **flush), "flush").save(tmp_path / "model")
    rows = pump(rng, 2000, "old", noise=noise)
    model = tocsin.load(tmp_path / "model").refit(rows[rows.columns[::-1]])
    assert model.lessons == ("flush",)
    assert tops(model, with_change(pump(rng, 250, noise=noise), **flush)) == []
    assert tops(model, with_change(pump(rng, 250, noise=noise), flow=36, pressure=-6))
    assert tops(model, with_change(pump(rng, 250, noise=noise), seal=20)) == ["seal"]


@pytest.mark.parametrize("ends", ["is absent", "is empty", "stops"])
def test_a_sensor_that_is_gone_is_dropped_with_its_options_and_lessons(rng, ends):
    options = {"direction": "old=up,heat=up", "valid": {"o*": (-9, 99)}, "counters": {"old": False}}
    old = tocsin.fit(pump(rng, 1000, "seal").assign(label=0), ignore="label", **options)
    old, rows = old.teach(with_change(pump(rng, 250), old=20), "rinse"), pump(rng, 1000)
    rows.iloc[600 * (ends == "stops") :, 3] = np.nan
    with pytest.warns(TocsinWarning) as said:
        model = old.refit(rows.drop(columns="old") if ends == "is absent" else rows)
    assert (model.columns, model.lessons) == (("flow", "pressure", "heat", "seal"), ())
    assert learned_by(model).settings.direction == ("heat=up",)
    assert ['"old"' in str(said[0].message), '"rinse"' in str(said[1].message)] == [True, True]
    assert model.notes[0] == 'Newly watched: "seal".'


def test_a_condition_cannot_lose_its_column(rng):
    with pytest.raises(TocsinError, match=r'when.*no column "old"'):
        tocsin.fit(pump(rng, 500), when="old > -9").refit(pump(rng, 500, "old"))


def test_a_level_that_has_moved_is_told(rng):
    rows = pump(rng, 1000)
    rows["heat"] += 10
    moved = [n for n in tocsin.fit(pump(rng, 1000)).refit(rows).notes if "normal range of" in n]
    assert [note.split('"')[1] for note in moved] == ["heat"]


@pytest.mark.parametrize("rows", [slice(5000), slice(1000, None)])
def test_a_column_that_begins_or_ends_partway_is_learned_where_it_exists(rng, tmp_path, rows):
    history = pump(rng, 6000)
    history.iloc[rows, 4] = np.nan
    history.to_csv(tmp_path / "history.csv")
    model = tocsin.fit(tmp_path / "history.csv", 1000)
    assert len(model.detect(pump(rng, 20_000)).incidents) < 40
    assert "seal" in tops(model, with_change(pump(rng, 200), seal=4))
    assert ("no values in the last part" in " ".join(model.warnings)) == (rows.start == 1000)


def test_recordings_may_differ_in_their_columns(rng):
    parts = [pump(rng, 1000, "seal"), pump(rng, 1000, "old")]
    with pytest.warns(TocsinWarning) as said:
        assert tocsin.fit(parts).columns == ("flow", "pressure", "heat", "old")
    text = " ".join(str(own.message) for own in said)
    assert 'recording 1 lacks "old"' in text
    assert 'the first recording lacks them: "seal"' in text
    assert tocsin.fit(parts[0]).refit(parts).columns == ("flow", "pressure", "heat", "seal")
    assert tocsin.survey([parts[0], with_change(parts[1], seal=9)])[0].onset == 1100
