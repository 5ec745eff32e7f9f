"""However a file's bytes arrive, they give the rows that `detect` reads in the whole file."""

import json
import re
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import tocsin
from tocsin.live.messages import Messages
from tocsin.live.sources.lines import Lines
from tocsin.live.sources.source import Routing
from tocsin.tables import Reading, read, size_limits

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")
QUICK = settings(max_examples=4, suppress_health_check=[HealthCheck.function_scoped_fixture])


def lines_for(model, memory=None, **options):
    messages = Messages(model, reading := Reading(**options))
    routing = Routing(lambda _: messages, lambda: model.columns, only="default")
    return Lines(routing, reading, "log", memory)


def fed(model, pieces, **options):
    """The values, the times and the skipped lines, with a restart after each piece."""
    batches, memory = [], None
    for piece in [*pieces, None]:
        lines = lines_for(model, memory, **options)
        batches.append(lines.finish() if piece is None else lines.feed(piece))
        memory = json.loads(json.dumps(lines.memory()))
    rows = [part.rows for batch in batches for part in batch.parts]
    values = np.concatenate([np.empty((0, 3)), *(r.values for r in rows)])
    times = [str(time) for r in rows for time in r.times]
    return values, times, [skip.reason for batch in batches for skip in batch.skipped]


def german(rows):
    return rows.write_csv(separator=";", decimal_comma=True, datetime_format="%d.%m.%Y %H:%M:%S")


def with_word(rows):
    is_out = pl.int_range(pl.len()) % 7 == 3
    return rows.with_columns(heat=pl.when(is_out).then(pl.lit("Bad Data")).otherwise("heat"))


FORMS = {
    "plain": lambda rows: rows.write_csv().encode(),
    "no last line end": lambda rows: rows.write_csv().strip().encode(),
    "no times": lambda rows: rows.drop("time").write_csv().encode(),
    "no header": lambda rows: rows.drop("time").write_csv(include_header=False).encode(),
    "other order": lambda rows: (
        rows[:, ::-1].with_columns(note=pl.lit("a, b")).write_csv().encode()
    ),
    "Windows": lambda rows: rows.write_csv(line_terminator="\r\n").encode("utf-8-sig"),
    "old Mac": lambda rows: rows.write_csv(line_terminator="\r").encode(),
    "PowerShell": lambda rows: rows.write_csv(line_terminator="\r\n").encode("utf-16"),
    "German": lambda rows: f"Anlage Süd\n\n{german(rows)}".encode("cp1252"),
    "quoted": lambda rows: rows.write_csv(quote_style="always").encode(),
    "status words": lambda rows: with_word(rows).write_csv(separator="\t").encode(),
    "epoch": lambda rows: rows.with_columns(pl.col("time").dt.epoch("ms")).write_csv().encode(),
    "times in brackets": lambda rows: (
        rows.with_columns(time=pl.col("time").dt.strftime("[%F %T]")).write_csv().encode()
    ),
    "JSON Lines": lambda rows: with_word(rows).write_ndjson().encode(),
}


@pytest.mark.parametrize("form", FORMS)
@QUICK
@given(cuts=st.lists(st.integers(0, 120) | st.integers(0, 1500), min_size=1, max_size=8))
def test_any_pieces_give_the_rows_of_the_whole_file(pump, folder, form, cuts):
    content = FORMS[form](pump.rows(30))
    (folder / "log").write_bytes(content)
    whole = read(folder / "log", wanted=pump.model.columns)
    pieces = [content[a:b] for a, b in pairwise([0, *sorted(cuts), len(content)])]
    values, times, skipped = fed(pump.model, pieces)
    np.testing.assert_array_equal(values, whole.values)
    assert times == (["NaT"] * 30 if whole.times is None else [*map(str, whole.times)])
    assert not skipped


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("Logger restarted", "is not a row of data"),
        ("a,b,c,d", "is not a row of data"),
        ("2024-03-25T10:00:05,31.", "has 2 cells, not 4"),
        ("2024-03-25T10:00:05,1,2,3,4,5", "has 6 cells, not 4"),
        ('2024-03-25T10:00:05,"1,2,3', "cells|not a row"),
        ("2024-13-45T10:00:05,1,2,3", "is not a time"),
        ("Total,1,2,3", "is not a row of data"),
        pytest.param("7" * (size_limits.LINE_LENGTH + 5), "too long", id="endless"),
    ],
)
def test_a_bad_line_is_skipped_and_costs_no_other(pump, line, reason):
    rows = pump.rows(10)
    lines = rows.write_csv().splitlines(keepends=True)
    lines.insert(5, f"{line}\n")
    head = 3 if len(line) > 100 else 0  # a line that long among the first is no table at all
    for pieces in (["".join(lines[:head]), "".join(lines[head:])], lines):
        values, _, skipped = fed(pump.model, [piece.encode() for piece in pieces])
        np.testing.assert_array_equal(values, rows.drop("time").to_numpy())
        assert len(skipped) == 1
        assert re.match(rf"log, line 6: .*(?:{reason})", skipped[0])


