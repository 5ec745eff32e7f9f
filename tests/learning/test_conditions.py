"""`when` with and, or and not; `settle`; `valid`; and counters."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.signal import lfilter

import tocsin
from tocsin import TocsinError
from tocsin.learning.conditions import Condition, Gate
from tocsin.learning.counters import is_counter

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

FORMULAS = st.recursive(
    st.builds(
        "{} {}".format, st.sampled_from("abc"), st.sampled_from(["", "> 1", "<= 0", "== 2", "!= 1"])
    ),
    lambda part: st.one_of(
        st.builds("not {}".format, part),
        st.builds("({})".format, part),
        st.builds("{} {} {}".format, part, st.sampled_from(["and", "or"]), part),
    ),
    max_leaves=6,
)


def parsed(text, names="abc"):
    return Condition.parse(text, [*names], np.zeros(len(names), bool))


@given(FORMULAS)
@example("not (a or b > 1) or not (b and not c)")
def test_a_condition_means_what_it_does_in_python(text):
    rows = [*itertools.product([0.0, 1.0, 2.0], repeat=3)]
    truth = [bool(eval(text, dict(zip("abc", row, strict=True)))) for row in rows]
    assert parsed(text).holds(np.array(rows)).tolist() == truth


def test_a_name_may_hold_a_joint():
    condition = parsed("oil and gas > 1 and not Flow (l/s)", ["oil and gas", "Flow (l/s)"])
    assert condition.holds(np.array([[2, 0.0], [2, 1], [0, 0]])).tolist() == [True, False, False]


@pytest.mark.parametrize("text", ["a and", "(a", "a)", "not", "a > b > c", "(" * 999 + "a"])
def test_a_malformed_condition_is_refused(text):
    with pytest.raises(TocsinError, match=r"--when .* must be"):
        parsed(text)


@given(st.lists(st.booleans(), min_size=2, max_size=40), st.integers(0, 6), st.integers(1, 39))
def test_a_row_counts_once_the_condition_has_held_for_settle_rows_before_it(on, settle, cut):
    gate, rows = Gate(parsed("a", "a"), settle), np.array(on, float)[:, None]
    parts = filter(len, np.split(np.arange(len(on)), [cut]))
    counts = np.concatenate([gate.advance(rows[part], 1.0 * part) for part in parts])
    assert counts.tolist() == [all(on[max(n - settle, 0) : n + 1]) for n in range(len(on))]


def pump(rng, rows):
    values = rng.normal([30, 4], [0.5, 0.1], (rows, 2))
    times = pd.date_range("2025-01-06", periods=rows, freq="min")
    return pd.DataFrame(values, times, ["flow", "pressure"])


def test_an_impossible_reading_is_exactly_a_missing_one(rng):
    wild, gaps = (rows := pump(rng, 2500)).copy(), rows.copy()
    wild.iloc[50::100, 1], gaps.iloc[50::100, 1] = rng.choice([-5, 900], 25), np.nan
    one = tocsin.fit(wild[:2000], valid={"press*": (0, 16)}).detect(wild[2000:], expected=True)
    other = tocsin.fit(gaps[:2000]).detect(gaps[2000:], expected=True)
    assert one.to_frame().equals(other.to_frame())


def test_the_zeros_of_a_stop_are_no_frozen_sensors_but_a_lone_zero_is(rng):
    model, stop, dead = tocsin.fit(pump(rng, 1000)), pump(rng, 200), pump(rng, 200)
    stop.iloc[100:], dead.iloc[100:, 0] = 0, 0
    assert model.detect(stop).outages == []
    assert [(own.column, own.kind) for own in model.detect(dead).outages] == [("flow", "frozen")]


METERS = {
    "counts up": lambda total, _: total,
    "counts down": lambda total, _: 9000 - total,
    "steps back": lambda total, rng: total - 1.3 * (rng.random(len(total)) < 0.01),
    "wraps": lambda total, _: np.round(500 * total) % 2**16,
    "fills": lambda total, rng: total + np.cumsum(rng.normal(0, 1.2, len(total))),
}


@pytest.mark.parametrize("kind", METERS)
def test_a_counter_of_any_kind_is_judged_by_its_rate(rng, kind):
    rises = rng.normal(1, 0.1, 4500) + 5 * (np.arange(4500) >= 4400)
    rows = pump(rng, 4500).assign(meter=METERS[kind](np.cumsum(rises), rng))
    (incident,) = tocsin.fit(rows[:4000], 10**6).detect(rows[4000:]).incidents
    assert (incident.columns[0].name, incident.opened // 10) == ("meter", 40)


@pytest.mark.parametrize("carry", [0.9, 0.999, 1])
def test_a_wandering_gauge_is_no_counter(rng, carry):
    walks = lfilter([1], [1, -carry], rng.normal(size=(100, 3000)))
    assert not any(map(is_counter, 100 + walks))


def test_the_user_overrules_the_guess_both_ways(rng):
    rows = pump(rng, 500).assign(ramp=np.arange(500.0), rare=np.arange(500) // 100)
    notes = tocsin.fit(rows, counters={"ramp": False, "rare": True}).notes
    assert [note.split(": ")[1] for note in notes if note.startswith("Counters")] == ['"rare".']


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"valid": {"flow": (9, 1)}}, 'valid.* has "9..1" for "flow"'),
        ({"valid": {"flow": 3}}, 'valid.* has 3 for "flow"'),
        ({"valid": {"flow": (0, 1)}}, 'valid.* leaves no reading of "flow"'),
        ({"valid": {"flo": (0, 1)}}, 'valid.*Did you mean "flow"'),
        ({"angles": "flo"}, 'angles.*Did you mean "flow"'),
        ({"counters": "flo"}, 'counters.*Did you mean "flow"'),
        ({"counters": "flow", "angles": "flow"}, '"flow" cannot be in both'),
        ({"settle": 5}, "settle.* is a wait after .*when"),
        ({"settle": "soon", "when": "flow"}, "For .*settle"),
        ({"least_duration": -1}, "least_duration"),
        ({"least_duration": 200, "adapt": 100}, "least.duration.*adapt"),
    ],
)
def test_a_wrong_value_is_refused_by_its_option_and_column(rng, options, message):
    with pytest.raises(TocsinError, match=message):
        tocsin.fit(pump(rng, 300), **options)
