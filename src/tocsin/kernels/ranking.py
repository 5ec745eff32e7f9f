"""From a row's scores to one number, and from that to a p-value."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from tocsin.arrays import Floats
from tocsin.kernels.compiling import kernel, subroutine

_GAIN = 0.1  # of each view's running average


class Blend(NamedTuple):
    """How to put several views of a row on one scale. A view is read as asinh(view / unit)."""

    unit: Annotated[Floats, "views"]
    usual: Annotated[Floats, "views 3"]  # low, middle and high end of the normal range
    carry: Annotated[Floats, "views 2"]  # share of the last value, and of the average, that lasts
    knots: Annotated[Floats, "views 6"]
    rarity: Annotated[Floats, "views 6"]  # -log of the share of normal rows above each knot


@subroutine
def _recall(usual: Floats, value: float, memory: Floats) -> tuple[float, float]:
    """The last value and the average that `value` meets. It then joins them in `memory`."""
    # Only normal values are remembered, so a fault beyond them never comes to be expected.
    kept = min(max(value, usual[0]), usual[2]) - usual[1]
    if math.isnan(memory[0]):  # with no past, a value is taken to have stood for long
        memory[:] = kept
    last, average = memory[0], memory[1]
    memory[0], memory[1] = kept, average + _GAIN * (kept - average)
    return last, average


@kernel
def recent(values: Floats, usual: Floats) -> Floats:
    """The (last value, average) that each of one view's values meets."""
    found, memory = np.empty((len(values), 2)), np.zeros(2)
    for row in range(len(values)):
        found[row, 0], found[row, 1] = _recall(usual, values[row], memory)
    return found


@kernel
def blend_views(blend: Blend, views: Floats, memory: Floats) -> Floats:
    """The rarity of each row's rarest view, beyond what the rows before it foretold."""
    blended = np.empty(len(views))
    for row in range(len(views)):
        rarest = np.nan
        for view in range(views.shape[1]):
            if math.isnan(views[row, view]):
                continue
            value = math.asinh(views[row, view] / blend.unit[view])
            carry, knots, levels = blend.carry[view], blend.knots[view], blend.rarity[view]
            last, average = _recall(blend.usual[view], value, memory[view])
            news = value - carry[0] * last - carry[1] * average
            left = 0
            while left < len(knots) - 2 and news > knots[left + 1]:
                left += 1
            slope = (levels[left + 1] - levels[left]) / (knots[left + 1] - knots[left])
            rarity = levels[left] + slope * (news - knots[left])
            if not rarity <= rarest:
                rarest = rarity
        blended[row] = rarest
    return blended


@kernel
def p_values(normal: Floats, scores: Floats, paper: bool) -> Floats:
    """Rank scores among the sorted normal ones."""
    found = np.empty(len(scores))
    for row in range(len(scores)):
        score, low, high = scores[row], 0, len(normal)
        while low < high:
            middle = (low + high) // 2
            if normal[middle] < score or (paper and normal[middle] == score):
                low = middle + 1
            else:
                high = middle
        above = len(normal) - low
        share = max(above, 1) / len(normal) if paper else (above + 1) / (len(normal) + 1)
        found[row] = np.nan if math.isnan(score) else share
    return found
