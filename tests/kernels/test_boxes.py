import math
from fractions import Fraction

import numpy as np
import pytest

from tocsin.kernels.boxes import locate, make_boxes, reach
from tocsin.kernels.screen import centre_and_scale, normalise
from tocsin.kernels.vectors import WIDTH


def boxed(reference, row):
    """The row's gap to the box of each reference row, and its reach for a given distance."""
    kept, normalised = np.arange(len(reference)), np.empty((1, len(row)))
    centre, scale = centre_and_scale(reference, kept)
    order, (axes, limits) = make_boxes(reference, kept, centre, scale)
    assert sorted(order) == list(kept)
    normalise(row, centre, scale, normalised[0])
    position, length = locate(normalised, axes)[0, :, None], np.linalg.norm(normalised)
    gaps = ((position.clip(limits[:, :, 0], limits[:, :, 1]) - position) ** 2).sum(axis=1).ravel()
    return gaps[order.argsort() // WIDTH], lambda far: reach(scale * far, length, len(row))


@pytest.mark.filterwarnings("ignore:overflow encountered in cast")
@pytest.mark.parametrize("columns", [1, 10, 40])
@pytest.mark.parametrize("size", [1e-45, 1e-20, 1e-3, 1, 1e6, 1e13, 1e18, 1e60])
def test_no_box_is_ruled_out_at_the_distance_of_a_row_in_it(size, columns):
    random = np.random.default_rng(0)
    distinct = random.normal(size=(30, columns))
    distinct[::3] *= size
    reference = distinct.repeat(WIDTH, axis=0)  # boxes of no size leave no slack
    for row in distinct[:6] * (1 + 1e-7):
        gaps, reach_at = boxed(reference, row)
        for gap, other in zip(gaps[::WIDTH], distinct, strict=True):
            squares = ((Fraction(a) - Fraction(b)) ** 2 for a, b in zip(row, other, strict=True))
            assert gap < reach_at(math.sqrt(sum(squares)))


@pytest.mark.parametrize(
    ("offset", "unit", "wild"), [(0, 1, 1), (1e9, 1, 1), (0, 1e30, 1), (0, 1, 1e12)]
)
def test_most_rows_near_three_dimensions_are_ruled_out(offset, unit, wild):
    random = np.random.default_rng(0)
    table = random.normal(size=(8001, 3)) @ random.normal(size=(3, 80))
    table = offset + unit * (table + 0.1 * random.normal(size=table.shape))
    table[1::100] *= wild ** random.random((80, 80))
    gaps, reach_at = boxed(table[1:], table[0])
    fourth_nearest = np.sort(np.linalg.norm(table[1:] - table[0], axis=1))[3]
    assert np.mean(gaps < reach_at(fourth_nearest)) < 0.15
