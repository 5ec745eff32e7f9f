"""A new baseline from a stream's recent rows.

Those seldom show all that is normal, so the first normal data stays in use for as long as it
describes them.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from tocsin.formats.state import Fields, Saved
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.support.arrays import Floats
from tocsin.support.background import Deferred
from tocsin.support.columns import quantiles, usual_ends
from tocsin.support.stretches import Stretch, Stretches, borders_of, length, times_of, values_of

_NO_SHIFT = 0.1  # of a column's range
# A baseline gives this share of normal rows a p-value under it: their tail fraction. Its data still
# belongs in a refit up to the largest fraction.
TAIL_P, MAX_TAIL_FRACTION = 0.2, 0.5
_MARGIN, _STANDARD_ERRORS = 0.05, 2.5


class Renewal(NamedTuple):
    """What a stream is judged against from now on."""

    baseline: Baseline
    shift: Floats  # (columns,), of the levels, by a rebase
    ends: Floats  # (2, columns), the usual range of the rows that the baseline was fitted on
    is_break: bool = False  # whether it is a new normal, to which the last rows do not belong


@dataclass(frozen=True)
class Refit:
    """One that is planned. All that it rests on is fixed, so it may be computed at any time."""

    learned: Learned
    recent: Stretches
    enough: int  # rows for it to replace the baseline; 0 after a change that was accepted
    row: int  # the first that it judges; 0 if it waits for an incident to be accepted

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes

    @classmethod
    def restored(cls, saved: Saved, learned: Learned) -> Self:
        count = len(saved.fields["refit/times"])
        rows, times = np.empty((count, len(learned.columns))), np.empty(count, np.int64)
        saved.fill("refit/rows", rows)
        saved.fill("refit/times", times)
        recent = Stretch(rows, times.view("M8[us]")).split(saved.value("refit/borders", list))
        if not all(map(len, recent)) or length(recent) != count:
            raise ValueError("the borders are out of order")
        return cls(learned, recent, saved.count("refit/enough"), saved.count("refit/row"))

    @cached_property
    def state(self) -> Fields:
        return {
            "refit/rows": values_of(self.recent),
            "refit/times": times_of(self.recent).view(np.int64),
            "refit/borders": borders_of(self.recent).tolist(),
            "refit/enough": self.enough,
            "refit/row": self.row,
        }

    @cached_property
    def renewal(self) -> Deferred[Renewal | None]:
        """None if the old baseline is to stay."""
        return Deferred(partial(_refitted, self.learned, self.recent, self.enough))


def _refitted(learned: Learned, recent: Stretches, enough: int) -> Renewal | None:
    if len(learned.recent):
        first, rows = learned.baseline, values_of(recent)
        shifts = [level_shift(learned.usual_ends, rows)]
        # A few rows show only part of each range. What the other columns suggest is surer.
        middle = quantiles(rows, [0.5])[0]
        if (jump := np.nan_to_num(middle - first.imputer.repaired(middle))).any():
            shifts.append(jump)
        shares = [tail_fraction(first, _moved(recent, -shift)) for shift in shifts]
        strange, shift = min(shares), shifts[np.argmin(shares)]
        if is_calibrated(strange):
            return Renewal(first, shift, learned.usual_ends)
        recent = _moved(learned.past, shift) + recent if strange <= MAX_TAIL_FRACTION else recent
    if length(recent) < enough:
        return None
    baseline, ends = learned.learner().learn(recent).baseline, usual_ends(values_of(recent))
    return Renewal(baseline, np.zeros(len(learned.columns)), ends)


def level_shift(ends: Floats, rows: Floats) -> Floats:
    """How far each column has moved: as far as both `ends` of its range have, if the same way."""
    low, high = usual_ends(rows) - ends
    shift: Floats = np.nan_to_num(np.clip(0, np.minimum(low, high), np.maximum(low, high)))
    return np.where(abs(shift) > _NO_SHIFT * (ends[1] - ends[0]), shift, 0.0)


def is_calibrated(fraction: float) -> bool:
    return abs(fraction - TAIL_P) <= _MARGIN


def is_outgrown(baseline: Baseline, fraction: float, rows: int) -> bool:
    """Whether the tail fraction of so many rows is too high, and by more than chance.

    Dependent rows count for fewer, by the factor that has raised the threshold.
    """
    dependence = max(baseline.calibration.threshold / max(baseline.calibration.recovery, 1), 1)
    error = math.sqrt(TAIL_P * (1 - TAIL_P) * dependence / rows)
    return fraction > TAIL_P + max(_MARGIN, _STANDARD_ERRORS * error)


def _moved(stretches: Stretches, shift: Floats) -> Stretches:
    return [Stretch(stretch.values + shift, stretch.times) for stretch in stretches]


def tail_fraction(baseline: Baseline, stretches: Stretches) -> float:
    calibration = baseline.calibration
    views = baseline.scorer.views_of([*map(baseline.tolerated, stretches)])
    return float(np.mean(calibration.p_values(views) < TAIL_P))
