from collections import namedtuple
from datetime import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tocsin


@pytest.fixture(scope="module")
def model():
    rows = np.random.default_rng(1).normal(size=(1000, 3))
    return tocsin.fit(pd.DataFrame(rows, columns=["flow", "Oil Temp", "pump"]))


@pytest.mark.parametrize(
    "row",
    [
        (2, None, True),
        ["2", "", "on"],
        [Decimal(2), np.inf, 1],
        np.array([2, np.nan, 1], np.float32),
        np.ma.array([2, 7, 1], mask=[0, 1, 0]),
        {"pump": True, "flow": 2},
        {"pump": "Running", "oil_temp": pd.NA, "FLOW": "2.0", "note": "any text"},
        pd.Series({"pump": 1, "Oil Temp": np.nan, "flow": 2}),
        pl.Series([2, None, 1]),
        namedtuple("Row", "pump flow")(1, 2),
    ],
    ids=repr,
)
def test_a_row_may_come_in_any_usual_form(model, row):
    assert model.monitor().update(row) == model.monitor().update(np.array([2, np.nan, 1]))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ([1, 2], "has 2 values, but the model was fitted on 3"),
        (np.zeros((5, 3)), "update_many"),
        (pd.DataFrame(np.zeros((1, 3))), "update_many"),
        ({"flow": [1, 2], "Oil Temp": [1, 2], "pump": [1, 2]}, "update_many"),
        ([1, "warm", 3], '"Oil Temp" of the row is "warm"'),
        ({"x": 1, "y": 2, "z": 3}, "none of the columns"),
        (None, "not NoneType"),
        (np.array([1j, 0, 0]), "not a number"),
    ],
)
def test_a_refused_row_names_the_cause_and_changes_nothing(model, row, cause):
    monitor = model.monitor()
    with pytest.raises(tocsin.TocsinError, match=cause):
        monitor.update(row)
    assert monitor.next_row == 0
    assert monitor.update([1, 2, 3]) == model.monitor().update([1, 2, 3])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (np.zeros((5, 4)), "4 columns of values, but the model was fitted on 3"),
        (np.zeros(3), r"reshape\(1, -1\)"),
        ({"flow": 1, "Oil Temp": 2, "pump": 3}, "single row"),
        (pd.DataFrame({"flow": [1], "oil": [2], "pump": [3]}), 'no column "Oil Temp"'),
        ([{"flow": 1}, {"flow": "low"}], '"low"'),
    ],
)
def test_a_refused_batch_names_the_cause_and_changes_nothing(model, rows, cause):
    monitor = model.monitor()
    with pytest.raises(tocsin.TocsinError, match=cause):
        monitor.update_many(rows)
    assert monitor.next_row == 0


def test_a_file_that_fails_far_in_changes_nothing(model, rng, tmp_path):
    lines = "".join(f"{a},{b},{c}\n" for a, b, c in rng.normal(size=(100, 3)))
    (tmp_path / "long.csv").write_text(
        "flow,Oil Temp,pump\n" + lines * 2000 + "1,2,3,4,5\n" + lines
    )
    monitor = model.monitor()
    with pytest.raises(tocsin.TocsinError, match="line"):
        monitor.update_many(tmp_path / "long.csv")
    assert monitor.next_row == 0
    assert monitor.update([1, 2, 3]) == model.monitor().update([1, 2, 3])


def test_no_rows_give_an_empty_result(model):
    for rows in ([], np.empty((0, 3))):
        assert (len(result := model.detect(rows)), result.incidents) == (0, [])


