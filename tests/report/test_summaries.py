"""The bounded summaries, against loops over all the rows."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tocsin.charts.axis import Axis
from tocsin.charts.outline import Outline, make_points
from tocsin.incidents import Incident
from tocsin.report.heat import Heat
from tocsin.report.selection import MOST_CHARTED, MOST_LISTED, Selection
from tocsin.scores.scaling import Scaling

seeds = st.integers(0, 10_000)


def pieces(rng, rows):
    return pairwise([0, *np.sort(rng.integers(0, rows + 1, 12)), rows])


@given(seeds, st.integers(1, 700), st.integers(1, 40), st.sampled_from([0, 0.3, 0.95]))
def test_an_outline_keeps_the_extremes_of_each_bucket(seed, rows, buckets, missing):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(rows) < missing, np.nan, rng.integers(0, 9, rows))
    outline = Outline(buckets, exact=range(150, 160))
    for start, stop in pieces(rng, rows):
        outline.add(make_points(100 + start, None, values[start:stop]))

    width = next(2**power for power in range(12) if buckets * 2**power >= rows)
    wanted = {0, rows - 1, *range(50, min(60, rows))}
    for start in range(0, rows, width):
        bucket = values[start : start + width]
        found = [0] if np.isnan(bucket).all() else [np.nanargmin(bucket), np.nanargmax(bucket)]
        wanted |= {start + index for index in found}
    assert (outline.points()["row"] - 100).tolist() == sorted(wanted)
    np.testing.assert_array_equal(outline.points()["value"], values[sorted(wanted)])


@given(seeds, st.integers(1, 5000))
def test_heat_holds_the_mean_and_the_peak_of_each_bucket(seed, rows):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((rows, 2)) < 0.4, np.nan, rng.normal(5, 6, (rows, 2)))
    heat = Heat(Scaling(np.array([5.0, 1.0]), np.array([2.0, 3.0]), np.zeros((2, 2))))
    for start, stop in pieces(rng, rows):
        heat.add(values[start:stop])

    means, peaks = [], []
    for column in ((values - [5, 1]) / [2, 3]).T.tolist():
        for start in range(0, rows, heat.width):
            bucket = [x for x in column[start : start + heat.width] if x == x] or [np.nan]
            means.append(sum(bucket) / len(bucket))
            peaks.append(max(bucket, key=abs))
    np.testing.assert_allclose(heat.means().ravel(), means, atol=1e-12)
    np.testing.assert_allclose(heat.peaks().ravel(), peaks)


def test_the_ledger_keeps_the_worst_incidents_and_the_open_one(rng):
    sizes = rng.integers(1, 50, 3000).tolist()
    selection = Selection()
    for index, size in enumerate(sizes):
        selection.add([Incident(100 * index, 100 * index, None, [])])
        selection.add([Incident(100 * index, 100 * index, 100 * index + 1, [], severity=size)])
    selection.add([Incident(10**6, 10**6, None, [])])

    ranked = sorted(range(1, 3001), key=lambda number: -sizes[number - 1])
    assert selection.count == 3001
    assert list(selection.listed()) == [*sorted(ranked[:MOST_LISTED]), 3001]
    assert list(selection.charted()) == [*sorted(ranked[:MOST_CHARTED]), 3001]


def timed(seconds):
    times = np.datetime64("2024-01-01", "us") + (np.asarray(seconds) * 1e6).astype("m8[us]")
    return make_points(0, times, np.zeros(len(times)))


@pytest.mark.parametrize(
    ("seconds", "is_time", "gaps"),
    [
        pytest.param(np.r_[0:100], True, [], id="steady"),
        pytest.param(np.r_[0:100] // 20, True, [], id="coarse stamps"),
        pytest.param(np.r_[0:50, 90:140], True, [[49, 50]], id="a gap"),
        pytest.param(np.r_[0:500, 495:999], True, [], id="a clock put back"),
        pytest.param(np.r_[0:50, 9000:9050], False, [[49, 50]], id="mostly gap"),
        pytest.param(np.r_[0:100, 0:100], False, [], id="starts over"),
        pytest.param(np.zeros(100), False, [], id="stands still"),
        pytest.param(np.r_[0:100] / 50_000, False, [], id="finer than a browser's dates"),
    ],
)
def test_the_axis_shows_times_only_where_they_spread_the_rows_out(seconds, is_time, gaps):
    axis = Axis(timed(seconds))
    assert (axis.is_time, axis.gaps.tolist()) == (is_time, gaps)
    edges = axis.at(np.arange(len(seconds) + 1) - 0.5)
    assert all(left < right for left, right in pairwise(edges))


def test_a_line_breaks_at_a_gap():
    points = timed(np.r_[0:20, 60:80])
    line = Axis(points).line(points, "", y=list(range(40)))
    assert line["y"] == [*range(20), None, *range(20, 40)]
    assert (line["x"][19], line["x"][21]) == ("2024-01-01 00:00:19", "2024-01-01 00:01:00")
