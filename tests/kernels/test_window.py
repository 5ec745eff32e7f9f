import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tocsin.kernels.window import empty_window, replace_oldest, update_neighbours


@pytest.mark.parametrize(("skipped", "count"), [(0, 9), (0, 5), (5, 4)])
def test_neighbours_are_those_of_a_fresh_search_with_ties_to_the_older_row(rng, skipped, count):
    slots, k = 9, 3
    rows = rng.integers(3, size=(80, 2)).astype(float)
    held, squares, [nearest], [neighbours], _ = empty_window(slots, 2, lists=1, k=k)
    for stop, row in enumerate(rows, 1):
        newest = (stop - 1) % slots
        replace_oldest(held, squares, newest, row)
        if stop < slots:
            continue
        update_neighbours(
            squares, nearest, neighbours, (stop + skipped) % slots, count, newest, stop == slots
        )

        numbers = np.arange(stop - slots, stop)
        among = numbers[skipped : skipped + count]
        expected = cdist(rows[numbers], rows[among], "sqeuclidean")
        expected[numbers[:, None] == among] = np.inf
        order = np.argsort(expected, kind="stable")[:, :k]
        assert (neighbours[numbers % slots] == among[order] % slots).all()
        assert (nearest[numbers % slots] == np.sort(expected)[:, :k]).all()
