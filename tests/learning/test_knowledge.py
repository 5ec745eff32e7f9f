"""direction, least_change, when and exclude."""

from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import tocsin
from tocsin import TocsinError
from tocsin.learning.selection import Condition, spans_as_text, within
from tocsin.tables import Table

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def rack(rng, rows):
    """Latencies that follow the load, errors that do not, and a slow heat."""
    load, heat = lfilter([1], [1, -0.9], rng.normal(size=(2, rows + 100)))[:, 100:]
    columns = {f"latency_{n}": 50 + n * load + rng.normal(0, 0.3, rows) for n in (2, 3, 4)}
    columns |= {"load": 20 + load + rng.normal(0, 0.1, rows), "errors": 1.0 * rng.poisson(40, rows)}
    times = pd.date_range("2025-01-01", periods=rows, freq="min")
    return pd.DataFrame(columns | {"heat": 70 + heat / 5}, times)


def tops(model, rows, column, change):
    rows = rows.copy()
    rows.iloc[100:200, rows.columns.get_indexer(np.ravel(column))] += change
    return [i.columns[0].name for i in model.detect(rows).incidents if 100 <= i.opened < 215]


@pytest.mark.parametrize("method", ["auto", "gem", "pca"])
def test_a_move_the_other_way_is_no_evidence_even_where_it_breaks_a_relation(rng, method):
    model = tocsin.fit(
        rack(rng, 4000), 50_000, method, direction={"lat*": "up", "load": "both"}, rank=3
    )
    rows = rack(rng, 300)
    assert tops(model, rows, "latency_3", -40) == []
    assert tops(model, rows, ["latency_2", "latency_3", "latency_4"], -40) == []
    assert tops(model, rows, "latency_3", 40)[:1] == ["latency_3"]


def test_down_is_the_mirror_of_up(rng):
    normal, rows = rack(rng, 2000), rack(rng, 300)
    up = tocsin.fit(normal, direction={"errors": "up"}).detect(rows)
    down = tocsin.fit(-normal, direction={"errors": "down"}).detect(-rows)
    assert up.p_value == pytest.approx(down.p_value, abs=0.01)


@pytest.mark.parametrize(
    ("least", "column", "under", "over"),
    [
        ({"latency_2": 5}, "latency_2", 4.5, 12),
        ({"latency_*": "10%"}, "latency_2", 4.3, 13),
        ({"heat": 3}, "heat", 2, 6),
        (5, "load", 4, 9),
    ],
)
def test_a_change_under_the_least_is_no_evidence(rng, least, column, under, over):
    normal, rows = rack(rng, 4000), rack(rng, 300)
    model = tocsin.fit(normal, 50_000, least_change=least)
    assert tops(tocsin.fit(normal, 50_000), rows, column, under)[:1] == [column]
    assert tops(model, rows, column, under) == tops(model, rows, column, -under) == []
    assert tops(model, rows, column, over)[:1] == tops(model, rows, column, -over)[:1] == [column]


def test_what_is_freed_goes_to_faster_detection(rng):
    normal, runs = rng.normal(size=(5000, 30)), rng.normal(size=(20, 150, 30))
    runs[:, :, 0] += 1.5
    delays = [
        np.mean([np.append(model.detect(run).in_alarm, True).argmax() for run in runs])
        for least in (None, {"*": 6, "0": 0})
        for model in [tocsin.fit(normal, least_change=least, small_shifts=False)]
    ]
    assert delays[1] < 0.75 * delays[0]


