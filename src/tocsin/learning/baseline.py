"""What rows are judged against: a scorer, the calibration of its scores, and control charts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tocsin.bank.bank import Bank
from tocsin.calibration.calibration import Calibration
from tocsin.scores.imputation import Imputer
from tocsin.scores.scorer import Scorer
from tocsin.scores.tolerance import Tolerance
from tocsin.support.arrays import Floats
from tocsin.support.stretches import Stretch

# Sizes as in kernels/tally.py: that of a column which is just beyond its limits.
_MOST_OF_A_CONSTANT, _MOST_BLAME = np.array([[3.3], [1.5]]), 1e100
_UNITS_IN_LIMIT = 3  # so that a lesson knows its pattern before a chart signals


@dataclass(frozen=True)
class Baseline:
    scorer: Scorer
    calibration: Calibration
    tolerance: Tolerance | None = None
    bank: Bank | None = None  # none as published, for an own scorer, and without stored rows

    def __post_init__(self) -> None:
        if self.calibration.view_count != self.scorer.view_count:
            raise ValueError("the calibration is of other views")

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes, so copies of a monitor can share it

    @property
    def imputer(self) -> Imputer:
        """Of the rows as they came."""
        return (self.tolerance or self.scorer).imputer

    def tolerated(self, stretch: Stretch) -> Stretch:
        """The rows for the scorer."""
        return stretch if self.tolerance is None else self.tolerance.apply(stretch)

    @cached_property
    def most_blame(self) -> Floats:
        """(2, columns), of a first change and a further one. A constant's every move is huge."""
        low, high = self.imputer.scaling.bounds
        return np.where((low == high) & (self.bank is not None), _MOST_OF_A_CONSTANT, _MOST_BLAME)

    @cached_property
    def lesson_units(self) -> Floats:
        """(4, columns), as in kernels/lessons.py."""
        noise = self.scorer.far_noise
        scaled = noise * self.scorer.departure_scale
        charted = self.bank.residual_limits.min(axis=0) / _UNITS_IN_LIMIT if self.bank else scaled
        charted = np.where(charted < np.inf, charted, scaled)
        return np.array([noise, np.ones(len(noise)), scaled, charted])

    def with_scorer(self, own_scorer: Any) -> Self:
        """A stored baseline with the user's own scorer, which is never stored, put back."""
        rowwise: Any = self.scorer
        return replace(self, scorer=replace(rowwise, measure=rowwise.measure.restored(own_scorer)))
