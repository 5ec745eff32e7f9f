"""The promise, from both sides: false alarms come about as often as was asked."""

import numpy as np
import pytest
from scipy.signal import lfilter

import tocsin

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

PERIOD = 500


def wander(rng, rows, columns, persistence):
    noise = rng.normal(size=(rows + 500, columns))
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], noise, axis=0)[500:]


def factors(rng, rows):
    loadings = np.random.default_rng(99).normal(size=(3, 12))
    return wander(rng, rows, 3, 0.95) @ loadings + 0.3 * rng.normal(size=(rows, 12))


def modes(rng, rows):
    mode = rng.integers(0, 3, rows)[np.cumsum(rng.random(rows) < 0.05)]
    return rng.normal(size=(rows, 8)) + np.random.default_rng(99).normal(0, 4, (3, 8))[mode]


def mixed(rng, rows):
    switch = wander(rng, rows, 1, 0.8) > 0
    flow = rng.normal(size=(rows, 3)) + 3 * switch
    return np.c_[switch, flow, rng.poisson(1, (rows, 3)), np.ones(rows)]


STREAMS = {
    "independent": lambda rng, rows: rng.normal(size=(rows, 10)),
    "heavy tails": lambda rng, rows: rng.standard_t(2, (rows, 10)),
    "counts": lambda rng, rows: rng.poisson(0.5, (rows, 8)).astype(float),
    "wandering": lambda rng, rows: wander(rng, rows, 8, 0.95),
    "slow factors": factors,
    "modes": modes,
    "switch, counts and a constant": mixed,
    "restless noise": lambda rng, n: rng.normal(size=(n, 8)) * np.exp(wander(rng, n, 1, 0.95) / 3),
    "held readings": lambda rng, rows: rng.normal(size=(rows // 2, 8)).repeat(2, axis=0),
}


def ratio(draw, spoil=lambda rng, rows: rows, normal_rows=3000, rows=15_000, **settings):
    """Measured over requested period, from about 100 false alarms."""
    quiet = incidents = 0
    for rng in np.random.default_rng(0).spawn(4):
        model = tocsin.fit(draw(rng, normal_rows), PERIOD, **settings)
        result = model.detect(spoil(rng, draw(rng, rows)))
        quiet, incidents = quiet + (~result.in_alarm).sum(), incidents + len(result.incidents)
    return quiet / max(incidents, 1) / PERIOD


def first_alarm(draw, period, fits=4, runs=30, **settings):
    """The same from each run's first alarm, so that no backoff can hide a wrong limit."""
    watched = alarms = 0
    for rng in np.random.default_rng(1).spawn(fits):
        model = tocsin.fit(draw(rng, 4000), period, **settings)
        for _ in range(runs):
            in_alarm = model.detect(draw(rng, period)).in_alarm
            watched += in_alarm.argmax() + 1 if in_alarm.any() else period
            alarms += in_alarm.any()
    return watched / max(alarms, 1) / period


def delay(normal, changed, **settings):
    return tocsin.fit(normal, PERIOD, **settings).detect(changed).incidents[0].opened


@pytest.mark.parametrize("stream", STREAMS)
def test_auto_keeps_the_period(stream):
    least = 0.6 if stream == "heavy tails" else 0.7  # see "Where it does not hold" in promise.md
    assert least < ratio(STREAMS[stream]) < 2.2


@pytest.mark.parametrize(
    ("stream", "period", "settings"),
    [
        ("independent", 500, {}),
        ("independent", 500, {"spikes": False, "small_shifts": False}),
        ("independent", 4000, {}),
        ("slow factors", 1000, {}),
        ("heavy tails", 1000, {}),
    ],
    ids=str,
)
def test_the_first_alarm_comes_after_a_period(stream, period, settings):
    assert 0.65 < first_alarm(STREAMS[stream], period, **settings) < 2.2


def test_a_stream_is_no_likelier_to_alarm_in_its_first_rows(rng):
    model = tocsin.fit(rng.normal(size=(3000, 80)))
    assert sum(model.detect(rng.normal(size=(20, 80))).in_alarm.any() for _ in range(400)) <= 5


@pytest.mark.parametrize("method", ["gem", "pca", "pca-gem", "kernel-pca"])
def test_named_methods_keep_it_on_dependent_rows(method):
    assert 0.7 < ratio(factors, method=method, variance=0.9) < 2.2


@pytest.mark.parametrize("method", ["auto", "gem"])
def test_approximate_search_keeps_it_where_it_misses_most_neighbours(method):
    def wide(rng, rows):
        return rng.normal(size=(rows, 40))

    assert 0.7 < ratio(wide, method=method, approximate=True) < 1.6


def test_a_scorer_of_ones_own_keeps_it_too():
    def largest(rows):
        return np.abs(rows).max(axis=1)

    assert 0.7 < ratio(STREAMS["heavy tails"], method=largest) < 2.2
    assert 0.7 < ratio(factors, method=largest) < 4  # long swings raise the threshold with room


def test_the_published_procedure_keeps_it_only_on_independent_rows():
    assert 0.75 < ratio(STREAMS["independent"], normal_rows=10_000, paper=True) < 1.3
    assert ratio(STREAMS["wandering"], paper=True) < 0.2


@pytest.mark.parametrize("method", ["auto", "gem"])
@pytest.mark.parametrize("stream", ["independent", "wandering", "slow factors"])
def test_it_holds_with_a_twentieth_of_the_cells_missing(stream, method):
    def spoil(rng, rows):
        return np.where(rng.random(rows.shape) < 0.05, np.nan, rows)

    assert 0.7 < ratio(STREAMS[stream], spoil, method=method) < 2.2


@pytest.mark.parametrize(
    ("normal_rows", "columns", "most"), [(200, 300, 5), (150, 150, 5), (100, 400, np.inf)]
)
def test_it_holds_with_as_many_columns_as_rows_or_more(rng, normal_rows, columns, most):
    def wide(rng, rows):
        return rng.normal(size=(rows, columns))

    # It errs on the quiet side: with 100 rows, too far for so short a stream to measure.
    assert 0.7 < ratio(wide, normal_rows=normal_rows, rows=2500) < most
    assert delay(wide(rng, normal_rows), wide(rng, 50) + 1) < 15


def test_ties_neither_raise_false_alarms_nor_hide_a_change(rng):
    def sparse(rng, rows):
        return rng.poisson(0.2, (rows, 4)).astype(float)

    assert ratio(sparse, method="gem", paper=True) < 0.3
    assert 0.7 < ratio(sparse) < 2.2
    assert 0.7 < ratio(sparse, method="gem") < 15  # most rows have a score of zero
    assert delay(sparse(rng, 3000), rng.poisson(2, (50, 4)), method="gem") < 10