@pytest.mark.parametrize(
    "options",
    [
        {"direction": "up"},
        {"direction": {"errors": "up", "latency_*": "down"}},
        {"least_change": {"latency_*": 2, "errors": "5%"}},
        {"when": "heat < 70.3"},
        {"exclude": [(1000, 1500)]},
        {"context": "load"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_period_holds_under_each_option(rng, options):
    results = [
        tocsin.fit(rack(rng, 4000), 400, **options).detect(rack(rng, 8000)) for _ in range(5)
    ]
    quiet = sum((~result.in_alarm & ~np.isnan(result.score)).sum() for result in results)
    assert 0.65 < quiet / sum(len(result.incidents) for result in results) / 400 < 2.2


@pytest.mark.slow
def test_a_direction_holds_about_a_new_normal(rng):
    rows = rack(rng, 2500)
    rows.iloc[100:, 4] += 60
    rows.iloc[2000:2100, 4] -= 50
    result = tocsin.fit(rack(rng, 3000), 50_000, adapt=300, direction={"errors": "up"}).detect(rows)
    assert [(i.opened < 110, i.accepted) for i in result.incidents] == [(True, True)]


def stopping(rng, rows):
    frame = rack(rng, rows).assign(running=1.0)
    frame["energy"] = rng.normal(5, 0.1, rows)
    frame.iloc[np.arange(rows) % 1000 // 100 == 3] = 0
    return frame.assign(energy=frame["energy"].cumsum())


@pytest.mark.parametrize("when", ["running", "load > 5", "running == on", "load != 0"])
def test_a_planned_stop_is_not_judged_and_watching_resumes_cleanly(rng, when):
    model, rows = tocsin.fit(stopping(rng, 4000), 50_000, when=when), stopping(rng, 900)
    rows.iloc[700:, 4] += 60
    result = model.detect(rows)
    assert np.flatnonzero(np.isnan(result.score)).tolist() == [*range(300, 400)]
    assert ([i.opened // 10 for i in result.incidents], result.outages) == ([70], [])


def test_a_stop_does_not_close_an_incident_and_survives_restarts(rng):
    model, rows = tocsin.fit(stopping(rng, 3000), when="running"), stopping(rng, 600)
    rows.iloc[200:500, 4] += 60
    rows.iloc[305:395, 6] = np.nan  # a switch that reports only its changes
    whole, monitor, statistics = model.detect(rows), model.monitor(), []
    for start, stop in pairwise([0, 299, 301, 350, 399, 400, 401, 600]):
        statistics += monitor.update_many(rows[start:stop]).statistic.tolist()
        monitor = model.monitor(state=monitor.state())
    assert statistics == whole.statistic.tolist()
    assert whole.in_alarm[205:500].all()
    assert np.isnan(whole.score[300:400]).all()


def test_when_may_compare_a_state_with_a_word(rng):
    rows = rack(rng, 1000).assign(mode=np.repeat(["auto", "wash"] * 5, 100))
    result = tocsin.fit(rows, when="mode == 'Auto'", states="mode").detect(rows)
    assert np.array_equal(np.isnan(result.score), rows["mode"] == "wash")


def test_rows_and_times_exclude_the_same_as_cutting(rng):
    normal, rows = rack(rng, 1500), rack(rng, 100)
    normal.iloc[500:700] += 9
    cut = tocsin.fit([normal[:500], normal[700:]]).detect(rows).p_value
    times = tuple(normal.index[[500, 700]])
    for spans in ([(500, 700)], [times], times, "500..600,600..700", "2025-01-01 08:20..700"):
        assert np.array_equal(tocsin.fit(normal, exclude=spans).detect(rows).p_value, cut)


def test_fit_prints_the_option_that_excludes_suspect_rows(rng):
    normal = rng.normal(size=(3000, 4))
    normal[1200:1300, 1] += 12
    (warning,) = tocsin.fit(normal).warnings
    span = warning.partition('--exclude "')[2].partition('"')[0]
    assert [*map(int, span.split(".."))] == pytest.approx([1200, 1300], abs=5)
    assert tocsin.fit(normal, exclude=span).warnings == ()
    assert "no rows there" in tocsin.fit(normal[:1000], 1000, exclude=span).warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"direction": {"eror": "up"}}, 'Did you mean "errors"'),
        ({"direction": {"lag_*": "up"}}, 'has "lag_\\*", which matches none'),
        ({"direction": {"errors": "high"}}, 'not "high"'),
        ({"direction": {"lat*": "up", "*_2": "down"}}, '"latency_2" both "up" and "down"'),
        ({"direction": {"load": "up"}, "context": "load"}, '"load" cannot be in both'),
        ({"direction": "up", "paper": True}, "Drop paper or direction"),
        ({"least_change": -1}, 'has "-1"'),
        ({"least_change": {"heat": "a bit"}}, 'has "a bit"'),
        ({"when": "lod > 3"}, 'Did you mean "load"'),
        ({"when": "load > 3 and"}, "Join several by and"),
        ({"when": "load > __import__('os')"}, "one comparison"),
        ({"when": "load == high"}, "also give --states"),
        ({"when": "load > 1000"}, "Found 0 rows .* leave"),
        ({"when": 1}, "takes text"),
        ({"exclude": [(20, 10)]}, "not after its start"),
        ({"exclude": "10-20"}, "START..END"),
        ({"exclude": [("noon", None)]}, "neither a row's number nor a time"),
        ({"exclude": [(datetime(2025, 1, 1, tzinfo=UTC), None)]}, "has a time zone"),
        ({"small_shifts": True, "paper": True}, "no control charts"),
    ],
)
def test_what_cannot_be_is_refused_by_its_cause(rng, options, message):
    with pytest.raises(TocsinError, match=message):
        tocsin.fit(rack(rng, 200), **options)


PIECES = st.sampled_from(
    [*"a=<>! 1-.,'*", "b c", "not ", "e9", "nan", "..", "2025-01-01", "T00:00Z"]
)


@given(st.lists(PIECES | st.text(max_size=2), max_size=6).map("".join))
def test_any_text_is_a_condition_or_a_span_or_is_refused(text):
    table = Table(np.ones((3, 2)), ("a", "b c"), times=np.arange(3).astype("M8[us]"), utc=True)
    for parse in (
        lambda: Condition.parse(text, table.columns, np.array([False, True])).holds(table.values),
        lambda: within(table, *spans_as_text(text)[0].split(".."), "it"),
    ):
        try:
            flags = parse()
        except TocsinError:
            continue
        assert (flags.shape, flags.dtype) == ((3,), bool)
