"""Float32 stand-ins for rows, whose products prove that most reference rows are too far.

With q a query and r a reference row, both centred, scaled and clipped, the product of their
stand-ins is at most |r|^2 / 2 - q.r + _UNDERFLOW, however it rounds. docs/search.md has the proof,
on which every constant here rests.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tocsin.arrays import Floats, Integers
from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.vectors import WIDTH

Singles = NDArray[np.float32]

EXTRA_TERMS = 2  # a stand-in's first two numbers carry the norm and the rounding allowance

_CLIP = 2.0**40
_UNDERFLOW = 2.0**-50
_WIDEST_EXPONENT = 400
_SAMPLE = 31
_CACHE_LINE = 64


def centre_and_scale(reference: Floats, kept: Integers) -> tuple[Floats, float]:
    """What brings the bulk of the rows to about unit size. It affects speed, never the result."""
    sample = reference[kept[np.linspace(0, len(kept) - 1, _SAMPLE, dtype=np.int64)]]
    centre = np.sort(sample, axis=0)[_SAMPLE // 2].copy()
    with np.errstate(over="ignore"):
        sizes = np.sort(np.abs(sample - centre).max(axis=1))
    sizes = sizes[sizes > 0]
    exponent = math.frexp(sizes[len(sizes) // 2])[1] if len(sizes) else 0
    return centre, 2.0 ** -min(max(exponent, -_WIDEST_EXPONENT), _WIDEST_EXPONENT)


def reference_panels(reference: Floats, kept: Integers, centre: Floats, scale: float) -> Singles:
    """Stand-ins for the kept rows, WIDTH to a panel: (panels, EXTRA_TERMS + columns, WIDTH)."""
    shape = (-(-len(kept) // WIDTH), EXTRA_TERMS + len(centre), WIDTH)
    memory = np.empty(4 * math.prod(shape) + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE  # a vector that straddles two lines loads slowly
    panels = memory[start : start - _CACHE_LINE].view(np.float32).reshape(shape)
    panels[-1] = 0
    panels[-1, 0] = np.inf  # unused places are infinitely far from every query
    _fill_panels(reference, kept, centre, scale, panels)
    return panels


@kernel
def _fill_panels(
    reference: Floats, kept: Integers, centre: Floats, scale: float, panels: Singles
) -> None:
    allowance = (len(centre) + 8) * 2.0**-23
    for place in range(len(kept)):
        stand_in = panels[place // WIDTH, :, place % WIDTH]
        squared_norm = _shrink(reference[kept[place]], centre, -scale, stand_in)
        stand_in[0] = (1 - allowance) * squared_norm / 2
        stand_in[1] = -allowance * math.sqrt(squared_norm)


@subroutine
def fill_query(row: Floats, centre: Floats, scale: float, stand_in: Singles) -> float:
    """Write a query's stand-in, and return its squared norm for `cutoff`."""
    squared_norm = _shrink(row, centre, scale, stand_in)
    stand_in[0] = 1
    stand_in[1] = math.sqrt(squared_norm)
    return squared_norm


@subroutine
def cutoff(distance: float, squared_norm: float, scale: float, columns: int) -> float:
    """A reference row whose product reaches this is farther from the query than `distance`."""
    allowance = (columns + 8) * 2.0**-50
    reach = scale * distance
    return ((1 + allowance) * reach * reach - (1 - allowance) * squared_norm) / 2 + 2 * _UNDERFLOW


@subroutine
def _shrink(row: Floats, centre: Floats, scale: float, stand_in: Singles) -> float:
    squared_norm = 0.0
    for column in range(len(row)):
        value = (row[column] - centre[column]) * scale
        # Clipping rules out overflow, and can only bring two rows closer together.
        value = value if value < _CLIP else _CLIP
        value = value if value > -_CLIP else -_CLIP
        stand_in[EXTRA_TERMS + column] = value
        squared_norm += value * value
    return squared_norm
