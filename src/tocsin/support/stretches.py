"""Rows as a list of stretches: runs of rows that follow one another without a break."""

from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeVar

import numpy as np

from tocsin.support.arrays import Flags, Floats, Integers, Times
from tocsin.support.times import NAT

PIECE = 100  # rows that stay together when data is thinned, so that forecasts have a past


@dataclass(slots=True)  # one is made for every row, and a frozen one takes four times as long
class Stretch:
    """Consecutive rows with their times. A slice keeps the two together."""

    values: Floats  # (rows, columns), with NaN for gaps
    times: Times | None = None  # (rows,), in microseconds, with NaT for gaps

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> "Stretch":
        return Stretch(self.values[rows], None if self.times is None else self.times[rows])

    def split(self, borders: Iterable[int]) -> "list[Stretch]":
        """Cut before each of these rows."""
        return [self[start:stop] for start, stop in pairwise([0, *borders, len(self)])]


Stretches = list[Stretch]
Rows = TypeVar("Rows", Stretch, Floats)


def values_of(stretches: Stretches) -> Floats:
    """All the rows, (rows, columns). For a lone stretch this is no copy."""
    parts = [stretch.values for stretch in stretches]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def times_of(stretches: Stretches) -> Times:
    """All the times, (rows,), with NaT where a row has none."""
    return np.concatenate(
        [np.full(len(part), NAT) if part.times is None else part.times for part in stretches]
    )


def borders_of(stretches: Stretches) -> Integers:
    """The rows, among all, that begin a stretch other than the first."""
    return np.cumsum([len(stretch) for stretch in stretches], dtype=np.int64)[:-1]


def runs(flags: Flags) -> list[tuple[int, int]]:
    """Start and stop of each run of true flags.

    >>> runs(np.array([True, False, True, True]))
    [(0, 1), (2, 4)]
    """
    if (count := np.count_nonzero(flags)) in (0, len(flags)):  # as for most of many short units
        return [(0, len(flags))] if count else []
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def select(stretches: Sequence[Rows], chosen: Flags) -> list[Rows]:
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


def length(stretches: Iterable[Sized]) -> int:
    return sum(map(len, stretches))
