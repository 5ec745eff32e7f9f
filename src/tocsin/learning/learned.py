"""All that `fit` learns, and so all that a model file holds."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, ClassVar

import numpy as np

from tocsin.kernels.outage_signs import FROZEN
from tocsin.learning.baseline import Baseline
from tocsin.learning.learner import Learner
from tocsin.learning.pace import Pace
from tocsin.learning.preparation import Preparation
from tocsin.learning.settings import Settings
from tocsin.scores.own import Own
from tocsin.scores.scaling import UNKNOWN
from tocsin.support.arrays import Floats, Integers
from tocsin.support.stretches import Stretch, Stretches
from tocsin.tables import Reading
from tocsin.tables.cadence import rounded

# Of a column's first scale. A column that rests for a while must not come to seem constant.
_LEAST_SCALE = 0.5
_LEAST_FROZEN = 20  # the limit of a column that never keeps its value for long


@dataclass(frozen=True)
class Learned:
    kind: ClassVar[str] = "model"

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
    recent_times: Annotated[Integers, "recent"]  # in microseconds
    recent_borders: Annotated[Integers, "borders"]  # the rows among them that begin a stretch
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def own(self) -> Own | None:
        """The user's own scorer, if there is one."""
        method = self.baseline.scorer.method
        return method if isinstance(method, Own) else None

    @property
    def past(self) -> Stretches:
        return Stretch(self.recent, self.recent_times.view("M8[us]")).split(self.recent_borders)

    @cached_property
    def identity(self) -> str:
        """What ties states and event ids to this model, and so must never change for one.

        It rests on the normal scores, on which the data and the method leave their mark, and
        not on the file's bytes, which a later format may lay out otherwise.
        """
        found = self.baseline.calibration
        rule = [self.columns, self.settings.seed, self.settings.adapt, found.alpha, found.threshold]
        arrays = (array.astype("<f8").tobytes() for array in (found.normal, self.normal_range))
        return hashlib.sha256(b"".join([json.dumps(rule).encode(), *arrays])).hexdigest()[:32]

    @cached_property
    def reading_later(self) -> Reading:
        """How to read new data. Single readings are made into rows like those that were learned.

        After a fit on whole rows, a value stands for twice as long as it ever did in those.
        """
        if self.reading.name_columns or self.reading.step or not self.pace:
            return self.reading
        step, frozen = 1e6 * self.pace.step, self.sensor_limits[FROZEN]
        rests = (
            (frozen > _LEAST_FROZEN) & ~self.preparation.counters & (self.preparation.holds == 0)
        )
        ages = np.minimum(frozen // 2, 2 * self.rows) * step
        stale = [f"{self.columns[n]}={rounded(ages[n])}" for n in np.flatnonzero(rests)]
        return replace(self.reading, step=rounded(step), stale=(*stale, *self.reading.stale))

    def learner(self) -> Learner:
        """For refits."""
        scale = self.baseline.scorer.imputer.scaling.scale
        least = np.where(scale == UNKNOWN, 0, _LEAST_SCALE * scale)
        return Learner(self.settings, self.own and self.own.scorer, least)
