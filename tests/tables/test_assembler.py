import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tocsin.tables.rows import assembler
from tocsin.tables.rows.assembler import Assembler

STEP, WIDTH = 10, 3
VALUES = st.floats(-9, 9) | st.just(np.nan)
READINGS = st.lists(st.tuples(st.integers(0, WIDTH - 1), st.integers(0, 200), VALUES), min_size=1)
STALE = st.lists(st.sampled_from([0, 5, 25, 1000]), min_size=WIDTH, max_size=WIDTH)


def add(rows, readings):
    signals, ticks, values = zip(*readings, strict=True)
    return rows.add(np.array(signals), np.array(ticks), np.array(values, float))


def taken(rows, until):
    found = []
    while len((made := rows.take(until))[0]):
        found += np.column_stack(made).tolist()
    return found


def by_hand(readings, stale):
    """The rule of the manual, cell by cell. Each row begins with its time."""
    readings = sorted(readings, key=lambda reading: reading[1])
    rows = []
    for start in range(readings[0][1] // STEP * STEP, readings[-1][1] + 1, STEP):
        rows.append([start])
        for signal in range(WIDTH):
            own = [(t, value) for s, t, value in readings if s == signal and t < start + STEP]
            if inside := [value for t, value in own if t >= start and not np.isnan(value)]:
                rows[-1].append(np.mean(inside))
            else:
                stands = own and stale[signal] and start - own[-1][0] <= stale[signal]
                rows[-1].append(own[-1][1] if stands else np.nan)
    return rows


@settings(max_examples=150)
@given(READINGS, STALE)
def test_rows_follow_the_rule(readings, stale):
    add(rows := Assembler(STEP, np.array(stale)), readings)
    assert_allclose(taken(rows, rows.end), by_hand(readings, stale), atol=1e-12)


@given(READINGS, STALE, st.integers(1, 5), st.randoms())
def test_no_bit_depends_on_cuts_restarts_or_disorder_within_the_wait(readings, stale, size, random):
    wait = 25
    readings = sorted(readings, key=lambda reading: reading[1] + random.uniform(0, wait))
    add(whole := Assembler(STEP, np.array(stale)), readings)
    rows, found = Assembler(STEP, np.array(stale)), []
    for start in range(0, len(readings), size):
        assert not add(rows, readings[start : start + size])
        found += taken(rows, rows.latest - wait)
        rows = Assembler.restored(json.loads(json.dumps(rows.state())), WIDTH)
    assert_array_equal(found + taken(rows, rows.end), taken(whole, whole.end))


def test_a_late_change_misses_its_row_but_stands_in_the_next():
    add(rows := Assembler(STEP, np.array([0, 99])), [(1, 0, 5), (0, 10, 1)])
    taken(rows, rows.end)
    assert add(rows, [(1, 15, 6), (0, 15, 2), (0, 20, 3)]) == 2
    assert taken(rows, rows.end) == [[20, 3, 6]]


@pytest.mark.parametrize("closed", [0, 10, 30])
def test_a_value_of_unknown_age_stands_in_the_rows_that_are_open(closed):
    add(rows := Assembler(STEP, np.array([999, 999])), [(0, 0, 1)])
    taken(rows, closed)
    rows.assume({1: 7})
    assert taken(rows, 50) == [[time, 1, 7] for time in range(closed, 50, STEP)]


def test_a_new_model_takes_over_the_open_rows_and_what_stands():
    add(
        rows := Assembler(STEP, np.array([0, 99, 0])),
        [(1, 0, 5), (0, 21, 1), (0, 35, 3), (2, 35, 9)],
    )
    taken(rows, 20)
    rows.arrange(20, np.array([1, -1, 0]), np.array([99, 0, 0]))
    assert_array_equal(taken(rows, rows.end), [[20, 5, np.nan, 2]])


def test_memory_is_bounded_by_the_open_rows_and_a_gap_by_its_limit():
    rows = Assembler(STEP, np.array([0]))
    add(rows, [(0, tick, 1) for tick in range(50_000)])
    assert len(taken(rows, 0)) == 5000 - assembler.OPEN_ROWS
    assert len(json.dumps(rows.state())) < 100 * assembler.OPEN_ROWS
    add(rows, [(0, 10**15, 1)])
    assert len(taken(rows, rows.end)) == assembler.OPEN_ROWS + assembler.LONGEST_GAP + 1
