"""What rows are judged against: a scorer, and the calibration of its scores."""

from dataclasses import dataclass, replace
from typing import Any, Self

from tocsin.calibration.calibration import Calibration
from tocsin.scores.scorer import Scorer


@dataclass(frozen=True)
class Baseline:
    scorer: Scorer
    calibration: Calibration

    def __post_init__(self) -> None:
        if self.calibration.view_count != self.scorer.view_count:
            raise ValueError("the calibration is of other views")

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes, so copies of a monitor can share it

    def with_scorer(self, own_scorer: Any) -> Self:
        """A stored baseline with the user's own scorer, which is never stored, put back."""
        rowwise: Any = self.scorer
        return replace(self, scorer=replace(rowwise, measure=rowwise.measure.restored(own_scorer)))
