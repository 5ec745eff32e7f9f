"""A signal's expected value and its band, as lines to draw."""

from typing import NamedTuple

import numpy as np

from tocsin.support.arrays import Floats, Integers

_LARGEST = 1e300  # Plotly drops larger numbers
_OPEN = 0.1  # of a chart's height: how far beyond all else a side without a limit is drawn


class Line(NamedTuple):
    points: Integers  # by their place in the signal
    heights: Floats


class Drawing(NamedTuple):
    """The lists have a line for each stretch that was judged."""

    observed: Floats
    expected: list[Line]
    outlines: list[Line]  # along the low side, and back along the high one


def draw(lines: Floats) -> Drawing:
    """`lines` (4, points) are observed, expected, low and high.

    >>> draw(np.array([[5, 5, 9.0], [5, 5, 5], [4, 4, 4], [np.inf] * 3])).outlines
    [Line(points=array([0, 2, 2, 0]), heights=array([4. , 4. , 9.5, 9.5]))]
    """
    known = np.clip(lines[np.isfinite(lines)], -_LARGEST, _LARGEST)
    bottom, top = (known.min(), known.max()) if len(known) else (0.0, 0.0)
    room = _OPEN * (top - bottom)
    observed, expected, low, high = np.clip(lines, bottom - room, top + room)
    drawing = Drawing(np.clip(observed, bottom, top), [], [])
    judged = np.flatnonzero(~np.isnan(expected + low + high))
    for run in filter(len, np.split(judged, np.flatnonzero(np.diff(judged) > 1) + 1)):
        there, back = _corners(run, low), _corners(run, high)[::-1]
        drawing.expected.append(Line(own := _corners(run, expected), expected[own]))
        drawing.outlines.append(Line(np.append(there, back), np.append(low[there], high[back])))
    return drawing


def _corners(run: Integers, heights: Floats) -> Integers:
    """Without the points inside a level stretch."""
    moves = np.pad(np.diff(heights[run]) != 0, 1, constant_values=True)
    corners: Integers = run[moves[:-1] | moves[1:]]
    return corners
