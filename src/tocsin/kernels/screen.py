"""Int16 stand-ins for rows, whose products prove that most reference rows are too far.

A row is centred, scaled, clipped, and rounded to whole multiples of a step of its own. With q and r
a query and a reference row so rounded, their mark is |r|^2 / 2 - q.r, which grows with their
distance. docs/search.md has the proof of `cutoff`, on which every constant here rests.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.products import dot
from tocsin.kernels.tiles import GROUP, HEIGHT, screen_row, screen_tile
from tocsin.kernels.vectors import WIDTH, aligned_zeros
from tocsin.support.arrays import Floats, Integers

Shorts = NDArray[np.int16]
Singles = NDArray[np.float32]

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
    """Stand-ins for the kept rows, WIDTH to a panel."""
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
    scratch, stand_in, longest = np.empty(len(centre)), np.empty(len(centre), np.int16), 0.0
    for place in range(len(kept)):
        panel, lane = divmod(place, WIDTH)
        step, length, rounded = shrink(reference[kept[place]], centre, scale, scratch, stand_in)
        for column in range(len(centre)):
            panels[panel, column // GROUP, lane, column % GROUP] = stand_in[column]
        terms[panel, 0, lane], terms[panel, 1, lane] = rounded / 2, -step
        longest = length if length > longest else longest
    return longest


@subroutine
def shrink(
    row: Floats, centre: Floats, scale: float, scratch: Floats, stand_in: Shorts
) -> tuple[float, float, float]:
    """Write a row's stand-in. Return its step, its length, and its squared length once rounded."""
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
        stand_in[column] = np.int32(scratch[column])
    return step, length, dot(scratch, scratch) * step * step


@subroutine
def mark(
    queries: Shorts, steps: Singles, panels: Shorts, terms: Singles, marks: Singles, minima: Singles
) -> None:
    """Fill `marks` (queries, panels, WIDTH), and `minima` with each panel's least."""
    tiled = len(steps) - len(steps) % HEIGHT
    for panel in range(len(panels)):
        for row in range(0, tiled, HEIGHT):
            screen_tile(queries, steps, row, panels, terms, panel, marks, minima)
        for row in range(tiled, len(steps)):
            screen_row(queries, steps, row, panels, terms, panel, marks, minima)


@subroutine
def cutoff(reach: float, length: float, rounded: float, longest: float, columns: int) -> float:
    """A reference row whose mark reaches this is farther from the query than `reach`, scaled.

    `length` and `rounded` are the query's, from `shrink`.
    """
    blur = math.sqrt(columns) / 63_000  # rounding moves a row by at most this share of its length
    other = length + reach if length + reach < longest else longest
    size = other * (other + 2 * length)
    near = (reach + blur * (length + other)) ** 2 - rounded  # the tighter inside a small cluster
    far = reach**2 - length**2 + 3 * blur * size  # and this one for a query far from all rows
    arithmetic = 2.0**-21 * size + (columns + 8) * 2.0**-50 * (reach + length) ** 2
    return (near if near < far else far) / 2 + arithmetic + _UNDERFLOW