def test_events_mark_the_rows_where_an_incident_opens_and_closes(model, rng):
    rows = rng.normal(size=(100, 3))
    rows[20:40, 0] += 9
    monitor = model.monitor(first_row=1000)
    times = [datetime(2024, 1, 1, 0, *divmod(second, 60)) for second in range(100)]
    steps = [monitor.update(row, time.isoformat()) for row, time in zip(rows, times, strict=True)]
    opening, closing = (step.event for step in steps if step.event)
    assert (opening.kind, opening.incident.closed, closing.kind) == ("opened", None, "closed")
    assert [step.in_alarm for step in steps] == [
        opening.row <= row < closing.row for row in range(1000, 1100)
    ]
    assert closing.incident.closed_time == times[closing.row - 1000]
    assert monitor.incident is None


def test_a_result_is_a_sequence_of_steps(model, rng):
    result = model.detect(rng.normal(size=(10, 3)) + 9)
    assert [result[index] for index in range(-10, 0)] == list(result)
    assert result[2:5] == list(result)[2:5]


def test_rows_from_json_give_what_their_frame_gives(rng):
    frame = pd.DataFrame(rng.normal(size=(1100, 2)).cumsum(axis=0), columns=["a", "b"])
    seconds = np.arange(1100) + 9999 * (np.arange(1100) > 1020)
    frame.insert(0, "time", pd.to_datetime(seconds, unit="s"))
    frame.loc[1050:, "a"] += 500
    with pytest.warns(tocsin.TocsinWarning):
        model = tocsin.fit(frame[:1000])
    stream = frame[1000:]
    records = stream.assign(time=stream["time"].map(datetime.isoformat)).to_dict("records")
    for rows in (records, list(stream.itertuples(index=False))):
        assert list(model.detect(rows)) == list(model.detect(stream))
    assert model.detect(records).incidents[0].opened_time is not None


def test_a_misspelt_key_is_pointed_out(model):
    with pytest.warns(tocsin.TocsinWarning, match='lacks "Oil Temp".*but has "Oil Tmp"'):
        model.monitor().update({"flow": 0, "Oil Tmp": 99, "pump": 0})


@pytest.mark.parametrize("adapt", [None, 60])
def test_a_row_on_which_the_users_scorer_raises_changes_nothing(rng, adapt):
    calls_left = [np.inf]

    def scorer(rows):
        calls_left[0] -= 1
        if calls_left[0] < 0:
            raise RuntimeError("out of order")
        return abs(rows).max(axis=-1)

    rows = rng.normal(size=(420, 3))
    rows[rng.random(rows.shape) < 0.1] = np.nan
    rows[300:] *= 2  # which calls for a refit
    times = np.datetime64("2025-01-01T00:00") + np.arange(420) + 100 * (np.arange(420) > 330)
    frame = pl.DataFrame(rows).with_columns(time=times.astype("M8[us]"))
    monitor = tocsin.fit(frame[:300], 100, scorer, adapt=adapt).monitor()
    failures = 0
    for row, time in zip(rows[300:], times[300:], strict=True):
        before = monitor.state()
        for calls in (0, 1, np.inf):  # those beyond the first are a refit's
            calls_left[0] = calls
            try:
                monitor.update(row, time)
                break
            except RuntimeError:
                failures += 1
                assert monitor.state() == before
    assert failures > 120 if adapt else failures == 120


def test_a_row_is_renamed_as_the_normal_data_was(rng):
    model = tocsin.fit({"FT101": rng.normal(size=500)}, 1000, rename={"FT101": "flow"})
    assert model.monitor().update({"FT101": 9.0}) == model.monitor().update({"flow": 9.0})


def test_a_row_is_read_in_the_units_of_the_normal_data(rng):
    cells = [f"{value:.1f} MiB" for value in rng.normal(1000, 20, 500)]
    model = tocsin.fit(pl.DataFrame({"heap": cells, "load": rng.normal(size=500)}), 1000)
    row = {"heap": "1.5 GiB", "load": 0.0}
    assert model.monitor().update(row) == model.monitor().update([1536.0, 0.0])
    with pytest.raises(tocsin.TocsinError, match='"3 bar", not a number'):
        model.monitor().update(row | {"heap": "3 bar"})
