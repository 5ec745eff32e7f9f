"""How high a control chart climbs on normal rows, and how often."""

import math

import numpy as np

from tocsin.support.arrays import Floats

_TOP = 10  # peaks, whose spread gives the slope of the tail


class Peaks:
    """The highest values of blocks of rows, since neighbours would make but one alarm.

    Beyond the highest, the tail is exponential. Give logarithms where it may be heavier.
    """

    def __init__(self, values: Floats, block: int) -> None:
        self._rows = len(values)
        block = max(1, min(block, len(values) // _TOP))
        self._peaks = np.sort(np.maximum.reduceat(values, np.arange(0, len(values), block)))[::-1]
        top = self._peaks[: _TOP + 1]
        self.slope = max(float(np.mean(top[:-1] - top[-1])), 1e-9)

    def limit(self, period: float) -> float:
        """The height that is passed once in so many rows."""
        if (alarms := self._rows / period) < 1:
            return float(self._peaks[0] - self.slope * math.log(alarms))
        return float(np.interp(alarms, np.arange(1, len(self._peaks) + 1), self._peaks))

    def rate(self, limit: float) -> float:
        """How often, for each row, this height is passed."""
        beyond = math.exp(min(self._peaks[0] - limit, 0) / self.slope)
        return max(float(np.sum(self._peaks > limit)), beyond) / self._rows
