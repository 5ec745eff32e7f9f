"""Messages are read as `detect` reads the same objects in a file."""

import json
from functools import reduce

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tocsin
from tocsin.live.messages import Messages, parse, without_key
from tocsin.tables import Reading, read

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


@pytest.fixture(scope="module")
def model():
    rows = np.random.default_rng(0).normal(size=(200, 2))
    return tocsin.fit(pl.DataFrame(rows, schema=["flow", "motor.heat"]), 100, missing=[-9999])


@pytest.mark.parametrize(
    ("fields", "options"),
    [
        ({}, {}),
        ({"time": "2025-03-01T10:00:00"}, {}),
        ({"at": "2025-03-01 10:00:00.25+02:00"}, {}),
        ({"ts": 1740823200.5}, {}),
        ({"timestamp": 1740823200123}, {}),
        ({"timestamp": "1740823200"}, {}),
        ({"t": 17.5}, {}),
        ({"t": 17.5}, {"time_format": "s"}),
        ({"Zeit": "13.03.2025 10:00"}, {}),
        ({"when": "03/25/2025 1:00 PM"}, {}),
        ({"when": "01/02/2025 10:00"}, {"time_format": "%d/%m/%Y %H:%M"}),
        ({"date": "2025-03-01", "time": "10:00:07"}, {}),
        ({"sent": "2025-03-01T10:00:00", "taken": "2025-03-01T09:00:00"}, {"time": "taken"}),
        ({"timestamp": "2025-03-01T10:00:00"}, {"time": "taken"}),
        ({"time": "2025-03-01T10:00:00"}, {"ignore": "time"}),
        ({"flow": -9999}, {"missing": -9999}),
        ({"flow": None, "note": "fine"}, {}),
        ({"flow": "Bad Data"}, {}),
        ({"flow": "2.5"}, {}),
        ({"flow": True}, {}),
    ],
)
def test_a_message_equals_a_line_of_a_file(model, tmp_path, fields, options):
    message = fields | {"flow": 1.5, "motor": {"heat": 70}} | fields
    (tmp_path / "rows.jsonl").write_text(json.dumps(message) + "\n")
    table = read(tmp_path / "rows.jsonl", Reading(**options), wanted=model.columns)
    row = Messages(model, Reading(**options)).read(message)
    np.testing.assert_array_equal(row.values, table.values)
    time = "NaT" if table.times is None else str(table.times[0])
    assert (str(row.time), row.utc) == (time, table.utc)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b'{"id": 1, "flow": 1', "not whole JSON"),
        (b"\xff\x00\x01", "not whole JSON"),
        (b"[" * 100_000, "not whole JSON"),
        (b"[1, 2]", "is a JSON object"),
        (b"{}", "empty"),
        (b'{"flow": 1}', 'in "id" to name its stream'),
        (b'{"id": 1, "online": true}', "none of the columns"),
        (b'{"id": 1, "flow": "much"}', '"much", not a number'),
        (b'{"id": 1, "flow": [1, 2]}', "holds 2 values"),
        (b'{"id": 1, "flow": 1, "time": "yesterday"}', "as one certain time"),
        (b'{"id": 1, "flow": 1, "time": "01/02/2025"}', "as one certain time"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(model, payload, cause):
    with pytest.raises(tocsin.TocsinError, match=cause):
        Messages(model).read(without_key(parse(payload), "id")[1])


def test_another_date_does_not_stand_in_for_a_named_time(model):
    row = Messages(model, Reading(time="taken")).read({"flow": 1, "serviced": "2019-03-01"})
    assert np.isnat(row.time)


@pytest.mark.parametrize("batch", [[{"flow": 1}, {"flow": 2}], [[1, 2], [3, 4]]])
def test_a_batch_is_not_a_message(model, batch):
    with pytest.raises(tocsin.TocsinError, match="list of rows, where one row was expected"):
        Messages(model).read(batch)


def test_a_value_nested_beyond_the_stack_is_refused(model):
    with pytest.raises(tocsin.TocsinError, match=r"nested too deep|holds 1 value"):
        Messages(model).read({"flow": reduce(lambda inner, _: [inner], range(100_000), 1)})


def test_the_key_may_be_text_or_a_number_and_nested():
    found = [without_key({"tags": {"unit": unit}, "flow": 1}, "tags.unit") for unit in ("a", 7)]
    assert found == [("a", {"flow": 1}), ("7", {"flow": 1})]


NAMES = st.sampled_from(["flow", "motor", "heat", "time", "date", "ts", "FLOW"]) | st.text()
TIMES = st.datetimes().map(lambda time: f"{time}+23:00") | st.sampled_from(["1.2.3", "10:00"])
CELLS = st.none() | st.booleans() | st.integers() | st.floats() | TIMES | st.text(st.characters())


@settings(max_examples=300)
@given(st.recursive(CELLS, lambda cells: st.lists(cells) | st.dictionaries(NAMES, cells)))
def test_any_json_is_a_row_or_is_refused(model, message):
    try:
        row = Messages(model).read(message)
    except tocsin.TocsinError:
        return
    assert row.values.shape == (1, 2)
    assert not np.isinf(row.values).any()
