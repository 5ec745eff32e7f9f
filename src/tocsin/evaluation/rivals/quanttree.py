"""`quanttree`: Pearson's test of a window's counts in equally likely bins."""

from typing import NamedTuple

import numpy as np

from tocsin.evaluation.detector import Tracer
from tocsin.kernels.scoring.rivals import chi_squares
from tocsin.learning.settings import whole
from tocsin.support.arrays import Flags, Floats, Integers


class Cut(NamedTuple):
    """Takes the low (sign 1) or the high (sign -1) end of one column."""

    column: int
    sign: int
    limit: float

    def takes(self, rows: Floats) -> Flags:
        return self.sign * rows[:, self.column] <= self.limit


class QuantTree:
    """Each cut makes a bin of one end of what the cuts before it left. The last bin is the rest."""

    def __init__(self, normal: Floats, seed: int, bins: int = 16, window: int = 256) -> None:
        bins, self.window = whole("bins", bins, least=2), whole("window", window, least=1)
        rng, left = np.random.default_rng(seed), normal
        self.cuts: list[Cut] = []
        for to_go in range(bins, 1, -1):
            if (cut := _cut(left, max(1, round(len(left) / to_go)), rng)) is None:
                break
            self.cuts.append(cut)
            left = left[~cut.takes(left)]
        # Tied values can make bins unequal, or fewer, so the shares are counted and not assumed.
        self._expected = self.window * np.bincount(self._bins(normal)) / len(normal)
        self.rest = float(len(self.cuts))  # the mean of chi-squared

    def start(self) -> Tracer:
        # The window begins as if full of the first bin, which real rows then push out.
        held, counts = np.zeros(self.window, np.int64), np.zeros(len(self._expected))
        counts[0] = self.window

        def advance(rows: Floats) -> Floats:
            queue = np.concatenate([held, self._bins(rows)])
            held[:] = queue[-self.window :]
            return chi_squares(queue[self.window :], queue, counts, self._expected)

        return advance

    def _bins(self, rows: Floats) -> Integers:
        taken = [*(cut.takes(rows) for cut in self.cuts), np.ones(len(rows), bool)]
        bins: Integers = np.argmax(taken, axis=0)
        return bins


def _cut(rows: Floats, count: int, rng: np.random.Generator) -> Cut | None:
    """A random cut that takes `count` rows, or as few more as ties allow, but never all."""
    best, fewest = None, len(rows)
    for choice in rng.permutation(2 * rows.shape[1]).tolist():
        column, sign = choice // 2, 1 if choice % 2 else -1
        cut = Cut(column, sign, np.partition(sign * rows[:, column], count - 1)[count - 1])
        if (taken := int(cut.takes(rows).sum())) < fewest:
            best, fewest = cut, taken
        if taken == count:
            break
    return best
