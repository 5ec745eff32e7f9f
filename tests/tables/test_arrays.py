import dataclasses
import json
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tocsin.errors import TocsinError
from tocsin.tables import Reading, Table, match_columns, parse_duration, read


def test_a_clean_array_is_not_copied(rng):
    array = rng.normal(size=(5, 3))
    table = read(array)
    assert table.values is array
    assert (table.columns, table.named, table.times) == (("0", "1", "2"), False, None)


def test_infinities_and_codes_become_gaps_in_a_copy():
    array = np.array([[1.0, np.inf], [-9999.0, 4.0]])
    assert_array_equal(read(array, Reading(missing=-9999)).values, [[1, np.nan], [np.nan, 4]])
    assert_array_equal(array, [[1, np.inf], [-9999, 4]])


def test_a_code_stored_as_float32_is_recognised():
    array = np.array([[-999.9], [1.0]], dtype=np.float32)
    assert_array_equal(read(array, Reading(missing="-999.9")).values, [[np.nan], [1]])


@pytest.mark.parametrize(
    "rows",
    [
        [[1, None], [3, 4]],
        np.asfortranarray([[1, np.nan], [3, 4]], dtype=np.float32),
        np.ma.masked_equal([[1, 2], [3, 4]], 2),
        (np.array([1, np.nan]), np.array([3, 4])),
    ],
)
def test_whatever_is_like_an_array_gives_contiguous_floats(rows):
    values = read(rows).values
    assert_array_equal(values, [[1, np.nan], [3, 4]])
    assert (type(values), values.dtype, values.flags.c_contiguous) == (np.ndarray, float, True)


def test_no_column_of_an_array_is_dropped():
    array = np.column_stack([np.arange(50), np.full(50, np.nan), np.ones(50)])
    assert read(array).values.shape == (50, 3)


def test_an_array_matches_a_model_by_position():
    assert read([[1, 2]], wanted=["flow", "level"]).columns == ("flow", "level")
    assert read([], wanted=["flow", "level"]).values.shape == (0, 2)


def test_an_array_is_cut_as_the_one_that_the_model_was_fitted_on():
    reading = Reading(ignore=[1])
    columns = read([[1, 2, 3]], reading).columns
    assert read([[4, 5, 6]], reading, wanted=columns).values.tolist() == [[4, 6]]
    assert read([[4, 6]], reading, wanted=columns).values.tolist() == [[4, 6]]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.zeros(4), r"1-D.*reshape\(-1, 1\)"),
        (np.zeros((2, 3, 4)), r"3-D, of shape \(2, 3, 4\)"),
        ([[1, 2], [3]], "Row 1 of the array has 1 value, but row 0 has 2"),
        ([[1, 2], [3, "high"]], '"high" in row 1, column 1'),
        (np.zeros((2, 2), complex), "real numbers"),
        (np.zeros((2, 0)), "no columns"),
        ([], "empty"),
        (None, "type NoneType"),
    ],
)
def test_what_is_not_rows_of_numbers_is_refused(source, message):
    with pytest.raises(TocsinError, match=message):
        read(source)


def test_a_wrong_width_gives_both_widths():
    with pytest.raises(TocsinError, match=r"has 3 columns of values, but .* fitted on 2"):
        read(np.zeros((4, 3)), wanted=["a", "b"])


def test_a_table_is_returned_as_it_is_or_narrowed():
    table = Table(np.array([[1.0, 2.0]]), ("a", "b"))
    assert read(table) is table
    assert read(table, Reading(ignore="label")) is table
    assert read(table, wanted=["b", "a"]).values.tolist() == [[2, 1]]


def test_arrays_do_not_load_polars():
    code = "import sys, tocsin.tables as t; t.read([[1.0]]); sys.exit('polars' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_reading_survives_json():
    reading = Reading(ignore=["a"], missing=-1, name_columns="tag", step=timedelta(minutes=1))
    assert Reading(**json.loads(json.dumps(dataclasses.asdict(reading)))) == reading


@pytest.mark.parametrize("said", [{"decimal": ";"}, {"step": "soon"}, {"header_line": -1}])
def test_options_that_make_no_sense_are_refused(said):
    with pytest.raises(TocsinError):
        Reading(**said)


def test_an_exact_name_wins_over_a_similar_one():
    assert match_columns(["T", "t", "Flow  Rate"], ["t", "flow_rate", "T"], "x") == [1, 2, 0]


def test_a_missing_column_is_named_with_the_nearest_one():
    with pytest.raises(TocsinError) as error:
        match_columns(["flow", "pressure_bar"], ["flow", "Pressure"], "pump.csv")
    assert str(error.value) == (
        'pump.csv has no column "Pressure", which the model was fitted on. '
        'Did you mean "pressure_bar"?'
    )


@pytest.mark.parametrize(("names", "wanted"), [(["Ab", "aB"], ["ab"]), (["ab"], ["Ab", "aB"])])
def test_names_are_not_matched_by_guess(names, wanted):
    with pytest.raises(TocsinError):
        match_columns(names, wanted, "x")


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("30d", 2_592_000), ("1h30m", 5400), ("500ms", 0.5), ("2w", 1_209_600), ("1.5 min", 90)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == timedelta(seconds=seconds)


@pytest.mark.parametrize("text", ["", "30", "d", "-1h", "0s", "1M", "3 months", "1h30", "1e99d"])
def test_what_is_not_a_duration_is_refused(text):
    with pytest.raises(TocsinError, match="duration"):
        parse_duration(text)
