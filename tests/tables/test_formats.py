"""Every format and every kind of data frame gives the same table."""

import bz2
import gzip
import io
import lzma
import os
import subprocess
import sys
import threading
import zipfile
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from tocsin.errors import TocsinError
from tocsin.tables import Reading, read, size_limits

FRAME = pl.DataFrame(
    {
        "record": [1, 2, 3, 4],
        "time": [datetime(2024, 3, 1, 23) + timedelta(minutes=30 * n) for n in range(4)],
        "site": ["Köln"] * 4,
        "flow": [0.1 + 0.2, None, -3e-9, 1e17],
        "running": [True, False, True, True],
        "spare": pl.Series([None] * 4, dtype=pl.Float64),
    }
)
CSV = FRAME.write_csv().encode()


def assert_is_the_table(table):
    assert table.columns == ("flow", "running")
    assert_array_equal(table.values, [[0.1 + 0.2, 1], [np.nan, 0], [-3e-9, 1], [1e17, 1]])
    assert_array_equal(table.times, FRAME["time"].to_numpy())
    assert (table.times.dtype, table.values.flags.c_contiguous) == ("datetime64[us]", True)
    assert (table.named, table.utc, table.warnings) == (True, False, ())


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def zipped(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("pump.csv", CSV)


FILES = {
    "csv": CSV,
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "parquet": written(FRAME.write_parquet),
    "parquet in gzip": gzip.compress(written(FRAME.write_parquet)),
    "parquet from pandas": written(FRAME.to_pandas().set_index("time").to_parquet),
    "arrow": written(FRAME.write_ipc),
    "json lines": written(FRAME.write_ndjson),
    "zip": written(zipped),
}


@pytest.mark.parametrize("form", FILES)
def test_files_are_known_by_their_content(saved, form):
    assert_is_the_table(read(saved(FILES[form], "export [1].dat")))


@pytest.mark.parametrize("form", ["csv", "gzip", "parquet"])
def test_standard_input(monkeypatch, form):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FILES[form])))
    table = read("-")
    assert_is_the_table(table)
    assert table.source == "standard input"


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=(CSV,), daemon=True).start()
    assert_is_the_table(read(pipe))


FRAMES = {
    "polars": lambda: FRAME,
    "lazy": FRAME.lazy,
    "newest first": FRAME.reverse,
    "all text": lambda: FRAME.cast(pl.String),
    "date and time": lambda: FRAME.with_columns(
        date=pl.col("time").dt.date(), time=pl.col("time").dt.time()
    ),
    "arrow": FRAME.to_arrow,
    "pandas": FRAME.to_pandas,
    "pandas with a time index": lambda: FRAME.to_pandas().set_index("time").rename_axis(None),
    "pandas with two indexes": lambda: FRAME.to_pandas().set_index(["site", "time"]),
    "pandas with periods": lambda: FRAME.to_pandas().set_index("time").to_period("min"),
    "pandas of objects": lambda: FRAME.to_pandas().astype(object),
    "pandas backed by arrow": lambda: FRAME.to_pandas(use_pyarrow_extension_array=True),
    "dict of columns": lambda: FRAME.to_dict(as_series=False),
    "list of dicts": FRAME.to_dicts,
}


@pytest.mark.parametrize("kind", FRAMES)
def test_frames_give_the_same_as_the_file(kind):
    assert_is_the_table(read(FRAMES[kind]()))
    assert_is_the_table(read(FRAMES[kind](), wanted=["flow", "running"]))


@pytest.mark.parametrize("convert", [pl.DataFrame.clone, pl.DataFrame.to_pandas])
def test_zoned_times_become_utc(convert):
    zoned = FRAME.with_columns(pl.col("time").dt.replace_time_zone("Europe/Berlin"))
    table = read(convert(zoned))
    assert (str(table.times[0]), table.utc) == ("2024-03-01T22:00:00.000000", True)


@pytest.mark.parametrize("convert", [pl.DataFrame.clone, pl.DataFrame.to_pandas])
def test_a_frame_may_have_no_rows(convert):
    table = read(convert(FRAME.clear()), wanted=["flow"])
    assert (table.values.shape, table.times.shape) == ((0, 1), (0,))


def test_a_column_of_no_times_is_not_the_time():
    assert read(FRAME.with_columns(time=pl.lit(None, pl.Datetime))).times is None


def test_a_frame_keeps_its_empty_rows():
    assert len(read(pl.DataFrame({"a": [1.0, None, 2.0], "b": ["1", None, "2"]})).values) == 3


def test_a_pandas_frame_without_names_goes_by_position():
    frame = pd.DataFrame([[1.7e9, np.nan], [1.8e9, np.nan]], index=["x", "y"])
    assert (read(frame).named, read(frame).columns) == (False, ("0", "1"))
    assert read(frame, wanted=["a", "b"]).values[0, 0] == 1.7e9


def test_rarer_column_types():
    frame = pl.DataFrame({"a": [Decimal("1.5")], "b": [{"c": 2}], "d": [[1]], "e": [timedelta(1)]})
    assert (read(frame).columns, read(frame).values.tolist()) == (("a", "b.c"), [[1.5, 2]])
    nullable = pd.DataFrame({"a": pd.array([1, None]), "b": pd.array([None, True])})
    assert_array_equal(read(nullable).values, [[1, np.nan], [np.nan, 1]])


