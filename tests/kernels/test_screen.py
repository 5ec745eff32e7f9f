import math
from fractions import Fraction

import numpy as np
import pytest

from tocsin.kernels.screen import (
    EXTRA_TERMS,
    centre_and_scale,
    cutoff,
    fill_query,
    reference_panels,
)


def screen(reference, row):
    """The row's float32 products with the reference, and its cutoff for a given distance."""
    kept, columns = np.arange(len(reference)), len(row)
    centre, scale = centre_and_scale(reference, kept)
    query = np.empty(EXTRA_TERMS + columns, np.float32)
    squared_norm = fill_query(row, centre, scale, query)
    products = (query @ reference_panels(reference, kept, centre, scale)).ravel()[kept]
    return products.astype(float), lambda distance: cutoff(distance, squared_norm, scale, columns)


@pytest.mark.parametrize("columns", [1, 20])
@pytest.mark.parametrize("size", [1e-45, 1e-20, 1e-3, 1, 1e6, 1e13, 1e60])
def test_no_row_is_ruled_out_at_its_own_distance(size, columns):
    random = np.random.default_rng(0)
    reference = random.normal(size=(100, columns))
    reference[::3] *= size
    for row in reference[:6] * (1 + 1e-7):
        products, cutoff_at = screen(reference, row)
        for product, other in zip(products, reference, strict=True):
            squares = ((Fraction(a) - Fraction(b)) ** 2 for a, b in zip(row, other, strict=True))
            assert product < cutoff_at(math.sqrt(sum(squares)))


@pytest.mark.parametrize(
    ("offset", "unit", "wild", "query_size"),
    [(0, 1, 1, 1), (1e9, 1, 1, 1), (0, 1e30, 1, 1), (0, 1, 1e100, 1), (0, 1, 1, 1e9)],
)
def test_nearly_all_rows_are_ruled_out(offset, unit, wild, query_size):
    random = np.random.default_rng(0)
    reference = offset + unit * random.normal(size=(2000, 80))
    reference[::100] *= wild
    row = offset + unit * query_size * random.normal(size=80)
    products, cutoff_at = screen(reference, row)
    fourth_nearest = np.sort(np.linalg.norm(reference - row, axis=1))[3]
    assert 4 <= np.count_nonzero(products < cutoff_at(fourth_nearest)) <= 6
