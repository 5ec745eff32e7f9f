"""Following drift (the paper's section 6): refitting, now and then, on the recent normal rows.

Recent rows seldom show all that is normal, so the first normal data stays in use for as long as
it describes them.
"""

import math

import numpy as np

from tocsin.detection.window import Window
from tocsin.formats.state import Fields, Saved
from tocsin.kernels.figures import P_VALUE
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.learning.settings import FEWEST_ROWS
from tocsin.scores.scaling import quantiles
from tocsin.support.arrays import Floats
from tocsin.support.stretches import Stretch, Stretches, borders_of, length, times_of, values_of

_SHORTEST_HORIZON = 500  # fewer rows could not vouch for any useful period
_KNOWN = 250  # values of each column that outlast its absence
_REFITS = 6  # in the time that the window takes to fill
_ENDS = (0.05, 0.95)  # of a column's range, as quantiles
_NO_SHIFT = 0.1  # of that range
# Shares of recent rows in the first baseline's strangest fifth, at which that baseline still
# serves as it is, and at which its data still belongs in a refit.
_FIFTH, _UNCHANGED, _AKIN = 0.2, (0.15, 0.25), 0.5


class Adapter:
    """Says when one stream's baseline is due for a refit, and makes it."""

    def __init__(self, learned: Learned, adapt: int, first_row: int) -> None:
        self._learned, self.adapt = learned, adapt
        self._horizon = max(2 * adapt, _SHORTEST_HORIZON)
        self.window = Window(self._horizon, len(learned.columns))
        self._known = np.resize(learned.recent[-_KNOWN:], (_KNOWN, len(learned.columns)))
        self.due = first_row + self._wait(self.window.capacity)  # the first row after a refit

    def state(self) -> Fields:
        return {"due": self.due, "known": self._known} | self.window.state()

    def restore(self, saved: Saved) -> None:
        self.due = saved.count("due")
        saved.fill("known", self._known)
        self.window.restore(saved)

    def refit(self, row: int, before: int, baseline: Baseline, accepted: bool) -> Baseline:
        """The baseline for the rows from `row` on, going by the normal rows before `before`.

        Unless a change was just accepted, the old one stays if a new one would rest on far less.
        """
        learner, recent = self._learned.learner(), self.window.stretches(before)
        self.due = row + self._wait(length(recent))
        if length(recent) < max(FEWEST_ROWS, 2 * learner.settings.k):
            return baseline
        recent = self._with_absent_columns(recent)
        first, shift = self._learned.baseline, _shift(self._learned.recent, values_of(recent))
        strange = _strange_share(first, _moved(recent, -shift))
        if _UNCHANGED[0] <= strange <= _UNCHANGED[1] and not shift.any() and not accepted:
            return first
        rows = _moved(self._learned.past, shift) + recent if strange <= _AKIN else recent
        enough = min(len(baseline.calibration.normal), self.window.capacity) / 2
        return learner.learn(rows)[0] if accepted or length(rows) >= enough else baseline

    def _with_absent_columns(self, stretches: Stretches) -> Stretches:
        """A sensor that is away keeps its last known values, or it could come back at any."""
        rows = values_of(stretches)
        latest = np.resize(rows[-_KNOWN:], self._known.shape)
        present = np.isnan(latest).mean(axis=0) < 0.5
        self._known[:, present] = latest[:, present]
        absent = (~np.isnan(rows)).sum(axis=0) < min(FEWEST_ROWS, len(rows) / 2)
        rows[:, absent] = np.resize(self._known, rows.shape)[:, absent]
        return Stretch(rows, times_of(stretches)).split(borders_of(stretches))

    def _wait(self, count: int) -> int:
        span = min(count / self.window.share, self._horizon)
        return max(FEWEST_ROWS, math.ceil(span / _REFITS))


def _shift(old: Floats, new: Floats) -> Floats:
    """How far each column has moved: as far as both ends of its range have, if the same way."""
    ends = quantiles(old, _ENDS)
    low, high = quantiles(new, _ENDS) - ends
    shift: Floats = np.nan_to_num(np.median([low, high, np.zeros_like(low)], axis=0))
    return np.where(abs(shift) > _NO_SHIFT * (ends[1] - ends[0]), shift, 0.0)


def _moved(stretches: Stretches, shift: Floats) -> Stretches:
    return [Stretch(stretch.values + shift, stretch.times) for stretch in stretches]


def _strange_share(baseline: Baseline, stretches: Stretches) -> float:
    calibration = baseline.calibration
    figures = calibration.rank(baseline.scorer.views_of(stretches), calibration.start())
    return float(np.mean(figures[P_VALUE] < _FIFTH))