def test_a_late_lone_comma_is_not_taken_for_thousands_unless_points_are_decimal(pump, caplog):
    pieces = [b"flow;pressure;heat\n0;0;0\n0;0;0\n", b"31,512;4.125;-1,500\n"]
    assert fed(pump.model, pieces)[0][-1].tolist() == [31.512, 4.125, -1.5]
    assert '"31,512" on line 4 is read with a decimal comma' in caplog.text
    assert fed(pump.model, pieces, decimal=".")[0][-1].tolist() == [31512, 4.125, -1500]


def test_a_decimal_comma_may_first_show_late(pump):
    pieces = [b"flow;pressure;heat\n32;4;70\n32;4;70\n", b"31,5;4;70\n"]
    assert fed(pump.model, pieces)[0][:, 0].tolist() == [32, 32, 31.5]


def test_the_next_file_may_repeat_change_or_drop_the_header(pump):
    rows, lines = pump.rows(3), lines_for(pump.model)
    turned = rows[:, ::-1]
    for text in (rows.write_csv(), rows.write_csv(), turned.write_csv()):
        found = lines.feed(text.encode()).parts[0].rows
        np.testing.assert_array_equal(found.values, rows.drop("time").to_numpy())
        assert not lines.finish().skipped
    assert len(lines.feed(turned.write_csv(include_header=False).encode()).parts[0].rows) == 3


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"flow,presure,heat\n1,2,3\n1,2,3\n", 'no column "pressure".*Did you mean "presure"'),
        (b"\x1f\x8b\x08\n", "not plain text"),
        (b"time,flow,pressure,heat\n01/02/2025 10:00,1,2,3\n01/02/2025 10:01,1,2,3\n", "format"),
        (b'[\n {"flow": 1},\n', "is one JSON array"),
        (b"no\ntable\n" * 100, "0 columns of values"),
    ],
)
def test_a_source_that_cannot_be_read_is_refused_at_its_start(pump, content, cause):
    with pytest.raises(tocsin.TocsinError, match=cause):
        lines_for(pump.model).feed(content)


JUNK = st.sampled_from([b'"', b",", b"\n", b"\r", b"\0", b"# ", b"{", b"\xff", b"e", b"-", b" "])


@pytest.mark.parametrize("form", ["plain", "no times", "JSON Lines"])
@settings(QUICK, max_examples=25)
@given(data=st.data())
def test_damage_never_stops_a_watch_nor_depends_on_the_pieces(pump, form, data):
    content = bytearray(FORMS[form](pump.rows(12)))
    start = len(b"".join(content.splitlines(keepends=True)[:4]))
    for _ in range(data.draw(st.integers(1, 6))):
        place = data.draw(st.integers(start, len(content)))
        content[place : place + data.draw(st.integers(0, 3))] = data.draw(JUNK)
    head, rest = bytes(content[:start]), bytes(content[start:])
    whole = fed(pump.model, [head, rest])
    by_line = fed(pump.model, [head, *rest.splitlines(keepends=True)])
    np.testing.assert_array_equal(by_line[0], whole[0])
    assert by_line[1] == whole[1]


@pytest.mark.parametrize("cut", range(1, 7))
def test_the_ends_of_a_torn_number_do_not_join(pump, cut):
    torn = b"1." + bytes(3) + b"5,2,3\n"
    start = ",".join(pump.model.columns).encode() + b"\n1,2,3\n4,5,6\n"
    values, _, _ = fed(pump.model, [start + torn[:cut], torn[cut:]])
    np.testing.assert_array_equal(values, [[1, 2, 3], [4, 5, 6], [np.nan, 2, 3]])
