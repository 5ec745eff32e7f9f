from collections import Counter

import numpy as np
import pytest

from tocsin.kernels.duplicates import first_copies


@pytest.mark.parametrize("most", [1, 4])
@pytest.mark.parametrize("columns", [1, 6, 40])
def test_first_copies_agree_with_counting_tuples(most, columns):
    rows = np.round(np.random.default_rng(0).normal(0, 0.3, (3000, columns)))  # has 0.0 and -0.0
    seen, expected = Counter(), []
    for index, row in enumerate(map(tuple, rows)):
        seen[row] += 1
        if seen[row] <= most:
            expected.append(index)
    assert first_copies(rows, most).tolist() == expected
