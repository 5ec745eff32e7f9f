"""What holds for every method."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tocsin
from tocsin.scores import methods

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")

NAMES = list("abcdef")
METHODS = list(methods.NAMES)
KINDS = {
    **{method: {"method": method} for method in METHODS},
    **{f"{method} as published": {"method": method, "paper": True} for method in METHODS[1:]},
    **{f"{m} approximately": {"method": m, "approximate": True} for m in ("auto", "pca-gem")},
    "gem approximately adapting": {"method": "gem", "approximate": True, "adapt": 60},
    "auto with a least change": {"least_change": "1%"},
    "auto with small shifts": {"small_shifts": True},
    "auto adapting": {"adapt": 60},
    "pca adapting": {"method": "pca", "adapt": 60},
}
ARRAYS = ("score", "p_value", "statistic", "in_alarm", "threshold")


def draw(seed, rows):
    """Two slow factors behind six columns."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(rows, 2))
    for row in range(1, rows):
        factors[row] = 0.6 * factors[row - 1] + 0.8 * factors[row]
    loadings = np.array([[1, 1, 1, 0, 0, 1], [0, 0, 1, 1, 1, -1]])
    return factors @ loadings + 0.1 * rng.normal(size=(rows, 6))


@cache
def fitted(kind, **options):
    normal = pd.DataFrame(draw(0, 600), columns=NAMES)
    normal.index = pd.date_range("2024-01-01", periods=600, freq="s")
    return tocsin.fit(normal, variance=0.95, **KINDS[kind], **options)


@pytest.fixture(params=KINDS, scope="module")
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def model(kind):
    return fitted(kind)


def eventful():
    """A short fault, a lasting one, gaps of every kind, and a pause in time."""
    rows = draw(1, 300)
    rows[40:60, 1] += 12
    rows[200:, 4] -= 12
    rows[np.random.default_rng(2).random(rows.shape) < 0.03] = np.nan
    rows[[0, 45, 120, 121]] = np.nan
    rows[130:160, 2] = np.inf
    seconds = np.arange(300) + 1000 * (np.arange(300) >= 100)
    return pd.DataFrame(rows, pd.to_datetime(seconds, unit="s"), NAMES)


def assert_same(results, whole):
    for name in ARRAYS:
        joined = np.concatenate([getattr(result, name) for result in results])
        np.testing.assert_array_equal(joined, getattr(whole, name))
    assert [event for result in results for event in result.events] == whole.events


def test_both_faults_are_found(model):
    in_alarm = model.detect(eventful()).in_alarm
    assert in_alarm[50:60].all()
    assert in_alarm[210:240].all()
    assert not in_alarm[:40].any()


def test_row_by_row_equals_all_at_once(model):
    frame, monitor = eventful(), model.monitor()
    steps = [monitor.update(row) for _, row in frame.iterrows()]
    assert repr(steps) == repr(list(model.detect(frame)))  # repr, because NaN != NaN


def test_lone_rows_leave_the_state_of_a_batch(model):
    """A weak change, so that the statistic often rises, falls back, and now and then alarms."""
    rows, (lone, batch) = draw(3, 200), (model.monitor(), model.monitor())
    rows[60:, 1] += 0.3
    for start in range(0, 200, 5):
        results = [lone.update_many(row[None]) for row in rows[start : start + 5]]
        assert_same(results, batch.update_many(rows[start : start + 5]))
        assert lone.state() == batch.state()


@settings(max_examples=6)
@given(cuts=st.lists(st.integers(0, 300), max_size=12))
def test_any_batches_equal_all_at_once(model, cuts):
    frame, monitor = eventful(), model.monitor()
    borders = [0, *sorted(cuts), 300]
    batches = [frame[start:stop] for start, stop in pairwise(borders)]
    assert_same([monitor.update_many(batch) for batch in batches], model.detect(frame))


def test_a_monitor_restored_after_every_few_rows_equals_an_unbroken_one(model):
    frame, state, results = eventful(), model.monitor().state(), []
    for start in range(0, 300, 3):
        monitor = model.monitor(state=state)
        assert monitor.state() == state
        results.append(monitor.update_many(frame[start : start + 3]))
        state = monitor.state()
    assert_same(results, model.detect(frame))


def test_a_row_without_a_time_does_not_hide_a_pause(model):
    rows = [{"time": time, **row} for time, row in eventful().iterrows()]
    del rows[99]["time"]
    monitor = model.monitor()
    steps = [monitor.update(row) for row in rows]
    assert repr(steps) == repr(list(model.detect(rows)))


def test_a_model_is_unchanged_by_use_in_many_threads(model):
    frame = eventful()
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(model.detect, [frame] * 3)
    for other in others:
        assert_same([other], first)


