"""`direction` and `least_change`: departures that the user does not care about.

Before a row is scored, each value is moved towards what the others suggest, as far as its leeway
goes. The normal rows are treated alike, so every method is calibrated on what is left.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.preparing.tolerance import Constants, move_within
from tocsin.scores.imputation import Imputer
from tocsin.scores.resolution import resolution
from tocsin.scores.scaling import Scaling
from tocsin.support.arrays import Floats
from tocsin.support.stretches import Stretch

_STEPS = 3  # standard deviations of a forecast error that a least change is worth, at the most


@dataclass(frozen=True)
class Leeway:
    sides: Annotated[Floats, "columns"]  # 1 where only a rise counts, -1 a fall, and else 0
    amounts: Annotated[Floats, "columns"]
    shares: Annotated[Floats, "columns"]  # of the expected value


@dataclass(frozen=True)
class Tolerance:
    leeway: Leeway
    imputer: Imputer  # of the rows as they came

    @classmethod
    def fit(cls, rows: Floats, leeway: Leeway, least_scale: Floats | None) -> Self:
        least = resolution(rows)
        least = least if least_scale is None else np.maximum(least, least_scale)
        return cls(leeway, Imputer.fit(rows, Scaling.fit(rows, least)))

    def apply(self, stretch: Stretch) -> Stretch:
        return Stretch(move_within(self._constants, stretch.values), stretch.times)

    @cached_property
    def least_move(self) -> Floats:
        """A column whose noise is all taken away must not seem constant, and its next move huge."""
        return np.minimum(self._noise, self._usual / 2)

    @cached_property
    def least_step(self) -> Floats:
        """One that wanders beyond its leeway shows a small change as a large forecast error."""
        return np.where(_STEPS * self._noise > self._usual, self._usual / _STEPS, 0.0)

    @cached_property
    def _noise(self) -> Floats:
        """What the other columns leave unknown of each."""
        return self.imputer.scaling.scale * np.sqrt(self.imputer.variance)

    @cached_property
    def _usual(self) -> Floats:
        usual: Floats = self.leeway.amounts + self.leeway.shares * abs(self.imputer.scaling.centre)
        return usual

    @cached_property
    def _constants(self) -> Constants:
        leeway, scaling, whitening = self.leeway, self.imputer.scaling, self.imputer.whitening
        unit = scaling.scale * whitening.scale * whitening.spread
        bounds = scaling.centre + scaling.scale * scaling.bounds
        units = np.array([scaling.centre, scaling.scale, unit, whitening.pivot**2, *bounds])
        loadings = np.ascontiguousarray(whitening.factors.T)
        return np.array([leeway.sides, leeway.amounts, leeway.shares]), units, loadings
