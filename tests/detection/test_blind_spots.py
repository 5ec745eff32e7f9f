"""Nothing that happened before, or in another column, hides a plain fault."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def named(result, first, last):
    return [i.columns[0].name for i in result.incidents if first <= i.opened <= last]


def mixed(rng, rows):
    """Noise, a wanderer, heavy tails, and a column that steps between two operating points."""
    wanderer = lfilter([1], [1, -0.995], rng.normal(size=rows))
    stepped = rng.normal(size=rows) + 30 * (np.arange(rows) // 1300 % 2)
    return np.c_[rng.normal(size=rows), wanderer, rng.standard_t(2, rows), stepped]


@pytest.fixture(scope="module")
def history():
    rows = mixed(np.random.default_rng(1), 5000)
    return rows, [tocsin.fit(rows[:3000], period) for period in (1000, 10**9)]


@settings(max_examples=60)
@example(long_period=False, column=3, sign=-1, row=486, earlier=[(3, 11, 4)])  # beside a glitch
@given(
    long_period=st.booleans(),
    column=st.integers(0, 3),
    sign=st.sampled_from([-1, 1]),
    row=st.integers(300, 1900),
    earlier=st.lists(st.tuples(st.integers(1, 3), st.integers(10, 290), st.integers(1, 400))),
)
def test_a_leap_is_reported_whatever_the_other_columns_did(
    history, long_period, column, sign, row, earlier
):
    rows, models = history
    stream, ranges = rows[3000:].copy(), np.ptp(rows, axis=0)
    for other, before, length in earlier:
        other = (column + other) % 4
        stream[row - before :][: length if length < before - 5 else None, other] += ranges[other]
    stream[row : row + 30, column] += 2.5 * sign * ranges[column]
    result = models[long_period].detect(stream)
    assert str(column) in named(result, row, row + 30)
    assert [event.kind for event in result.events][::2] == ["opened"] * len(result.incidents)
    assert len({event.row for event in result.events}) == len(result.events)


def test_a_fault_that_recurs_is_reported_each_time_and_raises_no_threshold(rng):
    model, rows = tocsin.fit(rng.normal(size=(3000, 5))), rng.normal(size=(4000, 5))
    for first in (firsts := range(100, 4000, 150)):
        rows[first : first + 10, 2] += 12
    result = model.detect(rows)
    assert all(named(result, first, first + 3) == ["2"] for first in firsts)
    assert (result.threshold == model.threshold).all()


def test_neither_a_glitch_in_the_normal_data_nor_a_spike_hides_the_next_spike(rng):
    rows = rng.normal(size=(3300, 4))
    rows[70, 0] = 1e6
    rows[[3100, 3150], 3] += [1000, 15]
    assert named(tocsin.fit(rows[:3000]).detect(rows[3000:]), 150, 150) == ["3"]


def test_a_column_that_stepped_in_the_normal_data_is_watched_beyond_its_range(rng):
    oil = 40 + 18 * (np.arange(5000) >= 1500) + rng.normal(0, 0.3, 5000)
    oil[3500:] += np.linspace(0, 40, 1500)
    rows = np.c_[oil, rng.normal(size=5000)]
    assert tocsin.fit(rows[:3000]).detect(rows[3000:]).in_alarm[oil[3000:] > 70].all()


def test_rare_counts_are_quiet_and_a_burst_of_them_is_not(rng):
    rows = rng.poisson(0.001, (12_000, 10)).astype(float)
    rows[11_900:11_910, 4] = 5
    result = tocsin.fit(rows[:4000]).detect(rows[4000:])
    assert len(result.incidents) <= 3
    assert named(result, 7900, 7905) == ["4"]


def test_an_expected_value_is_one_that_the_column_could_have_taken(rng):
    rows = np.c_[rng.poisson(0.3, 2100), rng.normal(size=2100)]
    rows[2050:, 0] = 40
    top = tocsin.fit(rows[:2000]).detect(rows[2000:]).incidents[0].columns[0]
    assert (top.name, top.observed, top.expected) == ("0", 40, 0)


def test_a_fault_has_ended_at_its_first_normal_row(rng):
    model, ends = tocsin.fit(rng.normal(size=(3000, 3))), []
    for rows in rng.normal(size=(9, 200, 3)):
        rows[50:120, 1] += 15
        ends.append(model.detect(rows).incidents[0].ended)
    assert min(ends) == 120


def test_without_spikes_a_lasting_leap_is_still_found_at_its_second_row(rng):
    rows = rng.normal(size=(3200, 3))
    rows[3100:, 1] += 20
    model = tocsin.fit(rows[:3000], 10**9, spikes=False, small_shifts=False)
    assert [i.opened for i in model.detect(rows[3000:]).incidents] == [101]


def test_a_fault_in_several_tied_columns_leaves_the_others_expected_as_before(rng):
    ties = rng.normal(size=(3, 16)) * 0.6
    normal, rows = (
        rng.normal(size=(n, 3)) @ ties + rng.normal(size=(n, 16)) * 0.5 for n in (5000, 400)
    )
    rows[:, :6] += 12
    result = tocsin.fit(normal).detect(rows, expected=True)
    errors = [np.mean(rows[:, n] - result.expected[str(n)]) for n in range(6, 16)]
    assert np.abs(errors).max() < 0.15  # five standard errors
