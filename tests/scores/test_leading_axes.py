"""Wide data keeps only its leading axes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tocsin
from tocsin.scores import subspace
from tocsin.scores.subspace import principal_axes

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning")


def factored(rng, rows, columns):
    loadings = np.random.default_rng(1).normal(size=(5, columns))
    return 3 * rng.normal(size=(rows, 5)) @ loadings + rng.normal(size=(rows, columns))


@pytest.mark.parametrize("shape", [(400, 300), (100, 300)])
def test_the_leading_axes_are_those_of_the_whole_decomposition(rng, shape):
    rows = factored(rng, *shape)
    _, sizes, exact = np.linalg.svd(rows, full_matrices=False)
    squares, axes = principal_axes(rows, 20)
    assert_allclose(squares[:5], sizes[:5] ** 2 / len(rows), rtol=1e-4)
    assert_allclose(abs(axes[:5] @ exact[:5].T), np.eye(5), atol=1e-3)
    assert_allclose(axes @ axes.T, np.eye(20), atol=1e-9)


def test_few_axes_keep_the_period_and_the_relations_on_any_number_of_threads(rng, monkeypatch):
    monkeypatch.setattr(subspace, "_MOST_WEIGHTS", 300 * 32)
    monkeypatch.setattr(subspace, "_BLOCK", 300 * 100)
    normal, stream = factored(rng, 1500, 300), factored(rng, 1500, 300)
    stream[1400:, :30] += 2  # well within each column's range
    results = []
    for threads in "12":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        results.append((model := tocsin.fit(normal, 1000)).detect(stream))
    assert_array_equal(results[0].score, results[1].score)
    assert 0.14 < np.mean(results[0].p_value[:1400] < 0.2) < 0.26
    assert results[0].in_alarm[1405:].all()
    assert any("32 strongest patterns" in note for note in model.notes)
