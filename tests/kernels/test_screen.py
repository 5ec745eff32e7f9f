import math
from fractions import Fraction

import numpy as np
import pytest

from tocsin.kernels.screen import centre_and_scale, cutoff, make_screen, normalise, quantise


def screen(reference, row):
    """The row's proxies with the reference, and its cutoff for a given distance."""
    columns, kept, normalised = len(row), np.arange(len(reference)), np.empty(len(row))
    centre, scale = centre_and_scale(reference, kept)
    panels, terms, longest = make_screen(reference, kept, centre, scale)
    normalise(row, centre, scale, normalised)
    query = np.zeros(panels.shape[1] * panels.shape[3], np.int16)
    step, *sizes = quantise(normalised, np.empty(columns), query)
    products = np.einsum("tg,ptwg->pw", query.reshape(-1, panels.shape[3]).astype(int), panels)
    assert abs(products).max() < 2**31
    proxies = terms[:, 0] + terms[:, 1] * (np.float32(step) * products.astype(np.float32))
    proxies = proxies.ravel()[: len(reference)].astype(float)
    return proxies, lambda distance: cutoff(scale * distance, *sizes, longest, columns)


@pytest.mark.filterwarnings("ignore:overflow encountered in cast")
@pytest.mark.parametrize("columns", [1, 20])
@pytest.mark.parametrize("size", [1e-45, 1e-20, 1e-3, 1, 1e6, 1e13, 1e18, 1e60])
def test_no_row_is_ruled_out_at_its_own_distance(size, columns):
    random = np.random.default_rng(0)
    reference = random.normal(size=(100, columns))
    reference[::3] *= size
    for row in reference[:6] * (1 + 1e-7):
        proxies, cutoff_at = screen(reference, row)
        for proxy, other in zip(proxies, reference, strict=True):
            squares = ((Fraction(a) - Fraction(b)) ** 2 for a, b in zip(row, other, strict=True))
            assert proxy < cutoff_at(math.sqrt(sum(squares)))


@pytest.mark.parametrize(
    ("offset", "unit", "wild", "query_size"),
    [(0, 1, 1, 1), (1e9, 1, 1, 1), (0, 1e30, 1, 1), (0, 1, 1e100, 1), (0, 1, 1, 1e9)],
)
def test_nearly_all_rows_are_ruled_out(offset, unit, wild, query_size):
    random = np.random.default_rng(0)
    reference = offset + unit * random.normal(size=(2000, 80))
    reference[::100] *= wild
    row = offset + unit * query_size * random.normal(size=80)
    proxies, cutoff_at = screen(reference, row)
    fourth_nearest = np.sort(np.linalg.norm(reference - row, axis=1))[3]
    assert 4 <= np.count_nonzero(proxies < cutoff_at(fourth_nearest)) <= 6


def test_rows_within_a_small_cluster_are_ruled_out():
    random = np.random.default_rng(0)
    table = random.normal(size=(2001, 80)) + 50 * random.normal(size=(4, 80))[np.arange(2001) % 4]
    proxies, cutoff_at = screen(table[1:], table[0])
    fourth_nearest = np.sort(np.linalg.norm(table[1:] - table[0], axis=1))[3]
    assert 4 <= np.count_nonzero(proxies < cutoff_at(fourth_nearest)) <= 20
