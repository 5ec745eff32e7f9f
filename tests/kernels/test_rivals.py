from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tocsin.kernels.scoring.rivals import clipped_sums, moments


@pytest.mark.parametrize("k", [1, 2, 4])
@pytest.mark.parametrize("before", range(1, 9))
def test_chens_moments_are_those_of_all_splits(rng, k, before):
    size = 9
    rows = rng.normal(size=(size, 3))
    edges = np.zeros((size, size))
    np.put_along_axis(edges, cdist(rows, rows).argsort()[:, 1 : k + 1], 1, axis=1)
    counts = []
    for early in combinations(range(size), before):
        side = np.isin(range(size), early)
        counts.append(((edges + edges.T) * (side[:, None] != side)).sum())

    mutual, squared = (edges * edges.T).sum() / size, (edges.sum(axis=0) ** 2).sum() / size
    assert moments(size, before, k, mutual, squared) == pytest.approx(
        (np.mean(counts), np.var(counts))
    )


def test_a_huge_step_leaves_no_rounding_behind():
    steps = np.array([1e18, -2e18, 1.0, -0.25, -3.0])
    assert clipped_sums(steps, np.zeros(1)).tolist() == [1e18, 0, 1, 0.75, 0]