def test_columns_are_matched_by_name(model):
    frame = eventful()
    assert_same([model.detect(frame[NAMES[::-1]].assign(extra=1.0))], model.detect(frame))


def test_a_loaded_model_gives_the_same_answers(model, tmp_path):
    model.save(tmp_path / "model.tocsin")
    loaded = tocsin.load(tmp_path / "model.tocsin")
    assert_same([loaded.detect(eventful())], model.detect(eventful()))
    assert (loaded.notes, loaded.columns, repr(loaded)) == (model.notes, model.columns, repr(model))


def test_a_copied_monitor_goes_on_by_itself(model):
    frame, monitor = eventful(), model.monitor()
    monitor.update_many(frame[:49])
    monitor.update(frame.iloc[49])
    twin = copy.deepcopy(monitor)
    results = [twin.update_many(frame[50:51]), twin.update_many(frame[51:])]
    assert_same(results, monitor.update_many(frame[50:]))


def test_input_is_neither_changed_nor_kept(kind):
    normal, stream = draw(0, 200), eventful().to_numpy().copy()
    model = tocsin.fit(normal, **KINDS[kind])
    before = model.detect(stream)
    np.testing.assert_array_equal(normal, draw(0, 200))
    np.testing.assert_array_equal(stream, eventful().to_numpy())
    normal[:] = 7
    assert_same([model.detect(stream)], before)


@pytest.mark.parametrize("wild", [30, -1e9, 1e308])
@pytest.mark.parametrize("cells", [slice(2, 3), slice(None)], ids=["one cell", "all cells"])
def test_without_spikes_one_wild_row_opens_no_incident(kind, wild, cells):
    rows = draw(3, 100)
    rows[50, cells] = wild
    result = fitted(kind, spikes=False).detect(rows)
    assert result.incidents == []
    assert result.p_value[50] < 0.01
    assert np.isfinite(result.statistic).all()


def test_an_empty_row_gives_no_evidence(model):
    result = model.detect(eventful())
    assert np.isnan(result.p_value[[0, 45, 120, 121]]).all()
    assert result.statistic[45] == result.statistic[44] > 0
    assert np.isfinite(np.delete(result.p_value, [0, 45, 120, 121])).all()


def test_memory_does_not_grow_with_the_stream(model):
    monitor, sizes = model.monitor(), []
    for _ in range(4):
        monitor.update_many(np.tile(eventful().to_numpy(), (2, 1)))
        sizes.append(len(pickle.dumps(monitor)))
    assert max(sizes[2:]) < max(sizes[:2]) * (1.15 if model.adapt else 1.01)  # refits vary in size


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(method):
    scale, offset = np.logspace(-3, 17, 6), np.array([1, 1e9, 0, 0, 0, -1e18])
    normal, stream = draw(0, 600), eventful().to_numpy()
    plain = tocsin.fit(normal, method=method).detect(stream)
    scaled = tocsin.fit(normal * scale + offset, method=method).detect(stream * scale + offset)
    np.testing.assert_allclose(scaled.statistic, plain.statistic, atol=0.2)


def masked(rng, rows, pattern):
    return np.where(np.resize(pattern, (rows, 3)), rng.normal(size=(rows, 3)), np.nan)


AWKWARD = {
    "all constant": lambda rng, n: np.full((n, 3), 0.1),
    "all zero": lambda rng, n: np.zeros((n, 3)),
    "a constant column": lambda rng, n: np.c_[rng.normal(size=(n, 2)), np.full(n, 1e9)],
    "a repeated column": lambda rng, n: rng.normal(size=(n, 2))[:, [0, 1, 1]],
    "an empty column": lambda rng, n: np.c_[rng.normal(size=(n, 2)), np.full(n, np.nan)],
    "two distinct rows": lambda rng, n: np.tile(rng.integers(0, 2, (n, 1)), 3).astype(float),
    "more columns than rows": lambda rng, n: rng.normal(size=(n, 400)),
    "every other row empty": lambda rng, n: masked(rng, n, [1, 1, 1, 0, 0, 0]),
    "one cell a row": lambda rng, n: masked(rng, n, np.eye(3)),
    "tiny values": lambda rng, n: rng.normal(size=(n, 3)) * 1e-30,
    "huge values": lambda rng, n: rng.normal(size=(n, 3)) * 1e100,
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("data", AWKWARD)
def test_awkward_data_fits_and_stays_quiet(kind, data, rng, tmp_path):
    tocsin.fit(AWKWARD[data](rng, 120), 10**5, **KINDS[kind]).save(tmp_path / "m")
    result = tocsin.load(tmp_path / "m").detect(AWKWARD[data](rng, 60))
    assert np.isfinite(result.statistic).all()
    if "published" not in kind:  # the paper's p-value fails on ties, and pca's on its own rows
        assert result.incidents == []
