import os
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tocsin.errors import TocsinError
from tocsin.tables import Reading, read


def timed(*stamps, name="time"):
    return f"{name};v\n" + "".join(f"{stamp};{n % 5}\n" for n, stamp in enumerate(stamps))


def times(*stamps):
    return np.array(stamps, dtype="datetime64[us]")


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-25 14:05:00",
        "2024-03-25T14:05:00.000",
        "2024/3/25 14:05",
        "25.03.2024 14:05:00,000",
        "25.03.2024, 14.05.00",
        "25/03/2024 14h05",
        "3/25/2024 2:05 PM",
        "03/25/24 02:05:00 p.m.",
        "25-Mar-24 14:05:00",
        "March 25th, 2024 at 2:05pm",
        "Mon, 25 Mar 2024 14:05:00",
        "Mon Mar 25 14:05:00 2024",
        "25MAR2024:14:05:00",
        "25. März 2024 14:05 Uhr",
        "lundi 25 mars 2024 à 14:05",
        "25 de marzo de 2024 14:05",
        "25 mrt. 2024 14:05",
        "2024年3月25日 14:05",
        "14:05:00 25/03/2024",
        "20240325T140500",
        "20240325_1405",
        "20240325140500",
        "45376.5868055556",
    ],
)
def test_local_times(read_text, stamp):
    table = read_text(timed(stamp, name="Date"))
    assert_array_equal(table.times, times("2024-03-25T14:05"))
    assert (table.utc, table.columns) == (False, ("v",))


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-25T14:05:00Z",
        "2024-03-25 15:05:00+01:00",
        "2024-03-25 08:35:00 -0530",
        "2024-03-25 16:05+02",
        "25/03/2024 15:05 CET",
        "2024-03-25 15:05:00 GMT+1",
        "2024-03-25 14:05:00 +0000 UTC",
        "1711375500",
        "1711375500.0",
        "1711375500000",
        "1711375500000000000",
    ],
)
def test_times_with_an_offset_become_utc(read_text, stamp):
    table = read_text(timed(stamp))
    assert_array_equal(table.times, times("2024-03-25T14:05"))
    assert table.utc


def test_noon_midnight_and_fractions(read_text):
    table = read_text(timed("1/13/2024 12:00 AM", "1/13/2024 12:00:00.25 PM", "1/13/2024 24:00"))
    assert_array_equal(table.times, times("2024-01-13", "2024-01-13T12:00:00.25", "2024-01-14"))


def test_june_and_july_in_french(read_text):
    table = read_text(timed("30 juin 2024", "1 juil. 2024", "1 août 2024"))
    assert_array_equal(table.times, times("2024-06-30", "2024-07-01", "2024-08-01"))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Date;Time", "25/03/2024;14.00.00"),
        ("Time;Date", "2:00 PM;3/25/2024"),
        ("Date;Time", "2024-03-25 00:00:00;14:00:00"),
        ("Date;Time", "20240325;1400"),
        ("Date;Hour", "2024-03-25;14"),
        ("year;month;day;hour", "2024;3;25;14"),
    ],
)
def test_a_time_in_several_columns(read_text, header, cells):
    table = read_text(timed(cells, name=header))
    assert_array_equal(table.times, times("2024-03-25T14:00"))
    assert table.columns == ("v",)


def test_the_time_is_the_date_that_changes(read_text):
    table = read_text(timed("2020-01-01;2024-03-25", "2020-01-01;2024-03-26", name="date;seen"))
    assert_array_equal(table.times, times("2024-03-25", "2024-03-26"))


@pytest.mark.parametrize(
    ("stamps", "first"),
    [
        (["01/02/2024", "13/02/2024"], "2024-02-01"),
        (["01/02/2024", "01/13/2024"], "2024-01-02"),
        (["01.02.2024"], "2024-02-01"),
        (["01/01/2024"], "2024-01-01"),
        (["01/02/2024 23:58", "01/02/2024 23:59", "02/02/2024 00:00"], "2024-02-01"),
        (["01/02/2024 23:58", "01/02/2024 23:59", "01/03/2024 00:00"], "2024-01-02"),
        (["21.04.08 23:30", "21.04.08 23:45", "21.04.09 00:00"], "2021-04-08"),
        (["21.04.08 23:30", "21.04.08 23:45", "22.04.08 00:00"], "2008-04-21"),
    ],
)
def test_the_whole_column_settles_day_and_month(read_text, stamps, first):
    assert str(read_text(timed(*stamps)).times[0])[:10] == first


