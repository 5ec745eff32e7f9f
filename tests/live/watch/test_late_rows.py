"""Rows that come again, or out of order."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tocsin.live.clocks import Latest
from tocsin.live.rows import Rows


@given(st.lists(st.none() | st.integers(0, 9), min_size=1), st.integers(1, 5))
def test_a_row_is_late_unless_it_is_after_all_before_however_they_are_cut(moments, size):
    times = np.array(moments, "M8[us]")
    rows = Rows(np.zeros((len(times), 1)), times, np.zeros(len(times), bool), ("a",))
    latest, found = Latest(), []
    for start in range(0, len(rows), size):
        latest, late, _ = latest.after(part := rows[start : start + size], drop_late=True)
        found += [False] * len(part) if late is None else late.tolist()
    assert found == [
        moment is not None and any(m is not None and m >= moment for m in moments[:place])
        for place, moment in enumerate(moments)
    ]


@pytest.mark.parametrize("form", ["csv", "ndjson"])
def test_rows_sent_twice_or_replayed_change_no_event(pump, run, form):
    rows = pump.rows(400)
    doubled = pl.concat([rows[:300]] * 2).sort("time")
    getattr(pl.concat([doubled, rows]), f"write_{form}")("log")
    events, err = run("log --once --drop-late")
    assert pump.without_ids(events) == pump.events(rows)
    assert "Judged 400 rows, and skipped 600 late ones" in err


@pytest.mark.parametrize("option", ["", "--drop-late"])
def test_a_step_back_between_two_runs_is_seen(pump, run, option):
    rows, line = pump.rows(100), f"log --once --state state {option}"
    rows.write_csv("log")
    assert "late" not in run(line)[1]
    pl.concat([rows, rows]).write_csv("log")
    events, err = run(line)
    assert ("give --drop-late" in err, len(events)) == ((False, 0) if option else (True, 2))


def test_a_stream_whose_rows_are_all_dropped_is_warned_of(pump, run):
    rows = pump.rows(100)
    rows[-2:].write_csv("log")
    run(line := "log --once --state state --drop-late")
    pl.concat([rows[-2:], rows[:50]]).write_csv("log")
    assert "The last 50 rows of the stream" in run(line)[1]
