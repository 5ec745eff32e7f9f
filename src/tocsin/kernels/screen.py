"""Rows quantised to int16, whose products prove that most reference rows are too far.

A row is centred, scaled, clipped, and rounded to whole multiples of a step of its own. With q and r
a query and a reference row so rounded, their proxy is |r|^2 / 2 - q.r, which grows with their
distance. docs/search.md has the proof of `cutoff`, on which every constant here rests.
"""

import math
from typing import NamedTuple

import numpy as np

from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.products import dot
from tocsin.kernels.tiles import Shorts, screen_row, screen_tile
from tocsin.kernels.tiles import Singles as Singles
from tocsin.kernels.vectors import GROUP, HEIGHT, WIDTH, aligned_zeros
from tocsin.support.arrays import Floats, Integers

_STEPS = 32_000  # in a row's length; neither an int16 nor a product of two rows can overflow
CLIP = 2.0**40
_SHORTEST = 2.0**-40  # a shorter row gets the step of this length
_UNDERFLOW = 2.0**-50
_WIDEST_EXPONENT = 400
_SAMPLE = 31


class Screen(NamedTuple):
    centre: Floats
    scale: float
    panels: Shorts  # (panels, terms, WIDTH, GROUP)
    terms: Singles  # (panels, 2, WIDTH): each row's |r|^2 / 2 and its step, negated
    longest: float  # of the reference rows


def make_screen(reference: Floats, kept: Integers) -> Screen:
    """The rows `kept` (kept,) of `reference` (rows, columns), quantised, WIDTH to a panel."""
    centre, scale = centre_and_scale(reference, kept)
    count = -(-len(kept) // WIDTH)
    panels = aligned_zeros((count, -(-len(centre) // GROUP), WIDTH, GROUP), np.int16)
    terms = aligned_zeros((count, 2, WIDTH), np.float32)
    terms[:, 0] = np.inf  # unused places are infinitely far from every query
    longest = _fill_panels(reference, kept, centre, scale, panels, terms)
    return Screen(centre, scale, panels, terms, longest)


def centre_and_scale(reference: Floats, kept: Integers) -> tuple[Floats, float]:
    """What brings the bulk of the rows to about unit size. It affects speed, never the result."""
    sample = reference[kept[np.linspace(0, len(kept) - 1, _SAMPLE, dtype=np.int64)]]
    centre = np.sort(sample, axis=0)[_SAMPLE // 2].copy()
    with np.errstate(over="ignore"):
        sizes = np.sort(np.abs(sample - centre).max(axis=1))
    sizes = sizes[sizes > 0]
    exponent = math.frexp(sizes[len(sizes) // 2])[1] if len(sizes) else 0
    return centre, 2.0 ** -min(max(exponent, -_WIDEST_EXPONENT), _WIDEST_EXPONENT)


@kernel
def _fill_panels(
    reference: Floats, kept: Integers, centre: Floats, scale: float, panels: Shorts, terms: Singles
) -> float:
    """Fill the `panels` and `terms` of a `Screen`, and return its `longest`."""
    scratch, quantised, longest = np.empty(len(centre)), np.empty(len(centre), np.int16), 0.0
    for place in range(len(kept)):
        panel, lane = divmod(place, WIDTH)
        step, length, rounded = quantise(reference[kept[place]], centre, scale, scratch, quantised)
        for column in range(len(centre)):
            panels[panel, column // GROUP, lane, column % GROUP] = quantised[column]
        terms[panel, 0, lane], terms[panel, 1, lane] = rounded / 2, -step
        longest = length if length > longest else longest
    return longest


@subroutine
def quantise(
    row: Floats, centre: Floats, scale: float, scratch: Floats, quantised: Shorts
) -> tuple[float, float, float]:
    """Fill `quantised`. Returns the row's step, its length, and its squared length once rounded.

    All arrays are (columns,), though `quantised` may be longer.
    """
    for column in range(len(row)):
        value = (row[column] - centre[column]) * scale
        # Clipping rules out overflow, and can only bring two rows closer together.
        value = value if value < CLIP else CLIP
        scratch[column] = value if value > -CLIP else -CLIP
    length = math.sqrt(dot(scratch, scratch))
    length = length if length > _SHORTEST else _SHORTEST
    step, per_step = length / _STEPS, _STEPS / length
    for column in range(len(row)):
        scratch[column] = np.rint(scratch[column] * per_step)
        quantised[column] = np.int32(scratch[column])
    return step, length, dot(scratch, scratch) * step * step


@subroutine
def fill_proxies(
    queries: Shorts,
    steps: Singles,
    panels: Shorts,
    terms: Singles,
    proxies: Singles,
    minima: Singles,
) -> None:
    """Fill `proxies`, and `minima` with each panel's least. `screen_row` gives the shapes."""
    tiled = len(steps) - len(steps) % HEIGHT
    for panel in range(len(panels)):
        for row in range(0, tiled, HEIGHT):
            screen_tile(queries, steps, row, panels, terms, panel, proxies, minima)
        for row in range(tiled, len(steps)):
            screen_row(queries, steps, row, panels, terms, panel, proxies, minima)


@subroutine
def cutoff(radius: float, length: float, rounded: float, longest: float, columns: int) -> float:
    """A reference row whose proxy reaches this is farther from the query than `radius`, scaled.

    `length` and `rounded` are the query's, from `quantise`, and `longest` is the `Screen`'s.
    """
    error = math.sqrt(columns) / 63_000  # rounding moves a row by at most this share of its length
    other = length + radius if length + radius < longest else longest
    size = other * (other + 2 * length)
    near_bound = (radius + error * (length + other)) ** 2 - rounded  # tighter in a small cluster
    far_bound = radius**2 - length**2 + 3 * error * size  # tighter far from all rows
    arithmetic = 2.0**-21 * size + (columns + 8) * 2.0**-50 * (radius + length) ** 2
    return (near_bound if near_bound < far_bound else far_bound) / 2 + arithmetic + _UNDERFLOW
