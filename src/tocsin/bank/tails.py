"""How high a chart climbs on normal rows, and how often."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from tocsin.support.arrays import Floats, Singles

_PEAKS = 10  # whose spread gives the slope of the tail
STEEPEST = 0.5  # that of the heaviest tail with a variance
FLATTEST = 0.07  # a Gaussian's. A smooth signal's peaks are all alike, but it outgrows them too.
MOST_GROWTH = 5.0  # times the highest peak; what is larger is reported at any period


@dataclass(frozen=True)
class Peaks:
    """The highest value of each block of rows, since neighbours would make but one alarm."""

    heights: Floats  # (blocks, columns), highest first
    rows: int

    @classmethod
    def of(cls, values: Singles | Floats, block: int, least: Floats | float = 1.0) -> Self:
        """Of `values` (rows, columns). Peaks under `least` count as that."""
        block = max(1, min(block, len(values) // (2 * _PEAKS)))
        peaks = np.fmax.reduceat(values, np.arange(0, len(values), block))
        return cls(-np.sort(-np.fmax(peaks, least).astype(float), axis=0), len(values))

    def level(
        self,
        period: float,
        rank: int = 1,
        flattest: float = FLATTEST,
        most: float = MOST_GROWTH,
        steepest: Floats | float = STEEPEST,
    ) -> Floats:
        """The height (columns,) that is passed once in `period` rows, by a Pareto tail.

        It extrapolates from the peak of that `rank`, or from a lower one if the period is short.
        The slope comes from a median, which one wild peak does not move.
        """
        rank = min(max(rank, int(self.rows / period)), len(self.heights))
        logs = np.log(self.heights[: rank + _PEAKS])
        slopes = np.clip(np.median(logs[:-1] - logs[-1], axis=0) / math.log(2), flattest, steepest)
        rarer = max(math.log(period) + math.log(rank / self.rows), 0.0)
        level: Floats = np.exp(logs[rank - 1] + np.minimum(slopes * rarer, math.log(most)))
        return level
