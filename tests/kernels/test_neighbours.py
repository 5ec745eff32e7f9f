import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tocsin.errors import TocsinError
from tocsin.kernels.neighbours import Neighbours
from tocsin.kernels.search import search_all, search_pruned


def brute_force(reference, rows, k):
    """Adds the squares in the documented order, so that even the last bit must agree."""
    sums = np.zeros((4, len(rows), len(reference)))
    columns = reference.shape[1]
    with np.errstate(over="ignore"):
        for column in range(columns):
            part = column % 4 if column < columns - columns % 4 else 0
            sums[part] += (rows[:, column, None] - reference[:, column]) ** 2
        distances = np.sqrt((sums[0] + sums[1]) + (sums[2] + sums[3]))
    indices = np.argsort(distances, axis=1, kind="stable")[:, :k]
    totals, departures = np.zeros(len(rows)), np.zeros(rows.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        for index in indices.T:
            totals += distances[np.arange(len(rows)), index]
            departures += 1 / k * (rows - reference[index])
    return totals, indices, departures


def assert_same(found, expected):
    for part, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(part, other, strict=True)


def assert_exact(reference, rows, k):
    expected = brute_force(reference, rows, k)
    for prune in False, True, None:
        assert_same(Neighbours(reference, k, prune).search(rows), expected)


def with_wild_rows(table, random):
    table[::37] *= 10.0 ** random.integers(3, 150, (len(table[::37]), 1))
    return table


DISTORTIONS = {
    "none": lambda table, _: table,
    "offset": lambda table, _: table + 1e9,
    "mixed scales": lambda table, _: table * np.logspace(-3, 17, table.shape[1]),
    "one huge switch": lambda table, _: np.c_[1e17 * (table[:, 0] > 0), 1e-3 * table[:, 1:]],
    "far clusters": lambda table, _: table + 1e4 * np.sign(table[:, :1]),
    "nested clusters": lambda table, random: table * 1e-4 ** random.integers(0, 9, (len(table), 1)),
    "tiny": lambda table, _: table * 1e-160,
    "overflowing": lambda table, _: table * 1e307,
    "drift": lambda table, _: table.cumsum(axis=0),
    "duplicates": lambda table, random: table[random.integers(0, 30, len(table))],
    "sparse counts": lambda table, _: np.round(table / 5),
    "near ties": lambda table, _: np.sign(table) + 1e-9 * table,
    "constant": lambda table, _: np.full_like(table, 7.0),
    "two factors": lambda table, random: (
        table[:, :2] @ random.normal(size=table[:, :2].shape[1:] + table.shape[1:])
    ),
    "lattice": lambda table, _: np.round(2 * table[:, :3]).repeat(5, axis=1),
    "wild rows": with_wild_rows,
}


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize("columns", [1, 5, 43])
@pytest.mark.parametrize("distort", DISTORTIONS.values(), ids=DISTORTIONS)
def test_awkward_tables_equal_brute_force(random, distort, columns):
    table = distort(random.normal(size=(800, columns)), random)
    assert_exact(table[:700], table[650:], k=4)


@pytest.mark.parametrize("size", [1, 15, 16, 17, 63, 64, 65, 257, 4097])
def test_any_reference_size_and_any_k_equal_brute_force(random, size):
    reference, rows = random.normal(size=(size, 3)), random.normal(size=(7, 3))
    for k in {1, size // 2 + 1, size}:
        assert_exact(reference, rows, k)


def test_distances_agree_with_numpy(random):
    reference, rows = random.normal(size=(2000, 80)), random.normal(size=(20, 80))
    expected = np.sort(np.linalg.norm(rows[:, None] - reference, axis=2))[:, :4].sum(axis=1)
    np.testing.assert_allclose(Neighbours(reference, 4).search(rows)[0], expected, rtol=1e-14)


@pytest.mark.parametrize("scale", [1e-100, 1.0])
def test_queries_far_beyond_the_reference_equal_brute_force(random, scale):
    rows = random.normal(size=(151, 9)) * 10.0 ** np.arange(151)[:, None]
    assert_exact(scale * random.normal(size=(300, 9)), rows, k=4)


def test_rows_on_a_sphere_round_the_query_are_told_apart(random):
    directions = random.normal(size=(500, 80))
    query = 10 * random.normal(size=(1, 80))
    shell = query + directions / np.linalg.norm(directions, axis=1, keepdims=True)
    assert_exact(np.r_[random.normal(size=(1000, 80)), shell], query, k=4)


@st.composite
def searches(draw):
    columns, size = draw(st.integers(1, 9)), draw(st.integers(1, 80))
    numbers = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-2, 2).map(float)
    reference = draw(arrays(np.float64, (size, columns), elements=numbers))
    rows = draw(arrays(np.float64, (draw(st.integers(0, 8)), columns), elements=numbers))
    return reference, rows, draw(st.integers(1, size))


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(searches())
def test_any_finite_numbers_equal_brute_force(search):
    assert_exact(*search)


@pytest.mark.parametrize("prune", [False, True])
@pytest.mark.parametrize("batch", [1, 2, 6, 7, 25, 499])
def test_answers_do_not_depend_on_how_rows_are_cut_up(random, batch, prune):
    table = random.normal(size=(3000, 40)) * 0.8 ** np.arange(40)
    search, rows = Neighbours(table[:2000], 4, prune).search, table[2000:]
    pieces = [search(rows[start : start + batch]) for start in range(0, len(rows), batch)]
    assert_same([np.concatenate(part) for part in zip(*pieces, strict=True)], search(rows))


def test_rows_near_few_dimensions_are_pruned_and_independent_columns_are_not(random):
    noise = random.normal(size=(3000, 80))
    factors = random.normal(size=(3000, 3)) @ random.normal(size=(3, 80)) + 0.1 * noise
    assert Neighbours(factors, 4).prunes
    assert Neighbours(with_wild_rows(factors, random), 4).prunes
    assert not Neighbours(noise, 4).prunes
    assert not Neighbours(factors[:100], 4).prunes


def test_arrays_in_any_layout_equal_brute_force(random):
    assert_exact(random.normal(size=(5, 100)).T, random.normal(size=(20, 10))[::2, ::2], k=2)


def test_read_only_arrays_need_no_second_compilation(random):
    rows = random.normal(size=(10, 3))
    assert_exact(rows, rows, k=2)
    rows.flags.writeable = False
    assert_exact(rows, rows, k=2)
    assert len(search_all.signatures) == len(search_pruned.signatures) == 1


def test_threads_can_share_a_reference(random):
    search = Neighbours(random.normal(size=(2000, 40)), 4).search
    batches = [random.normal(size=(rows, 40)) for rows in [1, 1000, 30] * 4]
    with ThreadPoolExecutor(4) as pool:
        for found, batch in zip(pool.map(search, batches), batches, strict=True):
            assert_same(found, search(batch))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_search_works_after_a_fork(random):
    search = Neighbours(random.normal(size=(2000, 40)), 4).search
    rows = random.normal(size=(1000, 40))
    expected = search(rows)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: assert_same(search(rows), expected), daemon=True
    )
    child.start()
    child.join(timeout=60)
    assert child.exitcode == 0


def test_shapes_that_would_read_out_of_bounds_are_refused():
    with pytest.raises(TocsinError, match="k is 4"):
        Neighbours(np.eye(3), 4)
    with pytest.raises(TocsinError, match="2 columns, not 3"):
        Neighbours(np.eye(3), 1).search(np.eye(2))
