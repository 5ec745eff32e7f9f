"""A line of any length in a bounded number of points, with every peak and trough at its row."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tocsin.support.arrays import Flags, Floats, Times
from tocsin.support.times import NAT

Points = NDArray[np.void]  # records in row order, with at least a row, a time and a value


def make_points(first_row: int, times: Times | None, value: Floats, **more: NDArray[Any]) -> Points:
    """Consecutive rows as points. Rows without times get NaT."""
    fields = [("row", "i8"), ("time", "M8[us]"), ("value", "f8")]
    points = np.empty(len(value), fields + [(name, more[name].dtype.str) for name in more])
    points["row"] = first_row + np.arange(len(value))
    points["time"] = NAT if times is None else times
    for name, column in {"value": value, **more}.items():
        points[name] = column
    return points


def bucket_width(rows: int, buckets: int) -> int:
    """The least power of two that fits the rows into the buckets.

    Wider buckets are then unions of narrower ones, so a summary can be coarsened as a stream
    grows, and comes out the same however the stream was cut.

    >>> bucket_width(100, 100), bucket_width(101, 100), bucket_width(1000, 100)
    (1, 2, 16)
    """
    return 1 << (max(rows - 1, 0) // buckets).bit_length()


class Outline:
    """Keeps the lowest and highest point of each bucket, both ends, and all the rows in `exact`."""

    def __init__(self, buckets: int, exact: range = range(0)) -> None:
        self._buckets, self._exact = buckets, exact
        self._parts: list[Points] = []
        self._fresh = 0  # points since the last thinning

    def add(self, points: Points) -> None:
        self._parts.append(points)
        self._fresh += len(points)
        if self._fresh > self._buckets or len(self._parts) > 100:
            self.points()

    def points(self) -> Points:
        points = np.concatenate(self._parts)
        self._parts, self._fresh = [points[self._chosen(points)] if len(points) else points], 0
        return self._parts[0]

    def _chosen(self, points: Points) -> Flags:
        rows, values = points["row"], points["value"]
        bucket = (rows - rows[0]) // bucket_width(int(rows[-1] - rows[0]) + 1, self._buckets)
        starts = np.flatnonzero(np.diff(bucket, prepend=-1))
        sizes = np.diff(starts, append=len(rows))
        chosen: Flags = (rows >= self._exact.start) & (rows < self._exact.stop)
        chosen[[0, -1]] = True
        for extreme in (np.fmin, np.fmax):
            best = np.repeat(extreme.reduceat(values, starts), sizes)
            # A bucket with no values keeps a NaN, where the line then breaks.
            hits = np.flatnonzero((values == best) | np.isnan(best))
            chosen[hits[np.searchsorted(hits, starts)]] = True
        return chosen
