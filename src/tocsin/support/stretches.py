"""Normal data as a list of stretches: runs of rows that follow one another without a break."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from tocsin.support.arrays import Flags, Floats, Integers

Stretches = list[Floats]

PIECE = 100  # rows that stay together when data is thinned, so that forecasts have a past


def runs(flags: Flags) -> list[tuple[int, int]]:
    """Start and stop of each run of true flags.

    >>> runs(np.array([True, False, True, True]))
    [(0, 1), (2, 4)]
    """
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def select(stretches: Stretches, chosen: Flags) -> Stretches:
    """The chosen rows, given a flag for each row of all the stretches."""
    borders = np.cumsum([0, *map(len, stretches)])
    return [
        stretch[start:stop]
        for stretch, (first, last) in zip(stretches, pairwise(borders), strict=True)
        for start, stop in runs(chosen[first:last])
    ]


def thin(stretches: Stretches, most: int) -> Stretches:
    """About `most` rows at the most, in pieces from all over."""
    count = length(stretches)
    return select(stretches, is_kept(np.arange(count), min(1, most / count)))


def is_kept(numbers: Integers, share: float) -> Flags:
    """Which of these rows remain when this share is kept, in evenly spread pieces."""
    piece = numbers // PIECE
    kept: Flags = np.ceil((piece + 1) * share) > np.ceil(piece * share)
    return kept


def length(stretches: Iterable[Floats]) -> int:
    return sum(map(len, stretches))