@pytest.mark.parametrize(
    "stamps", [["01/02/2024", "02/02/2024", "03/02/2024"], ["1/2/2024 3:04:05.5 PM"]]
)
def test_dates_that_nothing_settles_are_asked_about_with_formats_that_work(read_text, stamps):
    with pytest.raises(TocsinError, match="--time-format") as error:
        read_text(timed(*stamps))
    formats = re.findall(r'"(%[^"]+)"', str(error.value))
    days = [str(read_text(timed(*stamps), time_format=f).times[0])[:10] for f in formats]
    assert days == ["2024-02-01", "2024-01-02"]


def test_a_format_reads_what_nothing_else_does(read_text):
    content = timed("2024 032 10:00", name="when")
    assert_array_equal(read_text(content, time_format="%Y %j %H:%M").times, times("2024-02-01T10"))
    with pytest.raises(TocsinError, match=r'does not fit pump\.csv, where "when" has "2024 032'):
        read_text(content, time_format="%d/%m/%Y")


@pytest.mark.parametrize(("name", "gap"), [("time", " "), ("date;time", ";")])
def test_a_format_for_the_date_alone_keeps_the_time_of_day(read_text, name, gap):
    table = read_text(timed(f"01/02/2024{gap}10:30", name=name), time_format="%d/%m/%Y")
    assert_array_equal(table.times, times("2024-02-01T10:30"))


def test_a_short_year_does_not_pass_for_a_long_one(read_text):
    with pytest.raises(TocsinError, match="does not fit"):
        read_text(timed("01/02/24 10:30"), time_format="%d/%m/%Y %H:%M")


def test_elapsed_seconds_are_times_only_if_declared(read_text):
    content = timed(0, 0.5, 1)
    for table in (read_text(content), read_text(content, time="time")):
        assert (table.times, table.columns) == (None, ("v",))
    assert np.diff(read_text(content, time_format="s").times)[0] == np.timedelta64(500, "ms")


def test_large_numbers_are_not_times_without_a_name_to_say_so(read_text):
    assert read_text(timed(1711375500, 1711375501, name="bytes")).columns == ("bytes", "v")


def test_newest_first_is_put_in_order(read_text):
    table = read_text(timed("2024-01-03", "2024-01-02", "2024-01-01"))
    assert_array_equal(table.times, times("2024-01-01", "2024-01-02", "2024-01-03"))
    assert (table.values.tolist(), table.warnings) == ([[2], [1], [0]], ())


@pytest.mark.parametrize(
    ("minutes", "warning"),
    [
        (["02:15", "02:30", "02:45", "02:00", "02:15"], "back an hour in 1 row (line 5)"),
        (["02:15", "02:30", "02:30", "02:45"], "same as the one before in 1 row (line 4)"),
        (["02:15", "02:45", "02:30", "03:00"], "out of order in 1 row (line 4)"),
    ],
)
def test_disorder_is_reported_and_rows_stay_where_they_are(read_text, minutes, warning):
    table = read_text(timed(*(f"2024-10-27 {minute}" for minute in minutes)))
    assert table.values[:, 0].tolist() == list(range(len(minutes)))
    assert warning in table.warnings[0]


def test_offsets_carry_times_over_a_clock_change(read_text):
    table = read_text(timed("2024-10-27T02:30:00+02:00", "2024-10-27T02:00:00+01:00"))
    assert_array_equal(table.times, times("2024-10-27T00:30", "2024-10-27T01:00"))


def test_a_row_without_a_time_keeps_its_values(read_text):
    table = read_text(timed("2024-01-01", "", "2024-01-03"))
    assert_array_equal(table.times, times("2024-01-01", "2024-01-01", "2024-01-03"))
    assert "no time in 1 row (line 3)" in table.warnings[0]


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["2024-02-28", "2024-02-30", "2024-03-01"], 'line 3: cannot read "2024-02-30"'),
        (["2024W8", "2024-02-28", "2024-02-29", "2024-03-01"], 'line 2: cannot read "2024W8"'),
        (["2024-02-28 10:00Z", "2024-02-28 11:00"], "line 3: some times have an offset"),
    ],
)
def test_a_bad_time_is_named(read_text, stamps, message):
    with pytest.raises(TocsinError, match=message):
        read_text(timed(*stamps))


LONG = """time,site,tag,value
2024-01-01 10:02:00,B,flow,6
2024-01-01 10:02:00,A,flow,5
2024-01-01 10:00:00,A,flow,1
2024-01-01 10:00:00,A,level,2
2024-01-01 10:00:00,B,flow,Bad Data
2024-01-01 10:00:30,A,flow,3
"""


