"""How far each column lay from normal, in a bounded number of buckets of rows."""

import numpy as np

from tocsin.charts.outline import bucket_width
from tocsin.scores.scaling import UNKNOWN, Scaling
from tocsin.support.arrays import Floats

FURTHEST = 999.0  # standard deviations; a constant column that moves lies infinitely far
_CELLS = 240_000
_FEWEST_BUCKETS, _MOST_BUCKETS = 200, 1024
_BLOCK_CELLS = 2**18  # at a time, so that a large chunk is not copied whole

_SUM, _COUNT, _LOW, _HIGH = range(4)
_MERGES = (np.add, np.add, np.fmin, np.fmax)
_BLANK = np.array([0, 0, np.nan, np.nan])[:, None, None]


class Heat:
    """Distances are in standard deviations of the normal data, from its mean."""

    def __init__(self, scaling: Scaling) -> None:
        self._centre = scaling.centre
        self._scale = np.where(scaling.scale == UNKNOWN, np.nan, scaling.scale)
        columns = len(self._centre)
        self._buckets = 2 * (min(max(_CELLS // columns, _FEWEST_BUCKETS), _MOST_BUCKETS) // 2)
        self._cells = np.tile(_BLANK, (1, self._buckets, columns))
        self.rows, self.width = 0, 1

    def add(self, values: Floats) -> None:
        while self.width < bucket_width(self.rows + len(values), self._buckets):
            self._widen()
        size = _BLOCK_CELLS // values.shape[1] + 1
        for start in range(0, len(values), size):
            self._add_block(values[start : start + size])

    def means(self) -> Floats:
        """Of shape (columns, buckets), and NaN where there was no value."""
        cells = self._used()
        means: Floats = cells[_SUM] / np.where(cells[_COUNT], cells[_COUNT], np.nan)
        return means.T

    def peaks(self) -> Floats:
        """The same, for the value that lay furthest out."""
        cells = self._used()
        peaks: Floats = np.where(cells[_HIGH] >= -cells[_LOW], cells[_HIGH], cells[_LOW])
        return peaks.T

    def _used(self) -> Floats:
        return self._cells[:, : -(-self.rows // self.width)]

    def _widen(self) -> None:
        half = self._buckets // 2
        for merge, cells in zip(_MERGES, self._cells, strict=True):
            cells[:half] = merge(cells[::2], cells[1::2])
        self._cells[:, half:] = _BLANK
        self.width *= 2

    def _add_block(self, values: Floats) -> None:
        with np.errstate(over="ignore"):
            distances = np.clip((values - self._centre) / self._scale, -FURTHEST, FURTHEST)
        distances[np.isinf(values)] = np.nan
        present = ~np.isnan(distances)
        bucket = (self.rows + np.arange(len(values))) // self.width
        starts = np.flatnonzero(np.diff(bucket, prepend=-1))
        touched = self._cells[:, bucket[0] : bucket[-1] + 1]
        terms = (np.where(present, distances, 0), present.astype(float), distances, distances)
        for merge, cells, term in zip(_MERGES, touched, terms, strict=True):
            merge(cells, merge.reduceat(term, starts), out=cells)
        self.rows += len(values)
