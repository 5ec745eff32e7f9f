"""Logs of events, as spreadsheets save them."""

import io
from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tocsin
from tocsin import TocsinError, TocsinWarning
from tocsin.learning.selection import logged_rows
from tocsin.tables import Table

HOURS = np.datetime64("2025-03-01", "us") + np.arange(24 * 25) * np.timedelta64(1, "h")
HISTORY = Table(np.zeros((len(HOURS), 1)), ("x",), times=HOURS, source="plant.csv")
# From 08:00 to 14:00 on 4 March, and from 22:00 on 13 March to 02:00.
TWO = [range(80, 87), range(310, 315)]
DAYS = [range(72, 96), range(288, 336)]


def rows_of(log, history=HISTORY, timezone=None):
    log = io.StringIO(log) if isinstance(log, str) else log
    return [rows for _, rows in logged_rows(log, [history], timezone)]


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n2025-03-04 08:00,2025-03-04 14:00\n2025-03-13 22:00,2025-03-14 02:00\n",
        "Nr;Beginn;Ende;Arbeit\n1;04.03.2025 08:00;04.03.2025 14:00;Lager\n"
        "2;13.03.2025 22:00;14.03.2025 02:00;Öl\n;;;\n",
        "Work\tTo\tFrom\nseal\t3/4/2025 2:00 PM\t3/4/2025 8:00 AM\n"
        "oil\t3/14/2025 2:00 AM\t3/13/2025 10:00 PM\n",
        "Start Date,Start Time,End Date,End Time\n04-Mar-25,08:00,04-Mar-25,14:00\n"
        "13-Mar-25,22:00,14-Mar-25,02:00\n",
        "Date,From,To,Who\n2025-03-04,08:00,14:00,A\n2025-03-13,22:00,02:00,B\n",
        "Reported,PlannedStart,ActualStart,ActualFinish\n"
        "2025-03-01,2025-03-02,2025-03-04T08:00:00,2025-03-04T14:00:00\n"
        "2025-03-01,2025-03-02,2025-03-13T22:00:00,2025-03-14T02:00:00\n",
        "stop_start,stop_end\n2025-03-04 08:00,2025-03-04 14:00\n2025-03-13 22:00,2025-03-14 02:00",
        "Trip,Restart\n2025-03-04 08:00,2025-03-04 14:00\n2025-03-13 22:00,2025-03-14 02:00\n",
        "Time;Downtime (h)\n2025-03-04 08:00;6,5\n2025-03-13 22:00;4,5\n",
        "start,end\n45720.333333,45720.583333\n45729.916667,45730.083333\n",
        "start,end\n1741075200,1741096800\n1741903200,1741917600\n",
        "first,last\n80,86\n310,314\n",
        "exclude,start,end\nyes,80,86\nno,5,9\n,10,20\nx,310,314\n",
        "Maintenance log\n\nstart,end\n2025-03-04 08:00,2025-03-04 14:00\n"
        "2025-03-13 22:00,2025-03-14 02:00\n",
        "2025-03-04 08:00,2025-03-04 14:00\n2025-03-13 22:00,2025-03-14 02:00\n",
    ],
)
def test_the_same_two_events_in_many_layouts(text):
    assert rows_of(text) == TWO


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding(tmp_path, encoding):
    text = "Début;Fin\r\n04/03/2025 08:00;04/03/2025 14:00\r\n13/03/2025 22:00;14/03/2025 02:00\r\n"
    (path := tmp_path / "log.csv").write_bytes(text.encode(encoding))
    assert rows_of(path) == TWO


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, dict, "xlsx"])
def test_a_date_without_a_time_is_the_whole_day(tmp_path, kind):
    days = {"Start": [4, 13], "End": [4, 14]}
    log = {name: [datetime(2025, 3, day) for day in own] for name, own in days.items()}
    if kind == "xlsx":
        pd.DataFrame(log).to_excel(tmp_path / "log.xlsx", index=False)
    assert rows_of(tmp_path / "log.xlsx" if kind == "xlsx" else kind(log)) == DAYS


def test_a_lone_column_of_days_and_a_log_without_lines():
    assert rows_of("Day,Work\n4 March 2025,seal\n") == DAYS[:1]
    assert rows_of("start,end\n") == []


def test_the_data_settles_which_number_is_the_day():
    assert rows_of("start,end\n04/03/2025,04/03/2025\n") == DAYS[:1]
    assert rows_of("start,end\n03/04/2025,03/04/2025\n") == DAYS[:1]


def test_times_without_a_zone_are_the_plants_own():
    history = Table(HISTORY.values, ("x",), times=HOURS, utc=True, zone="Europe/Berlin")
    assert rows_of("start,end\n2025-03-04 09:00,2025-03-04 15:00\n", history) == TWO[:1]
    assert rows_of("start,end\n2025-03-04 08:00Z,2025-03-04 14:00Z\n", history) == TWO[:1]


def test_an_open_end_and_a_span_without_rows_are_warned_of():
    with pytest.warns(TocsinWarning, match="line 3 has no end"):
        assert rows_of("start,end\n2025-03-04,2025-03-04\n2025-03-25,\n")[1] == range(576, 600)
    with pytest.warns(TocsinWarning, match="line 2: the span from 2024-03-04.* matches no row"):
        rows_of("start,end\n2024-03-04,2024-03-05\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("start,end\n01/02/2024,01/02/2024\n", "could be day first or month first"),
        (
            "start a,start b,end\n2025-03-04,2025-03-05,2025-03-06\n",
            '"start a" and "start b" could',
        ),
        ("a,b,c\n2025-03-04,2025-03-05,2025-03-06\n", '"a", "b" and "c" could each'),
        ("work,cost\nseal,12\n", 'no column with the start.*"work" and "cost"'),
        ("start,work\n2025-03-04 08:00,seal\n", "but no end"),
        ("start,end\n2025-03-05,2025-03-03\n", "line 2: the end lies before the start"),
        ("start,end,work\n2025-03-04,2025-03-04,a\n,2025-03-05,b\n", "line 3: the start is empty"),
        (
            "start,end\n2025-03-04,2025-03-04\n2025-03-05,2025-03-05\n2025-03-06,soon\n",
            'line 4: cannot read "soon"',
        ),
        ("start,end\n2025-03-04 08:00Z,2025-03-04 09:00Z\n", "has a time zone, but"),
    ],
)
def test_an_ambiguous_or_broken_log_is_refused_by_its_cause(text, message):
    with pytest.raises(TocsinError, match=message):
        rows_of(text)


@pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")
def test_fit_leaves_out_a_log_beside_other_spans(rng, tmp_path):
    frame = pd.DataFrame({"x": rng.normal(size=len(HOURS))}, HOURS)
    (path := tmp_path / "log.csv").write_text("start,end\n2025-03-04,2025-03-04\n")
    by_log, by_rows = (tocsin.fit(frame, exclude=[own, (0, 9)]) for own in (str(path), (72, 96)))
    assert by_log.detect(frame).p_value.tolist() == by_rows.detect(frame).p_value.tolist()
    with pytest.raises(TocsinError, match=r"no file .*logs\.csv"):
        tocsin.fit(frame, exclude="../logs.csv")
    with pytest.raises(TocsinError, match=r"has dates, but .* has no times"):
        tocsin.fit(frame.to_numpy(), exclude=path)