def test_pandas_frames_need_no_pyarrow():
    code = (
        "import sys; sys.modules['pyarrow'] = None\n"
        "import pandas as pd, tocsin.tables as t\n"
        "index = pd.date_range('2024', periods=2, tz='CET')\n"
        "table = t.read(pd.DataFrame({'a': ['1', 'Bad'], 'b': 2, 'c': 'x'}, index))\n"
        "assert table.columns == ('a', 'b') and table.utc"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_npy_files(saved):
    array = np.asfortranarray([[1, 2], [3, 4]], dtype=np.int16)
    table = read(saved(written(lambda file: np.save(file, array))))
    assert (table.values.tolist(), table.named) == ([[1, 2], [3, 4]], False)
    records = np.array([(1.5, 2)], dtype=[("a", float), ("b", int)])
    assert read(saved(written(lambda file: np.save(file, records)))).columns == ("a", "b")


def test_a_sheet_is_read_like_a_text_export(saved):
    rows = [
        ["Pump 3"],
        [],
        ["time", "flow\n(l/s)", "running"],
        [datetime(2024, 3, 1, 23, 30), 1.234, True],
        [datetime(2024, 3, 2), "Bad Data", False],
        ["Total", 1.234],
    ]
    path = saved(workbook(About=[["by", "Ada"], ["x", 1]], Log=rows), "pump.xlsx")
    table = read(path)
    assert table.columns == ("flow (l/s)", "running")
    assert_array_equal(table.values, [[1.234, 1], [np.nan, 0]])
    assert_array_equal(table.times, np.array(["2024-03-01T23:30", "2024-03-02"], "datetime64[us]"))
    assert "row 5" in table.warnings[0]
    assert read(path, Reading(sheet="about")).values.tolist() == [[1]]
    with pytest.raises(TocsinError, match=r'no sheet "Data"\. It has "About" and "Log"'):
        read(path, Reading(sheet="Data"))


def test_a_sheet_with_date_and_time_apart(saved):
    rows = [["day", "clock", "v"], [date(2024, 3, 1), time(10, 5), 1]]
    assert str(read(saved(workbook(Log=rows))).times[0]) == "2024-03-01T10:05:00.000000"


def test_json_lines_may_nest_vary_and_hold_nan(read_text):
    table = read_text(
        '{"ts": 1711375500, "m": {"a": 1}}\n\n{"ts": 1711375501, "m": {"a": NaN}, "b": "on"}'
    )
    assert (table.columns, table.utc) == (("m.a", "b"), True)
    assert_array_equal(table.values, [[1, np.nan], [np.nan, 1]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FILES["gzip"][:-20], "damaged or cut off"),
        (FILES["parquet"][:-20], "damaged or cut-off Parquet"),
        (workbook(Log=[["a"], [1]])[:-200], "cannot be opened as a workbook"),
        (workbook(Log=[]), "is empty"),
        (written(zipped)[:-30], "cannot be opened as a workbook or a zip archive"),
        (b"a.csv".ljust(257, b"\0") + b"ustar\0", "is a tar archive"),
        (written(lambda file: np.save(file, np.zeros((9, 9))))[:-20], "cut off"),
        (written(lambda file: np.save(file, np.array([[{}]]))), "not a plain array"),
        (written(lambda file: np.save(file, np.zeros(3))), "1-D"),
        ('{"a": 1}\n{"a": \n', "line 2.*not a whole JSON object"),
    ],
    ids=lambda value: value if isinstance(value, str) else "file",
)
def test_a_damaged_file_is_refused_with_the_cause(read_text, content, message):
    with pytest.raises(TocsinError, match=message):
        read_text(content)


def test_a_path_that_is_not_a_file(saved):
    path = saved(CSV)
    with pytest.raises(TocsinError, match=r"no file .*pmup\.csv\. Did you mean .*pump\.csv"):
        read(path.with_name("pmup.csv"))


@pytest.mark.parametrize(
    ("limit", "content", "message"),
    [
        ("COLUMNS", "1," * 200 + "\n", "201 columns, and the limit is 100"),
        ("LINE_LENGTH", "1" * 5000, "line of over 100 characters"),
        ("UNPACKED_BYTES", gzip.compress(b"1,2\n" * 100_000), "unpacks to over 200 times"),
        ("WORKBOOK_BYTES", workbook(Log=[[1]]), "limit for a workbook"),
        ("WORKBOOK_CELLS", workbook(Log=[[1] * 101]), "limit for a sheet"),
    ],
    ids=range(5),
)
@pytest.mark.usefixtures("small_blocks")
def test_limits_are_enforced(read_text, monkeypatch, limit, content, message):
    monkeypatch.setattr(size_limits, limit, 100)
    with pytest.raises(TocsinError, match=message):
        read_text(content)


def test_a_name_may_begin_with_a_tilde(saved, monkeypatch):
    monkeypatch.chdir(saved("flow\n1.5\n", "~copy.csv").parent)
    assert read("~copy.csv").values.tolist() == [[1.5]]
