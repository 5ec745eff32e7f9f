"""Kinds of file that people really have, each against the plain table that it stands for."""

import json
import sqlite3
from contextlib import closing
from datetime import datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import tocsin
from tocsin import TocsinError
from tocsin.tables import Reading, read

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")
START, STEP = datetime(2024, 12, 31, 20), timedelta(minutes=10)
TIMES = [START + n * STEP for n in range(60)]
VALUES = np.random.default_rng(0).normal([8, 1010, 11], 1, (60, 3)).round(2)
ROWS = [(time, *row) for time, row in zip(TIMES, VALUES.tolist(), strict=True)]


@pytest.fixture(
    params=[
        (",", "utf-8", ".", "%Y-%m-%d %H:%M:%S"),
        (";", "cp1252", ",", "%d.%m.%Y %H:%M"),
        ("\t", "utf-16", ".", "%m/%d/%Y %I:%M:%S %p"),
        ("|", "utf-8-sig", ".", "%d-%b-%Y %H:%M"),
    ],
    ids=["plain", "German", "American", "piped"],
)
def saved_as(request, tmp_path):
    """Writes rows of cells with other separators, encodings, decimal marks and dates."""
    separator, encoding, mark, dates = request.param

    def spelled(cell):
        if isinstance(cell, datetime):
            return cell.strftime(dates)
        return str(cell).replace(".", mark) if isinstance(cell, float) else str(cell)

    def save(rows, name="file.csv"):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        text = "".join(separator.join(map(spelled, row)) + "\r\n" for row in rows)
        path.write_bytes(text.encode(encoding))
        return path

    return save


def assert_plain(table, columns=3):
    assert_array_equal(table.values, VALUES[:, :columns])
    assert table.times.tolist() == TIMES


@pytest.mark.parametrize(
    ("header", "codes"),
    [
        ("#YY MM DD hh mm", "%Y %m %d %H %M"),
        ("Jahr Monat Tag Stunde Minute Sekunde", "%y %-m %-d %-H %-M %-S"),
        ("day month year hr min", "%d %m %Y %H %M"),
        ("Year DOY MST", "%Y %-j %-H%M"),
        ("yr jday hour minute", "%Y %j %H %M"),
        ("", "%Y %m %d %H %M"),
        ("", "%Y %j %H%M"),
    ],
)
def test_a_date_in_parts_is_the_time(saved_as, header, codes):
    rows = [[*time.strftime(codes.replace("-", "")).split(), *row] for time, *row in ROWS]
    names = [[*header.split(), "wind", "pressure", "air °C"]] * bool(header)
    assert_plain(read(saved_as(names + rows[::-1])))


def test_signals_that_only_look_like_parts_of_a_date_stay_signals(saved_as, rng):
    values = np.column_stack([rng.integers(1990, 2030, 60), rng.integers(1, 12, (60, 3))])
    for header in ([], [["y", "m", "d", "load"]]):
        table = read(saved_as(header + values.tolist()))
        assert (table.times, table.values.tolist()) == (None, values.tolist())


def test_each_tag_goes_by_its_own_column_of_times(saved_as):
    fan = [(time, value) for time, _, value, _ in ROWS[::2]] + [("", "")] * 30
    rows = [(time, kiln, *other) for (time, kiln, *_), other in zip(ROWS, fan, strict=True)]
    path = saved_as([("Kiln Time", "Kiln", "Fan Time", "Fan"), *rows])
    table = read(path, Reading(step="10min"))
    assert (table.columns, table.times.tolist()) == (("Fan", "Kiln"), TIMES)
    assert_array_equal(table.values[:, 1], VALUES[:, 0])
    assert_array_equal(table.values[::2, 0], VALUES[::2, 1])
    assert np.isnan(table.values[1::2, 0]).all()
    model = tocsin.fit(path, step="10min")
    assert len(model.detect(path)) == 60


def test_columns_of_times_that_agree_are_one(saved_as):
    rows = [(time, a, time, b) for time, a, b, _ in ROWS]
    assert_plain(read(saved_as([("t1", "z", "t2", "a"), *rows])), columns=2)


@pytest.mark.parametrize("by_time", [False, True])
@pytest.mark.parametrize("header", [[], [("tag", "time", "value", "quality")]])
def test_tags_may_be_numbers(saved_as, header, by_time):
    rows = [(17 + n, row[0], row[1 + n], 192) for n in range(3) for row in ROWS]
    table = read(saved_as(header + sorted(rows, key=lambda row: by_time and row[1])))
    assert table.columns == ("17", "18", "19")
    assert_plain(table)


def test_a_value_that_is_given_twice_counts_once(saved_as):
    rows = [(row[0], f"FT{n}", row[1 + n], row[1 + n], 192) for n in range(3) for row in ROWS]
    table = read(saved_as([("DateTime", "TagName", "Value", "vValue", "Quality"), *rows]))
    assert table.columns == ("FT0", "FT1", "FT2")
    assert_plain(table)


def test_rows_in_no_order_are_sorted(saved_as, tmp_path, rng):
    rows = [ROWS[n] for n in rng.permutation(60)]
    records = [{"Timestamp": f"{t:%FT%T}", "a": a, "b": b, "c": c} for t, a, b, c in rows]
    (tmp_path / "a.json").write_text(json.dumps({"Datapoints": records}))
    for path in (tmp_path / "a.json", saved_as([("time", *"abc"), *rows])):
        assert_plain(table := read(path))
        assert "sorted by time" in " ".join(table.notes)


