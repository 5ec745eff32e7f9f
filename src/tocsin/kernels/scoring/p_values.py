"""From a row's scores to one number, and from that to a p-value."""

import math

import numpy as np
from numpy.typing import NDArray

from tocsin.kernels.alarms.cusum import evidence_of
from tocsin.kernels.compiling import kernel, lean_kernel, subroutine
from tocsin.kernels.figures import EVIDENCE, P_VALUE, SCORE, TAUGHT
from tocsin.support.arrays import Floats

_GAIN = 0.1  # of each view's running average
_TURNS = 64  # rows whose bisections take turns
KNOTS = 6

# How one view is put on the common scale. `Blend` explains the fields.
VIEW = np.dtype(
    [("unit", "f8"), ("usual", "f8", 3), ("carry", "f8", 2), ("knots", "f8", KNOTS),
     ("rarity", "f8", KNOTS)],
    align=True,
)  # fmt: skip
Blender = NDArray[np.void]  # (views,) of VIEW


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


@lean_kernel
def rank_views(
    blend: Blender,
    normal: Floats,
    rule: tuple[float, float],
    views: Floats,
    memory: Floats,
    figures: Floats,
) -> None:
    """Begin the `figures` (FIGURES, m) of `views` (m, views), up to their evidence.

    `normal` holds the sorted normal scores, and `rule` is alpha and the most evidence of one row.
    With an empty `blend` this is the published procedure.
    """
    (alpha, cap), scores, paper = rule, figures[SCORE], len(blend) == 0
    if not paper:
        blend_views(blend, views, memory, scores)
        rank_scores(normal, scores, paper, figures[P_VALUE])
    if views.shape[1] == 1:  # a lone view is its own score
        for row in range(len(views)):
            scores[row] = views[row, 0]
    if paper:
        rank_scores(normal, scores, paper, figures[P_VALUE])
    for row in range(len(views)):
        figures[EVIDENCE, row] = evidence_of(figures[P_VALUE, row], alpha, cap)
        figures[TAUGHT, row] = 0.0


@lean_kernel
def blend_views(blend: Blender, views: Floats, memory: Floats, blended: Floats) -> None:
    """Fill `blended` (m,) with the rarity of each row's rarest view, beyond what the past foretold.

    `views` are (m, views), and `memory` (views, 2) holds each one's last value and average.
    """
    for row in range(len(views)):
        rarest = np.nan
        for view in range(views.shape[1]):
            if math.isnan(views[row, view]):
                continue
            own = blend[view]
            carry, knots, levels = own["carry"], own["knots"], own["rarity"]
            value = math.asinh(views[row, view] / own["unit"])
            last, average = _recall(own["usual"], value, memory[view])
            innovation = value - carry[0] * last - carry[1] * average
            left = 0
            for knot in range(1, len(knots) - 1):
                left += innovation > knots[knot]
            slope = (levels[left + 1] - levels[left]) / (knots[left + 1] - knots[left])
            rarity = levels[left] + slope * (innovation - knots[left])
            if not rarity <= rarest:
                rarest = rarity
        blended[row] = rarest


@lean_kernel
def rank_scores(normal: Floats, scores: Floats, paper: bool, p_values: Floats) -> None:
    """Fill in the p-values of scores among the sorted normal ones."""
    # A bisection in which the rows take turns, because each step must wait for the same row's last.
    for start in range(0, len(scores), _TURNS):
        own, below = scores[start : start + _TURNS], p_values[start : start + _TURNS]
        below[:] = 0
        size = len(normal)
        while size > 0:
            half = (size + 1) // 2
            for row in range(len(own)):
                other = normal[int(below[row]) + half - 1]
                below[row] += half * ((other < own[row]) | (paper & (other == own[row])))
            size -= half
    for row in range(len(scores)):
        above = len(normal) - p_values[row]
        share = max(above, 1.0) / len(normal) if paper else (above + 1) / (len(normal) + 1)
        p_values[row] = np.nan if math.isnan(scores[row]) else share
