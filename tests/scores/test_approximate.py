import sys

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import tocsin
from tocsin.scores.approximate import Cells, Nearby


def search(reference, rows, k=4):
    return Nearby(reference, k, Cells.fit(reference, len(reference))).search(rows)


@pytest.mark.parametrize(("offset", "unit"), [(0, 1), (1e12, 1), (0, 1e100), (0, 1e-100)])
def test_on_a_few_factors_nearly_all_true_neighbours_are_found(rng, offset, unit):
    table = offset + unit * rng.normal(size=(5200, 3)) @ rng.normal(size=(3, 30))
    rows, reference = table[:200], table[200:]
    totals, nearest, departures = search(reference, rows)
    apart = cdist(rows, reference)
    assert np.mean(nearest == apart.argsort()[:, :4]) > 0.99
    np.testing.assert_allclose(totals, np.take_along_axis(apart, nearest, 1).sum(axis=1))
    expected = (rows[:, None] - reference[nearest]).mean(axis=1)
    np.testing.assert_allclose(departures, expected, atol=1e-12 * unit)


def test_only_a_part_of_the_reference_is_searched(rng):
    rows, reference = rng.normal(size=(200, 30)), rng.normal(size=(5000, 30))
    found = search(reference, rows)[1][:, 0] == cdist(rows, reference).argmin(axis=1)
    assert 0.2 < found.mean() < 0.9


@pytest.mark.parametrize("k", [1, 20, 60])
@pytest.mark.parametrize("distinct", [1, 3, 60])
def test_every_row_gets_k_different_neighbours(rng, k, distinct):
    reference = np.resize(rng.normal(size=(distinct, 2)), (60, 2))
    reference[-1] = 1e150
    rows = np.array([[0, 0], [1e150, -1e150], *reference[:2]])
    for nearest in search(reference, rows, k)[1]:
        assert len(set(nearest) & set(range(60))) == k


def test_a_missing_extra_or_a_method_without_a_search_is_named(rng, monkeypatch):
    with pytest.raises(tocsin.TocsinError, match="Drop approximate"):
        tocsin.fit(rng.normal(size=(100, 3)), method="pca", approximate=True)
    monkeypatch.setitem(sys.modules, "faiss", None)
    with pytest.raises(tocsin.TocsinError, match=r"\[approximate\]"):
        tocsin.fit(rng.normal(size=(100, 3)), approximate=True)
