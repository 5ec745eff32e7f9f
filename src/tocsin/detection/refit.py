"""A new baseline from a stream's recent rows.

Those seldom show all that is normal, so the first normal data stays in use for as long as it
describes them.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from tocsin.formats.state import Fields, Saved
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.support.arrays import Floats
from tocsin.support.background import Deferred
from tocsin.support.columns import quantiles
from tocsin.support.stretches import Stretch, Stretches, borders_of, length, times_of, values_of

_ENDS = (0.05, 0.95)  # of a column's range, as quantiles
_NO_SHIFT = 0.1  # of that range
# Shares of recent rows with a p-value under TAIL_P: at which a baseline still serves as it is, and
# up to which its data still belongs in a refit.
_TAIL_P, _UNCHANGED, MAX_TAIL_FRACTION = 0.2, (0.15, 0.25), 0.5


class Renewal(NamedTuple):
    """What a stream is judged against from now on."""

    baseline: Baseline
    shift: Floats  # (columns,), of the levels, by a rebase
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
        shifts = [_shift(learned.recent, rows)]
        # A few rows show only part of each range. What the other columns suggest is surer.
        middle = quantiles(rows, [0.5])[0]
        if (jump := np.nan_to_num(middle - first.imputer.repaired(middle))).any():
            shifts.append(jump)
        shares = [tail_fraction(first, _moved(recent, -shift)) for shift in shifts]
        strange, shift = min(shares), shifts[np.argmin(shares)]
        if _UNCHANGED[0] <= strange <= _UNCHANGED[1] and enough:
            return Renewal(first, shift)
        recent = _moved(learned.past, shift) + recent if strange <= MAX_TAIL_FRACTION else recent
    if length(recent) < enough:
        return None
    return Renewal(learned.learner().learn(recent).baseline, np.zeros(len(learned.columns)))


def _shift(old: Floats, new: Floats) -> Floats:
    """How far each column has moved: as far as both ends of its range have, if the same way."""
    ends = quantiles(old, _ENDS)
    low, high = quantiles(new, _ENDS) - ends
    shift: Floats = np.nan_to_num(np.median([low, high, np.zeros_like(low)], axis=0))
    return np.where(abs(shift) > _NO_SHIFT * (ends[1] - ends[0]), shift, 0.0)


def _moved(stretches: Stretches, shift: Floats) -> Stretches:
    return [Stretch(stretch.values + shift, stretch.times) for stretch in stretches]


def tail_fraction(baseline: Baseline, stretches: Stretches) -> float:
    calibration = baseline.calibration
    views = baseline.scorer.views_of([*map(baseline.tolerated, stretches)])
    return float(np.mean(calibration.p_values(views) < _TAIL_P))
