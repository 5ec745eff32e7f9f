"""`survey` and `clean`, on histories whose faults are known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import tocsin
from tocsin.learning import survey as surveying

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning", "error::RuntimeWarning")


def tied(rng, rows):
    """Eight sensors that swing by 3 with one load, each with a noise of 1."""
    load = lfilter([1.8], [1, -0.8], rng.normal(size=rows))
    return load[:, None] + rng.normal(size=(rows, 8))


def listed(incidents):
    return [(own.columns[0].name, own.onset, own.ended) for own in incidents]


def near(name, start, stop, by=6):
    return name, pytest.approx(start, abs=by), stop and pytest.approx(stop, abs=by)


@settings(max_examples=30, deadline=None)
@given(st.integers(500, 6000), st.integers(1, 1900), st.floats(15, 1e6), st.sampled_from([-1, 1]))
def test_a_plain_pulse_of_any_length_has_its_exact_rows_and_size(start, length, size, side):
    rows = np.random.default_rng(0).normal(size=(8000, 1))
    rows[start : start + length] += side * size
    (found,) = tocsin.survey(rows)
    assert (found.onset, found.ended) == pytest.approx((start, start + length), abs=2)
    move = found.columns[0].observed - found.columns[0].expected
    assert move == pytest.approx(side * size, abs=4, rel=0.01)


def test_faults_come_worst_first_with_their_spans_and_values(rng):
    rows = tied(rng, 12_000)
    for start, column, size in ((1000, 1, 6), (5000, 2, -40), (9000, 3, 15)):
        rows[start : start + 150, column] += size
    found = tocsin.survey(rows)
    assert listed(found) == [near("2", 5000, 5150), near("3", 9000, 9150), near("1", 1000, 1150)]
    worst = found[0].columns[0]
    assert worst.observed - worst.expected == pytest.approx(-40, abs=1)
    assert (worst.peak, worst.onset) == (rows[5000:5150, 2].min(), 5000)
    assert found[0].severity > found[1].severity > found[2].severity > 1


@pytest.mark.parametrize("wild", [1e9, -3.4e38, 1e300])
def test_a_wild_reading_has_an_ordinary_expected_value(rng, wild):
    rows = rng.normal(30, 1, (1000, 2))
    rows[500, 1] = wild
    (column,) = tocsin.survey(rows)[0].columns
    assert (column.observed, column.expected) == (wild, pytest.approx(30, abs=1))


def test_a_fault_that_keeps_coming_does_not_hide_itself(rng):
    rows, starts = tied(rng, 30_000), range(500, 30_000, 1200)
    for start in starts:
        rows[start : start + 80, 4] -= 9
    found = sorted(listed(tocsin.survey(rows)))
    assert found == [near("4", start, start + 80) for start in starts]


@pytest.mark.parametrize("back", [None, 13_000])
def test_a_long_change_is_one_entry_and_hides_nothing_within_it(rng, back):
    rows = rng.normal(size=(20_000, 3))
    rows[6000:back, 0] += 9
    rows[9000:9060, 1] += 6
    assert sorted(listed(tocsin.survey(rows))) == [near("0", 6000, back), near("1", 9000, 9060)]


def test_a_long_fault_of_several_columns_is_no_operating_point_but_daily_stops_are(rng):
    rows = rng.normal(30, 1, (12_000, 3))
    rows[np.arange(12_000) // 300 % 3 == 2] -= 30
    rows[3700:3760, 1] += 7
    assert listed(tocsin.survey(rows)) == [near("1", 3700, 3760)]
    rows = rng.normal(30, 1, (12_000, 3))
    rows[4000:6000] -= 30
    assert [(own.onset, own.ended) for own in tocsin.survey(rows)] == [(4000, 6000)]


def test_what_is_known_of_the_plant_is_heeded(rng):
    times = pd.date_range("2025-01-06", periods=6000, freq="10min", tz="Europe/Berlin")
    outdoor = lfilter([1], [1, -0.95], rng.normal(size=6000))
    heat, errors = 5 * outdoor + rng.normal(size=6000), rng.normal(50, 1, 6000)
    running = np.arange(6000) // 100 != 10
    heat[3000:3100] += 7
    heat[~running], errors[2000:2100], errors[4000] = 0, 0, -999
    history = pd.DataFrame(
        {"heat": heat, "outdoor": outdoor, "errors": errors, "on": running}, times
    )
    known = {"context": "outdoor", "when": "on", "direction": {"errors": "up"}}
    (found,) = tocsin.survey(history, valid={"errors": (0, None)}, **known)
    assert listed([found]) == [near("heat", 3000, 3100)]
    assert found.onset_time == times[found.onset]


def test_a_history_too_long_to_learn_from_whole_gives_the_same_entries(rng, monkeypatch):
    day = 20 * np.sin(2 * np.pi * np.arange(14_400) / 144)
    rows = rng.normal(size=(14_400, 2)) + np.column_stack([day, 0 * day])
    rows[7000:7050, 0] += 8
    monkeypatch.setattr(surveying, "_MOST_CELLS", 0)
    monkeypatch.setattr(surveying, "_FEWEST_ROWS", 4000)
    assert listed(tocsin.survey(rows, seasons=144)) == [near("0", 7000, 7050)]


@pytest.mark.parametrize("rows", [300, 1000, 5000])
def test_nothing_is_listed_in_sound_data_with_empty_and_constant_columns(rng, rows):
    values = np.column_stack([tied(rng, rows), np.zeros(rows), np.full(rows, np.nan)])
    values[rng.random(values.shape) < 0.05] = np.nan
    assert tocsin.survey(values) == []


def test_a_constant_that_twitches_ranks_below_a_real_fault(rng):
    rows = np.column_stack([rng.normal(size=5000), np.zeros(5000)])
    rows[1000:1003, 1], rows[3000:3050, 0] = 1, 20
    assert [name for name, *_ in listed(tocsin.survey(rows))] == ["0", "1"]


def test_clean_is_nearly_as_sensitive_as_a_fit_without_the_faults(rng):
    sound = tied(rng, 10_000)
    faulty = sound.copy()
    for start in range(700, 10_000, 2000):
        faulty[start : start + 120, 2] += 8
    with pytest.warns(tocsin.TocsinWarning, match="are unlike the rest.*--clean"):
        blunt = tocsin.fit(faulty)
    cleaned, best = tocsin.fit(faulty, clean=True), tocsin.fit(sound).sensitivity["2"]
    assert cleaned.sensitivity["2"] < 1.3 * best < 0.5 * blunt.sensitivity["2"]
    assert sum(note.startswith("Left out: rows") for note in cleaned.notes) == 5
    assert cleaned.warnings == ()
    by_hand = tocsin.fit(faulty, exclude=tocsin.survey(faulty))
    assert by_hand.sensitivity["2"] < 1.3 * best


@pytest.mark.parametrize("kind", ["student", "lognormal", "restless"])
def test_clean_leaves_honest_heavy_tails_alone(rng, kind):
    shape = (6000, 5)
    sizes = np.exp(lfilter([0.1], [1, -0.98], rng.normal(size=shape), axis=0))
    rows = {
        "student": rng.standard_t(2, shape),
        "lognormal": rng.lognormal(size=shape),
        "restless": sizes * rng.normal(size=shape),
    }[kind]
    assert tocsin.fit(rows, clean=True).threshold == tocsin.fit(rows).threshold


def test_clean_keeps_a_lasting_change_and_says_where_it_is(rng):
    rows = rng.normal(size=(6000, 3))
    rows[2000:, 1] += 12
    notes = " ".join(tocsin.fit(rows, clean=True).notes)
    assert "left nothing out" in notes
    assert 'changes for good at row 2,000, in "1"' in notes
