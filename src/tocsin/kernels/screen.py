"""Rows quantised to int16, whose products prove that most reference rows are too far.

A row is centred, scaled, clipped, and rounded to whole multiples of a step of its own. With q and r
a query and a reference row so rounded, their proxy is |r|^2 / 2 - q.r, which grows with their
distance. Every constant here rests on the following proof of `cutoff`.

Let `q` and `r` be a query and a reference row of `p` columns after centring, scaling and clipping
each value to `±2^62 / sqrt(p)`, with lengths `L` and `M`. Clipping never moves two points apart.
Rounding gives `q'` and `r'`, each moved by at most `b = sqrt(p) / 63,000` of its length: half a
step in every column makes `sqrt(p) / 64,000`, and the rest covers the float64 preparation. Counted
in steps, their product is below `2^31`, so it is exact in int32. The proxy is

    m = |r'|^2 / 2 - q'.r' = (|q' - r'|^2 - |q'|^2) / 2.

Let `R` be the `k`-th least distance so far, scaled, and suppose that `|q - r| <= R`. Then `M` is at
most `N`, the lesser of `L + R` and the longest reference row. With `A = N^2 + 2 L N`, both of these
hold:

    2 m <= (R + b (L + N))^2 - |q'|^2     by the triangle inequality,
    2 m <= R^2 - L^2 + 3 b A              as |r'|^2 and q'.r' each err by at most 2 b + b^2 <= 3 b.

The first is the tighter inside a small cluster, and the second for a query far from all rows. The
cutoff is half the lesser, plus three allowances, and rounded up to a float32:

- `2^-21 A`: The seven or fewer float32 roundings of a proxy, each at most `2^-24` of a term that is
  at most `(1 + b)^2 A / 2`.
- `(p + 8) 2^-50 (R + L)^2`: Several times the float64 error of the cutoff, and of a measured
  distance.
- `2^-50`: Underflow, and rows shorter than `2^-40`, which get the step of that length.

Nothing can overflow, because of the clip. So a row whose proxy reaches the cutoff would be measured
strictly farther than `R`: it could not even tie. An infinite cutoff skips nothing. `N` is at most
`L + R`, so a wild reference row does not loosen the bound for the others.
"""

import math
from typing import NamedTuple

import numpy as np

from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.products import dot
from tocsin.kernels.tiles import Shorts
from tocsin.kernels.vectors import GROUP, WIDTH, aligned_zeros
from tocsin.support.arrays import Floats, Integers, Singles

_STEPS = 32_000  # in a row's length; neither an int16 nor a product of two rows can overflow
_LONGEST = 2.0**62  # of a clipped row; the square of twice this fits a float32
_SHORTEST = 2.0**-40  # a shorter row gets the step of this length
UNDERFLOW = 2.0**-50
_WIDEST_EXPONENT = 400
_SAMPLE = 31


class Screen(NamedTuple):
    panels: Shorts  # (panels, terms, WIDTH, GROUP)
    terms: Singles  # (panels, 2, WIDTH): each row's |r|^2 / 2 and its step, negated
    longest: float  # of the reference rows


def make_screen(reference: Floats, kept: Integers, centre: Floats, scale: float) -> Screen:
    """The rows `kept` (kept,) of `reference` (rows, columns), quantised, WIDTH to a panel."""
    count = -(-len(kept) // WIDTH)
    panels = aligned_zeros((count, -(-len(centre) // GROUP), WIDTH, GROUP), np.int16)
    terms = aligned_zeros((count, 2, WIDTH), np.float32)
    terms[:, 0] = np.inf  # unused places are infinitely far from every query
    longest = _fill_panels(reference, kept, centre, scale, panels, terms)
    return Screen(panels, terms, longest)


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
    row, scratch = np.empty(len(centre)), np.empty(len(centre))
    quantised, longest = np.empty(len(centre), np.int16), 0.0
    for place in range(len(kept)):
        panel, lane = divmod(place, WIDTH)
        normalise(reference[kept[place]], centre, scale, row)
        step, length, rounded = quantise(row, scratch, quantised)
        for column in range(len(centre)):
            panels[panel, column // GROUP, lane, column % GROUP] = quantised[column]
        terms[panel, 0, lane], terms[panel, 1, lane] = rounded / 2, -step
        longest = length if length > longest else longest
    return longest


@subroutine
def normalise(row: Floats, centre: Floats, scale: float, normalised: Floats) -> None:
    """Fill `normalised` with the row, centred, scaled and clipped. All are (columns,)."""
    clip = _LONGEST / math.sqrt(len(row))
    for column in range(len(row)):
        value = (row[column] - centre[column]) * scale
        # Clipping rules out overflow, and can only bring two rows closer together.
        value = value if value < clip else clip
        normalised[column] = value if value > -clip else -clip


@subroutine
def quantise(row: Floats, scratch: Floats, quantised: Shorts) -> tuple[float, float, float]:
    """Fill `quantised`. Returns the row's step, its length, and its squared length once rounded.

    The row is normalised. All arrays are (columns,), though `quantised` may be longer.
    """
    length = math.sqrt(dot(row, row))
    length = length if length > _SHORTEST else _SHORTEST
    step, per_step = length / _STEPS, _STEPS / length
    for column in range(len(row)):
        scratch[column] = np.rint(row[column] * per_step)
        quantised[column] = np.int32(scratch[column])
    return step, length, dot(scratch, scratch) * step * step


@subroutine
def cutoff(
    radius: float, length: float, rounded: float, longest: float, columns: int
) -> np.float32:
    """A reference row whose proxy reaches this is farther from the query than `radius`, scaled.

    `length` and `rounded` are the query's, from `quantise`, and `longest` is the `Screen`'s.
    """
    error = math.sqrt(columns) / 63_000  # rounding moves a row by at most this share of its length
    other = length + radius if length + radius < longest else longest
    size = other * (other + 2 * length)
    near_bound = (radius + error * (length + other)) ** 2 - rounded  # tighter in a small cluster
    far_bound = radius**2 - length**2 + 3 * error * size  # tighter far from all rows
    arithmetic = 2.0**-21 * size + (columns + 8) * 2.0**-50 * (radius + length) ** 2
    bound = (near_bound if near_bound < far_bound else far_bound) / 2 + arithmetic + UNDERFLOW
    return np.float32(bound + 2.0**-23 * abs(bound))  # so that it is rounded up
