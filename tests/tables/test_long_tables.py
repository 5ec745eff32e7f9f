import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tocsin
from tocsin import TocsinError

LEVELS = {"heat": 20, "power": 500}
START, SECOND = np.datetime64("2025-04-14T08:00:00"), np.timedelta64(1, "s")


def readings(count=40):
    """No two have the same time."""
    rng = np.random.default_rng(0)
    return [
        (START + (10 * row + offset) * SECOND, name, round(rng.normal(level), 2))
        for row in range(count)
        for offset, (name, level) in enumerate(LEVELS.items())
    ]


def text(header, line, found):
    lines = (line.format(t=t, s=t.astype(int), n=n, i=len(n), v=v) for t, n, v in found)
    return "\n".join([header, *lines, ""])


@pytest.mark.parametrize("by_name", [False, True])
@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("entity_id,state,last_changed", "{n},{v},{t}Z"),
        ("VarName;TimeString;VarValue;Validity", "{n};{t};{v};1"),
        ("Tag,Timestamp,Value,Quality,Questionable", "{n},{t},{v},192,False"),
        ("itemid,clock,value,ns", "{i},{s},{v},{s}"),
        ("tagid,intvalue,floatvalue,dataintegrity,t_stamp", "{i},,{v},192,{s}000"),
        ("Zeit;Bezeichnung;Messwert", "{t};{n};{v}"),
        ("time,topic,payload", "{t},hall/{n},{v}"),
    ],
)
def test_signals_are_never_mixed(read_text, header, line, by_name):
    found = sorted(readings(), key=lambda one: one[1]) if by_name else readings()
    table = read_text(text(header, line, found))
    assert_array_equal(table.values.ravel(), [value for *_, value in readings()])
    assert any("long table" in note for note in table.notes)


def test_a_signal_that_begins_after_the_first_block_is_found(read_text, small_blocks):
    found = sorted(readings(300), key=lambda one: one[1])
    assert read_text(text("entity_id,state,time", "{n},{v},{t}", found)).columns == (*LEVELS,)


@pytest.mark.parametrize("words", [["auto"] * 20 + ["hand"] * 20, "NESWNNEWSE" * 4])
def test_a_state_beside_a_signal_does_not_make_it_long(read_text, words):
    found = [(t, word, v) for (t, _, v), word in zip(readings()[::2], words, strict=True)]
    assert read_text(text("time,mode,value", "{t},{n},{v}", found)).columns == ("value",)


@pytest.mark.parametrize(
    ("header", "line", "width"),
    [
        ("time,what,how much,quality", "{t},{n},{v},192", 2),
        ("time,name,cpu,memory", "{t},{n},{v},{v}", 4),
        ("time,index,load,heat,fan,status", "{t},{i},{v},{v},{v},1", 6),
    ],
)
def test_the_options_of_a_hint_keep_signals_apart(read_text, header, line, width):
    content = text(header, line, readings())
    try:
        hint = read_text(content).warnings[0]
    except TocsinError as refusal:
        hint = str(refusal)
    options = re.findall(r'"([^"]+)" \((\w+)= in Python', hint.partition("If the rows")[0])
    table = read_text(content, **{name: value for value, name in options})
    assert len(table.columns) == width
    assert_allclose(np.nanstd(table.values, axis=0), 1, atol=0.3)


def test_marker_rows_are_no_signal(read_text):
    found = [
        *readings(),
        (START + 999 * SECOND, "$RT_OFF$", 0),
        (START + 999 * SECOND, "*** End ***", 0),
    ]
    table = read_text(text("time,tag,value", "{t},{n},{v}", found))
    assert (table.columns, len(table.values)) == ((*LEVELS,), 40)


def test_a_value_stands_only_if_its_signal_reports_on_change(read_text):
    door = [(START + 5 * SECOND, "door", "on"), (START + 205 * SECOND, "door", "off")]
    content = text("time,tag,value", "{t},{n},{v}", readings()[:20] + readings()[21:] + door)
    table = read_text(content)
    assert table.values[:, 0].tolist() == [1] * 20 + [0] * 20
    assert np.argwhere(np.isnan(table.values)).tolist() == [[10, 1]]
    assert np.isnan(read_text(content, stale="door=1min").values[:, 0]).sum() == 26
    assert np.isnan(read_text(content, stale="0").values[:, 0]).sum() == 38


def test_a_model_reads_later_files_at_its_own_step_and_under_its_own_names(saved):
    normal = text("time,tag,value", "{t},{n},{v}", readings(3000))
    model = tocsin.fit(saved(normal), 100, step="1min", rename={"heat": "T1"})
    assert model.columns == ("T1", "power")
    assert len(model.detect(saved(text("time,tag,value", "{t},{n},{v}", readings(60))))) == 10
