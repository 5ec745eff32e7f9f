"""What rows are judged against: a scorer, the calibration of its scores, and control charts."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tocsin.bank.bank import Bank
from tocsin.calibration.calibration import Calibration
from tocsin.kernels.alarms.tally import AT_LIMIT
from tocsin.scores.imputation import Imputer
from tocsin.scores.scorer import Scorer
from tocsin.scores.tolerance import Tolerance
from tocsin.support.arrays import Floats
from tocsin.support.columns import column_means
from tocsin.support.stretches import Stretch, Stretches, values_of

# Sizes as in kernels/alarms/tally.py: that of a column which is just beyond its limits.
_MOST_OF_A_CONSTANT, _MOST_BLAME = np.array([[AT_LIMIT], [1.5]]), 1e100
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
        """(4, columns), as in kernels/scoring/lessons.py."""
        noise = self.scorer.far_noise
        scaled = noise * self.scorer.departure_scale
        charted = self.bank.residual_limits.min(axis=0) / _UNITS_IN_LIMIT if self.bank else scaled
        charted = np.where(charted < np.inf, charted, scaled)
        return np.array([noise, np.ones(len(noise)), scaled, charted])

    @property
    def lesson_scales(self) -> Floats:
        """(3, columns): in the user's units, those of each layer's patterns and of a signature."""
        scaled = self.lesson_units[2], self.scorer.error_scale, self.lesson_units[3]
        return np.array(scaled) * self.imputer.scaling.scale

    def at_step(self, past: Stretches, ratio: float) -> Self:
        """For rows `ratio` times as far apart as the normal ones, of which `past` are some.

        Closer rows repeat each other's evidence. Rows further apart differ more from each other.
        """
        if self.calibration.blend is None:  # the published procedure knows nothing of time
            return self
        calibration, rows = self.calibration, values_of(past)
        growth: Floats | float = 1.0
        if ratio < 1:
            levels = calibration.threshold / ratio, calibration.recovery / ratio
            calibration = replace(calibration, threshold=levels[0], recovery=levels[1])
        elif len(rows) > 2:
            lags = min(math.ceil(ratio), len(rows) // 2), 1
            far, near = (column_means(_changes(past, lag)) for lag in lags)
            growth = np.divide(far, near, np.ones(len(far)), where=far > near)
        else:
            growth = np.sqrt(ratio)  # as for a random walk
        scorer = self.scorer.with_wider_errors(growth)
        bank = self.bank and self.bank.at_step(ratio, growth)
        return replace(self, scorer=scorer, calibration=calibration, bank=bank)

    def with_scorer(self, own_scorer: Any) -> Self:
        """A stored baseline with the user's own scorer, which is never stored, put back."""
        rowwise: Any = self.scorer
        return replace(self, scorer=replace(rowwise, measure=rowwise.measure.restored(own_scorer)))


def _changes(stretches: Stretches, lag: int) -> Floats:
    """Their sizes over so many rows: within each stretch, unless few stretches are so long."""
    parts = [part.values for part in stretches]
    parts = parts if 2 * lag < np.median([*map(len, parts)]) else [values_of(stretches)]
    return np.concatenate([abs(part[lag:] - part[:-lag]) for part in parts])
