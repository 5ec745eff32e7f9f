"""What a term is fitted for: the level of a column, or its spread.

Both go by Laplace's distribution, in which a few wild values weigh little.
"""

from abc import ABC, abstractmethod

import numpy as np

from tocsin.support.arrays import Floats
from tocsin.support.columns import column_means

_TINY = 1e-300


class Aim(ABC):
    neutral: float  # the term's value where it has no effect
    lowest: float
    least_gain: float  # in log-likelihood a row

    @abstractmethod
    def typical(self, target: Floats) -> Floats:
        """Over the first axis, leaving out NaN."""

    @abstractmethod
    def loss(self, target: Floats, fitted: Floats) -> Floats: ...

    @abstractmethod
    def gain(self, target: Floats, fitted: Floats) -> Floats:
        """For each column, over doing without the term."""


class _Level(Aim):
    """Its target is the values about their median."""

    neutral, lowest, least_gain = 0.0, -np.inf, 0.03

    def typical(self, target: Floats) -> Floats:
        ordered, last = np.sort(target, axis=0), np.sum(~np.isnan(target), axis=0) - 1
        middle = np.maximum([last // 2, (last + 1) // 2], 0)
        median: Floats = np.take_along_axis(ordered, middle, 0).mean(axis=0)
        return median

    def loss(self, target: Floats, fitted: Floats) -> Floats:
        return abs(target - fitted)

    def gain(self, target: Floats, fitted: Floats) -> Floats:
        without, within = column_means(abs(target)), column_means(self.loss(target, fitted))
        return np.log(without + _TINY) - np.log(within + _TINY)


class _Spread(Aim):
    """Its target is the sizes of what is left, over their mean."""

    neutral, least_gain = 1.0, 0.02
    lowest = 0.3  # or hours of perfect rest would make any stir a fault

    def typical(self, target: Floats) -> Floats:
        # Half a value of 1 more, so that a few small ones by chance do not make it far too tight.
        counts = np.sum(~np.isnan(target), axis=0)
        mean = (np.nansum(target, axis=0) + 0.5) / (counts + 0.5)
        return np.where(counts > 0, np.maximum(mean, self.lowest), np.nan)

    def loss(self, target: Floats, fitted: Floats) -> Floats:
        return np.log(fitted) + target / fitted

    def gain(self, target: Floats, fitted: Floats) -> Floats:
        return np.where(
            column_means(target) > 0, column_means(target - self.loss(target, fitted)), 0
        )


LEVEL, SPREAD = _Level(), _Spread()
