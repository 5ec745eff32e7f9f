"""What rows are judged against: a scorer, and the calibration of its scores."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tocsin.calibration.calibration import Calibration
from tocsin.scores.imputation import Imputer
from tocsin.scores.scorer import Scorer
from tocsin.scores.tolerance import Tolerance
from tocsin.support.arrays import Floats
from tocsin.support.stretches import Stretch

_CONSTANT = 8.0  # standard deviations


@dataclass(frozen=True)
class Baseline:
    scorer: Scorer
    calibration: Calibration
    tolerance: Tolerance | None = None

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
    def blames_by_size(self) -> bool:
        """Or else by squashed residuals: as published, for an own scorer, and in format 1."""
        return self.calibration.jumps is not None

    @cached_property
    def most_deviation(self) -> Floats:
        """(columns,), for blame. Any move of a constant is huge, whatever its cause."""
        low, high = self.imputer.scaling.bounds
        return np.where((low == high) & self.blames_by_size, _CONSTANT, np.inf)

    @cached_property
    def lesson_units(self) -> Floats:
        """(2, columns), of the departures and the errors in a lesson."""
        noise = self.scorer.far_noise
        return np.array([noise, np.ones(len(noise))])

    def is_gross(self, row: Floats) -> bool:
        """Whether a column that varies lies beyond its bounds by half their width."""
        scaling = self.imputer.scaling
        (low, high), (scaled,) = scaling.bounds, scaling.apply(row[None])
        return bool((abs(scaled - (low + high) / 2) > high - low)[low < high].any())

    def with_scorer(self, own_scorer: Any) -> Self:
        """A stored baseline with the user's own scorer, which is never stored, put back."""
        rowwise: Any = self.scorer
        return replace(self, scorer=replace(rowwise, measure=rowwise.measure.restored(own_scorer)))
