"""All that `fit` learns, and so all that a model file holds."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from tocsin.arrays import Floats, Integers
from tocsin.baseline import Baseline, Learner
from tocsin.clock import Pace
from tocsin.preparation import Preparation
from tocsin.scores.own import Own
from tocsin.scores.scaling import UNKNOWN
from tocsin.settings import Settings
from tocsin.tables import Reading

# Of a column's first scale. A column that rests for a while must not come to seem constant.
_LEAST_SCALE = 0.5


@dataclass(frozen=True)
class Learned:
    columns: tuple[str, ...]
    named: bool
    reading: Reading
    settings: Settings
    rows: int
    pace: Pace | None
    preparation: Preparation
    baseline: Baseline
    normal_range: Annotated[Floats, "2 columns"]
    sensor_limits: Annotated[Integers, "3 columns"]
    recent: Annotated[Floats, "recent columns"]  # the last normal rows, where `adapt` starts from
    recent_borders: Annotated[Integers, "borders"]  # the rows among them that begin a stretch
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def own(self) -> Own | None:
        """The user's own scorer, if there is one."""
        measure: Any = getattr(self.baseline.scorer, "measure", None)
        return measure if isinstance(measure, Own) else None

    def learner(self) -> Learner:
        """For refits."""
        scale = self.baseline.scorer.filler.scaling.scale
        least = np.where(scale == UNKNOWN, 0, _LEAST_SCALE * scale)
        return Learner(self.settings, self.own and self.own.scorer, least)