def test_titles_above_a_table_are_no_header(saved_as):
    assert_plain(read(saved_as([("Hill station",), (47.2, 9.51, 1210, "m"), *ROWS])))


def test_a_folder_with_a_file_for_each_point(saved_as, tmp_path):
    for n, name in enumerate(("a duct", "b.fan", "c")):
        rows = [(row[0], row[1 + n], 192) for row in ROWS]
        saved_as([("Timestamp", f"Value ({name})", "Quality"), *rows], f"points/{name}.csv")
    assert_plain(table := read(tmp_path / "points"))
    assert table.columns == ("a duct", "b.fan", "c")
    assert_plain(read(tmp_path / "points", wanted=table.columns[:2]), columns=2)


@pytest.mark.parametrize("name", ["Elapsed (s)", "secs", "time since start [s]", "Test Time (s)"])
@pytest.mark.parametrize("site", ["site", "Station No.", "site_number"])
def test_elapsed_seconds_and_the_number_of_a_site_are_no_signals(read_text, name, site):
    rows = [f"{time},{600 * n},7,{a},{b},{c}" for n, (time, a, b, c) in enumerate(ROWS)]
    assert_plain(read_text("\n".join([f"time,{name},{site},a,b,c", *rows])))


def test_a_binary_file_is_told_what_can_be_read(tmp_path, rng):
    with closing(sqlite3.connect(tmp_path / "0")) as db:
        db.execute("CREATE TABLE rows (a)")
    arrays = rng.normal(size=900), rng.integers(0, 200, 900).astype("<i2"), np.arange(900.0)
    for number, array in enumerate(arrays, 1):
        (tmp_path / str(number)).write_bytes(array.tobytes())
    for path in tmp_path.iterdir():
        with pytest.raises(TocsinError, match=r"a binary file.*CSV.*Parquet"):
            read(path)


def test_a_value_of_bad_quality_is_missing(saved_as):
    marks = {7: "Bad", 9: "BadCommunicationError", 11: "Uncertain"}
    quality = [marks.get(n, "Good") for n in range(60)]
    expected = np.where(np.isin(np.arange(60), [7, 9]), np.nan, VALUES[:, 0])
    long = [(t, "a", a, own) for (t, a, *_), own in zip(ROWS, quality, strict=True)]
    other = [(t, "b", b, "Good") for t, _, b, _ in ROWS]
    later = [(t + timedelta(minutes=1), *rest) for t, _, *rest in other]
    paths = [saved_as([("time", "tag", "value", "quality"), *long, *other])]
    beside = [(t, *own, *b) for (t, _, *own), b in zip(long, later, strict=True)]
    paths.append(saved_as([("t1", "a", "quality", "t2", "b", "quality"), *beside], "tags.csv"))
    for path in paths:
        table = read(path, Reading(step="10min", stale=("1min",)))
        assert_array_equal(table.values, np.c_[expected, VALUES[:, 1]])


def test_a_minimum_beside_a_maximum_is_no_minute(saved_as):
    rows = [(2024, 3, 1 + n // 24, n % 24, 20 + n % 7, 70) for n in range(60)]
    table = read(saved_as([("Year", "Month", "Day", "Hour", "Min", "Max"), *rows]))
    assert (table.columns, table.times[1].item()) == (("Min", "Max"), datetime(2024, 3, 1, 1))


def test_the_half_of_the_day_may_have_a_column(saved_as):
    rows = [(f"{t:%F}", f"{t:%I:%M}", f"{t:%p}", *row) for t, *row in ROWS]
    assert_plain(read(saved_as([("Date", "Time", "AM/PM", *"abc"), *rows])))


def test_a_day_of_the_year_may_have_a_fraction(saved_as):
    rows = [(2024, 365 + n / 32, *row[1:]) for n, row in enumerate(ROWS)]
    table = read(saved_as([("Year", "DOY", *"abc"), *rows]))
    assert table.times.tolist() == [datetime(2024, 12, 30) + n * 4.5 * STEP for n in range(60)]


def test_each_tag_may_have_a_date_and_a_time(saved_as):
    late = [t + 6 * STEP for t in TIMES]
    rows = [
        (f"{t:%F}", f"{t:%T}", a, f"{u:%F}", f"{u:%T}", b)
        for (t, a, b, _), u in zip(ROWS, late, strict=True)
    ]
    table = read(saved_as([("Date", "Time", "a", "Date", "Time", "b"), *rows]))
    assert_array_equal(table.values[6:, 1], VALUES[:, 1])


def test_a_point_may_have_a_file_for_each_day(saved_as):
    for n, point in enumerate(("FT101", "PT102")):
        for day in {time.date() for time in TIMES}:
            rows = [(row[0], row[1 + n]) for row in ROWS if row[0].date() == day]
            path = saved_as([("time", "value"), *rows], f"points/{point}_{day:%Y%m%d}.csv")
    assert_plain(table := read(path.parent), columns=2)
    assert table.columns == ("FT101", "PT102")
