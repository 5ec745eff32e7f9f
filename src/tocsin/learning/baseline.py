"""What rows are judged against: a scorer, and the calibration of its scores."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tocsin.calibration.calibration import Calibration
from tocsin.scores.scorer import Scorer
from tocsin.support.arrays import Floats

_CONSTANT = 8.0  # standard deviations


@dataclass(frozen=True)
class Baseline:
    scorer: Scorer
    calibration: Calibration

    def __post_init__(self) -> None:
        if self.calibration.view_count != self.scorer.view_count:
            raise ValueError("the calibration is of other views")

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes, so copies of a monitor can share it

    @property
    def blames_by_size(self) -> bool:
        """Or else by squashed residuals: as published, for an own scorer, and in format 1."""
        return self.calibration.jumps is not None

    @cached_property
    def most_deviation(self) -> Floats:
        """(columns,), for blame. Any move of a constant is huge, whatever its cause."""
        low, high = self.scorer.imputer.scaling.bounds
        return np.where((low == high) & self.blames_by_size, _CONSTANT, np.inf)

    def is_gross(self, row: Floats) -> bool:
        """Whether a column that varies lies beyond its bounds by half their width."""
        scaling = self.scorer.imputer.scaling
        (low, high), (scaled,) = scaling.bounds, scaling.apply(row[None])
        return bool((abs(scaled - (low + high) / 2) > high - low)[low < high].any())

    def with_scorer(self, own_scorer: Any) -> Self:
        """A stored baseline with the user's own scorer, which is never stored, put back."""
        rowwise: Any = self.scorer
        return replace(self, scorer=replace(rowwise, measure=rowwise.measure.restored(own_scorer)))
