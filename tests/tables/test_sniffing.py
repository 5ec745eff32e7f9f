"""Random tables, saved in random ways, come back as they were or are asked about."""

import csv
import io
import re
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tocsin.errors import TocsinError
from tocsin.tables import Reading, read

NAMES = ["flow", "Temp, °C", "p (bar)", "Öl;Druck", "valve 2", "10m wind", "error", "x_1"]
PATTERNS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%f",
    "%d.%m.%Y %H:%M:%S",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d %b %Y %H:%M:%S",
    "%y/%m/%d %H:%M:%S",
    "%m/%d/%y %H:%M:%S",
]


@st.composite
def tables(draw):
    names = draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=5, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    shape = (draw(st.integers(3, 40)), len(names))
    values = np.round(rng.normal(size=shape) * 10.0 ** rng.integers(0, 6, len(names)), 2)
    values[2:][rng.random(values[2:].shape) < 0.1] = np.nan
    start = draw(st.datetimes(datetime(2001, 1, 1), datetime(2035, 1, 1))).replace(microsecond=0)
    step = timedelta(seconds=draw(st.sampled_from([1, 60, 900, 3600, 86400])))
    return names, values, [start + n * step for n in range(len(values))]


@st.composite
def exports(draw):
    names, values, times = draw(tables())
    pattern = draw(st.none() | st.sampled_from(PATTERNS))
    marks = str.maketrans(",.", draw(st.sampled_from([",.", ".,", " ,", "'."])))
    grouped, gap = draw(st.sampled_from([",", ""])), draw(st.sampled_from(["NaN", "Bad Data"]))
    rows = [
        [gap if np.isnan(v) else f"{v:{grouped}.2f}".translate(marks) for v in row]
        for row in values
    ]
    header = names
    if pattern:
        rows = [[time.strftime(pattern), *row] for time, row in zip(times, rows, strict=True)]
        rows = rows[:: draw(st.sampled_from([1, -1]))]
        header = ["Time", *names]
    wide = len(header) > 1
    assume(wide or not re.search("[,; ]", names[0]))  # or else it does read as two columns
    title = [["Export of plant 7"], []] if draw(st.booleans()) and wide else []
    units = [["[V]"] * len(header)] if draw(st.booleans()) else []
    footer = [[], ["End of report"]] if draw(st.booleans()) and wide else []
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t|")),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
    ).writerows([*title, header, *units, *rows, *footer])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return text.getvalue().encode(encoding), pattern, names, values, times


@given(exports())
@settings(max_examples=80)
def test_an_export_is_read_rightly_or_its_dates_are_asked_about(export):
    content, pattern, names, values, times = export
    try:
        table = read(io.BytesIO(content))
    except TocsinError as error:
        if "no row settles" not in str(error):
            raise
        table = read(io.BytesIO(content), Reading(time_format=pattern))
    assert table.columns == tuple(names)
    assert_array_equal(table.values, values)
    assert table.times.tolist() == times if pattern else table.times is None


@given(tables(), st.sampled_from([",", ";", "\t", " ", "   "]), st.sampled_from(["%g", "%.18e"]))
def test_bare_numbers_come_back_without_losing_a_row(table, separator, form):
    text = io.StringIO()
    np.savetxt(text, table[1], form, separator)
    expected = np.char.mod(form, table[1]).astype(float)
    assert_array_equal(read(io.StringIO(text.getvalue())).values, expected)


PIECES = [*',;\t "\n\n\n#-.:', "1", "2.5", "1,234", "a", "on", "time", "2024-01-13", "1/2/24", "é"]


@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.text() | st.binary())
@settings(max_examples=150)
def test_any_content_is_read_or_refused_with_a_message(content):
    raw = content if isinstance(content, bytes) else content.encode()
    for wanted in (None, ["a"]):
        with suppress(TocsinError):
            table = read(io.BytesIO(raw), wanted=wanted)
            assert table.values.shape[1] == len(table.columns)
            assert table.times is None or not np.isnat(table.times).any()