def test_a_long_table_is_not_read_as_one_signal(read_text):
    table = read_text(LONG)
    assert table.columns == ("A flow", "A level", "B flow")
    assert any(note.startswith("It is a long table") for note in table.notes)
    assert len(read_text(LONG, columns="value").values) == 6


def test_a_long_table_gets_a_column_for_each_name(read_text):
    table = read_text(LONG, name_columns=["site", "tag"], value_column="value")
    assert table.columns == ("A flow", "A level", "B flow")
    assert_array_equal(table.values, [[1, 2, np.nan], [3, np.nan, np.nan], [5, np.nan, 6]])


def test_a_step_makes_even_rows_of_means(read_text):
    table = read_text(LONG, ["B flow", "A flow"], name_columns="site,tag", step="1min")
    assert_array_equal(table.values, [[np.nan, 2], [np.nan, np.nan], [6, 5]])
    assert_array_equal(table.times, np.arange("2024-01-01T10:00", 3, dtype="datetime64[m]"))


def test_each_device_gets_all_its_columns(read_text):
    table = read_text("time,pump,p,q\n2024-01-01,2,1,2\n2024-01-01,1,3,4\n", name_columns="pump")
    assert (table.columns, table.values.tolist()) == (("1 p", "1 q", "2 p", "2 q"), [[3, 4, 1, 2]])


def test_signals_that_never_coincide_get_a_step_that_is_not_absurd(read_text):
    content = "time,tag,v\n" + "".join(f"2024-01-0{n},{'ab'[n % 2]},1\n" for n in range(1, 9))
    assert read_text(content, name_columns="tag").inferred["step"] == "2d"
    assert "longer --step" in read_text(content, name_columns="tag", step="1ms").warnings[0]


def test_a_large_duration_is_not_a_time(read_text):
    table = read_text(timed(1_700_000_000, 900_000_000, 1_200_000_000, name="gc_time"))
    assert (table.times, table.columns) == (None, ("gc_time", "v"))


def test_a_second_time_is_not_a_signal(read_text):
    stamps = (f"20240101100{n};20240101100{n + 1}" for n in range(5))
    assert read_text(timed(*stamps, name="time_start;time_end")).columns == ("v",)


@pytest.mark.parametrize(
    "pattern",
    ["%d-%m %H:%M:%S", "%m/%d  %H:%M", "%b %d %H:%M:%S", "%d.%m. %H:%M", "%d %b %I:%M %p"],
)
@pytest.mark.parametrize("start", ["2024-12-30", "2024-02-27", "2025-04-13"])
def test_dates_without_a_year_end_before_they_were_written(read_text, pattern, start):
    stamps = np.datetime64(start, "us") + np.arange(0, 96, 5).astype("m8[h]")
    title = f"Exported;{stamps[-1].item():%d %b %Y}\n"
    table = read_text(title + timed(*(f"{stamp:{pattern}}" for stamp in stamps.tolist())))
    assert_array_equal(table.times, stamps)
    assert f"taken to start on {start}" in " ".join(table.notes)


def test_the_date_of_the_file_gives_the_year_and_the_hints_work(saved):
    path = saved(timed("04-05 08:00:00", "04-05 08:00:05"))
    os.utime(path, (0, np.datetime64("2021-01-15", "s").astype(int)))
    with pytest.raises(TocsinError, match="--time-format") as error:
        read(path)
    formats = [*re.findall(r'"(%[^"]+)"', str(error.value)), "%d-%m %H:%M:%S"]
    firsts = [str(read(path, Reading(time_format=form)).times[1])[:19] for form in formats]
    assert firsts == ["2020-05-04T08:00:05", "2020-04-05T08:00:05", "2020-05-04T08:00:05"]
    os.utime(path, (0, np.datetime64("2021-04-05T12", "s").astype(int)))
    assert str(read(path).times[0])[:10] == "2021-04-05"


@pytest.mark.parametrize("stamp", ["Mon, 01/02/2024 10:00", "01/02/2024 10:00 CET", "1/2/24 10h30"])
def test_a_hint_is_tried_before_it_is_given(read_text, stamp):
    with pytest.raises(TocsinError, match="--time-format") as error:
        read_text(timed(stamp))
    formats = re.findall(r'"([^"]*%[^"]+)"', str(error.value))
    days = {str(read_text(timed(stamp), time_format=form).times[0])[:10] for form in formats}
    assert days >= {"2024-02-01", "2024-01-02"}
