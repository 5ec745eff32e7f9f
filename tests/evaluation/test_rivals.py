"""Each rival against a plain version that recomputes everything at every row."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from tocsin import TocsinError
from tocsin.evaluation import Rival
from tocsin.evaluation.rivals.quanttree import QuantTree
from tocsin.evaluation.rivals.rival import RIVALS, RivalDetector
from tocsin.model import learned_by

every_rival = pytest.mark.parametrize("name", RIVALS)


@pytest.fixture
def normal(rng):
    return rng.normal(size=(640, 6))


@pytest.fixture
def stream(rng):
    """It changes at row 200."""
    return np.vstack([rng.normal(size=(200, 6)), rng.normal(1, 2, size=(100, 6))])


def windows(normal, stream, size):
    rows = np.vstack([normal, stream])
    return [rows[stop - size : stop] for stop in range(len(normal) + 1, len(rows) + 1)]


def divergence(these, those, k):
    across, within = np.sort(cdist(these, those))[:, k - 1], np.sort(cdist(these, these))[:, k]
    return math.log(len(those) / (len(these) - 1)) + these.shape[1] * np.log(across / within).mean()


def graph_scan(rows, k, fewest, most):
    size, distances = len(rows), cdist(rows, rows)
    np.fill_diagonal(distances, np.inf)
    a = np.zeros((size, size))
    np.put_along_axis(a, distances.argsort(kind="stable")[:, :k], 1, axis=1)
    p, q = (a * a.T).sum() / size, (a.sum(axis=0) ** 2).sum() / size
    scores = []
    for u in range(fewest, most + 1):
        t = size - u
        early = np.arange(size) < t
        crossing = ((a + a.T) * (early[:, None] != early)).sum()
        c = 4 * (t - 1) * (u - 1) / ((size - 2) * (size - 3))
        spread = c * (p + k - 2 * k**2 / (size - 1)) + (1 - c) * (q - k**2)
        mean, variance = 4 * k * t * u / (size - 1), 4 * t * u / (size - 1) * spread
        scores.append((mean - crossing) / math.sqrt(variance))
    return max(scores)


@pytest.mark.parametrize("settings", [{}, {"k": 1, "recent": 7, "older": 3}])
def test_itmcd(normal, stream, settings):
    k, recent, older = ({"k": 4, "recent": 20, "older": 100} | settings).values()
    expected = [
        divergence(rows[older:], rows[:older], k) + divergence(rows[:older], rows[older:], k)
        for rows in windows(normal, stream, recent + older)
    ]
    assert Rival("itmcd", normal, **settings).start()(stream) == pytest.approx(expected)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("settings", [{}, {"k": 2, "window": 12, "fewest": 2, "most": 5}])
def test_nn_graph(normal, stream, settings, tied):
    normal, stream = (normal.round(), stream.round()) if tied else (normal, stream)
    k, size, fewest, most = ({"k": 10, "window": 50, "fewest": 10, "most": 40} | settings).values()
    expected = [graph_scan(rows, k, fewest, most) for rows in windows(normal, stream, size)]
    assert Rival("nn-graph", normal, **settings).start()(stream) == pytest.approx(expected)


def counts(tree, rows):
    found = []
    for column, sign, limit in tree.cuts:
        inside = rows[:, column] <= limit if sign == 1 else rows[:, column] >= -limit
        found.append(inside.sum())
        rows = rows[~inside]
    return [*found, len(rows)]


def test_quanttree(normal, stream):
    tree = QuantTree(normal, seed=3)
    assert counts(tree, normal) == [40] * 16
    expected = [stats.chisquare(counts(tree, rows))[0] for rows in windows(normal, stream, 256)]
    assert Rival("quanttree", normal, seed=3).start()(stream) == pytest.approx(expected)


def test_quanttree_stays_chi_squared_when_ties_make_its_bins_unequal(rng):
    normal, stream = rng.poisson(0.3, size=(2, 40_000, 4)).astype(float)
    bins = len(QuantTree(normal, seed=0).cuts) + 1
    assert Rival("quanttree", normal).start()(stream).mean() == pytest.approx(bins - 1, rel=0.15)


@pytest.mark.parametrize(
    ("name", "allowance"),
    [("nonparametric-cusum", np.mean), ("odit", lambda scores: sorted(scores)[::-1][64 - 1])],
)
def test_the_two_cusums(normal, stream, name, allowance):
    rival = Rival(name, normal)
    reference = learned_by(rival._algorithm.model).baseline.scorer.measure.reference
    others = normal[cdist(normal, reference).min(axis=1) > 0]
    assert len(reference) == len(others) == 320

    def scores(rows):
        return np.sort(cdist(rows, reference))[:, :4].sum(axis=1)

    expected = [0.0]
    for step in scores(stream) - allowance(scores(others)):
        expected.append(max(0, expected[-1] + step))
    assert rival.start()(stream) == pytest.approx(expected[1:])


@every_rival
def test_batches_and_other_streams_change_nothing(normal, stream, name):
    rival, kept = Rival(name, normal), stream.copy()
    watch, other = rival.start(), rival.start()
    pieces = [(watch(rows), other(rows + 9))[0] for rows in np.split(stream, [1, 2, 9, 270])]
    assert np.concatenate(pieces).tolist() == rival.start()(stream).tolist()
    assert (stream == kept).all()


@pytest.mark.parametrize("name", ["itmcd", "nn-graph", "quanttree"])
@pytest.mark.parametrize("past", [5, 280])
def test_the_past_fills_the_window(normal, stream, name, past):
    rival = Rival(name, normal)
    assert rival.start(stream[:past])(stream[past:]) == pytest.approx(rival.start()(stream)[past:])


@every_rival
def test_units_do_not_matter_once_standardised(normal, stream, name):
    units = np.logspace(-3, 6, 6)
    expected = Rival(name, normal, standardise=True).start()(stream)
    found = Rival(name, normal * units, standardise=True).start()(stream * units)
    assert found == pytest.approx(expected, abs=1e-6)


@every_rival
@pytest.mark.parametrize("kind", ["gaps", "counts", "constant", "huge"])
def test_awkward_rows_give_a_finite_statistic(rng, name, kind):
    rows = {
        "gaps": np.where(rng.random((700, 3)) < 0.4, np.nan, rng.normal(size=(700, 3))),
        "counts": rng.poisson(0.1, (700, 3)),
        "constant": np.full((700, 3), 0.1),
        "huge": np.where(rng.random((700, 3)) < 0.01, 1e308, rng.normal(size=(700, 3))),
    }[kind]
    assert np.isfinite(Rival(name, rows[:400], standardise=True).start()(rows[400:])).all()


def test_an_alarm_lasts_until_the_statistic_is_back_at_rest(normal):
    trace = np.array([0, 2, 5, 1, 6, 0, 3, 4.0])
    rival = RivalDetector("odit", normal)
    assert rival.in_alarm(trace, 4).tolist() == [0, 0, 1, 1, 1, 0, 0, 1]
    assert rival.first_alarms(trace, np.array([2, 4, 6, 7.0])).tolist() == [1, 2, 4, 8]


@pytest.mark.parametrize(
    ("name", "rows", "settings", "message"),
    [
        ("cusum", 640, {}, 'no rival "cusum". Choose one of nonparametric-cusum'),
        ("itmcd", 640, {"window": 9}, 'no setting "window", only k, recent, older'),
        ("itmcd", 640, {"recent": 4}, "recent is 4, but must be a whole number, at least 5"),
        ("nn-graph", 640, {"window": 40}, "window is 40, .* at least 41"),
        ("odit", 640, {"alpha": 2}, "alpha is 2"),
        ("quanttree", 100, {}, "quanttree needs 256 normal rows"),
    ],
)
def test_bad_arguments_are_refused(normal, name, rows, settings, message):
    with pytest.raises(TocsinError, match=message):
        Rival(name, normal[:rows], **settings)


def test_rows_of_another_width_are_refused(normal):
    with pytest.raises(TocsinError, match="column"):
        Rival("itmcd", normal).start()(np.zeros((3, 7)))
