"""Files of many blocks: what only shows late must still be got right."""

import gzip
import io
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from tocsin.errors import TocsinError
from tocsin.tables import read, read_chunks

pytestmark = pytest.mark.usefixtures("small_blocks")
ROWS = 300
TIMES = [datetime(2024, 2, 1) + timedelta(hours=n) for n in range(ROWS)]


@pytest.fixture
def frame(rng):
    return pl.DataFrame({"time": TIMES, "a": rng.normal(size=ROWS), "b": rng.normal(size=ROWS)})


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("form", ["csv", "gzip", "parquet", "ndjson", "frame"])
def test_chunks_add_up_to_the_whole(saved, frame, form, newest_first):
    source = frame.reverse() if newest_first else frame
    if form == "gzip":
        source = saved(gzip.compress(written(source.write_csv)))
    elif form != "frame":
        source = saved(written(getattr(source, f"write_{form}")))
    shares = []
    chunks = list(read_chunks(source, progress=shares.append))
    whole = read(source)
    assert len(chunks) > 3
    assert_array_equal(np.concatenate([chunk.values for chunk in chunks]), frame["a", "b"])
    assert_array_equal(np.concatenate([chunk.times for chunk in chunks]), frame["time"])
    assert_array_equal(whole.values, frame["a", "b"])
    assert_array_equal(whole.times, frame["time"])
    assert len(set(whole.notes)) == len(whole.notes) == 1 + newest_first
    assert (shares, shares[-1]) == (sorted(shares), 1)


def test_an_npy_file_comes_in_chunks(saved, rng):
    array = rng.normal(size=(ROWS, 3))
    chunks = list(read_chunks(saved(written(lambda file: np.save(file, array)))))
    assert len(chunks) > 3
    assert_array_equal(np.concatenate([chunk.values for chunk in chunks]), array)


def test_totals_come_once_on_the_last_chunk(saved):
    rows = [f"{n % 7},{'Bad' if n % 100 == 50 else 1.5}" for n in range(3 * ROWS)]
    *early, last = read_chunks(saved("\n".join(["a,b", *rows, *[",,"] * 2000])))
    assert not any(chunk.warnings for chunk in early)
    assert all(len(chunk.values) for chunk in [*early, last])
    assert "9 cells (the first on line 52)" in last.warnings[0]


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_the_thirteenth_of_the_month_settles_the_dates_before_it(read_text, frame, pattern):
    assert_array_equal(read_text(frame.write_csv(datetime_format=pattern)).times, frame["time"])


def test_a_late_decimal_comma_settles_the_numbers_before_it(read_text):
    table = read_text("a\tb\n" + "1.234\t1\n" * ROWS + "2\t0,5\n")
    assert table.values[[0, -1]].tolist() == [[1234, 1], [2, 0.5]]


@pytest.mark.parametrize("early", ["", "No Data", "Warming"])
def test_a_sensor_that_starts_late_is_a_signal(read_text, early):
    table = read_text("a,b\n" + f"1.5,{early}\n" * ROWS + "1.5,7\n" * ROWS)
    assert np.nansum(table.values, axis=0).tolist() == [3 * ROWS, 7 * ROWS]


def test_a_key_that_first_comes_late_is_a_signal(read_text):
    assert read_text('{"a": 1}\n' * ROWS + '{"b": 2}\n').columns == ("a", "b")


@pytest.mark.parametrize(
    ("row", "message"),
    [("1;2;3", "line 303: the row has 3 cells"), ("1;2,5", 'line 303: the column "b" has "2,5"')],
)
def test_a_late_fault_is_named_by_its_line(read_text, row, message):
    with pytest.raises(TocsinError, match=message):
        read_text("a;b\n\n" + "1.5;2.5\n" * ROWS + f"{row}\n" * 30)


def test_a_block_does_not_end_inside_a_quoted_cell(read_text):
    table = read_text("a,remark,b\n" + '1,"one\ntwo\nthree",2\n' * ROWS)
    assert table.values.tolist() == [[1, 2]] * ROWS


def test_a_long_table_over_many_blocks(read_text, frame):
    table = read_text(frame.unpivot(index="time").write_csv(), name_columns="variable")
    assert_array_equal(table.values, frame["a", "b"])
