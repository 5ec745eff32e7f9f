"""The CUSUM of one stream: the evidence that has gathered, since when, and how much is needed."""

import numpy as np

from tocsin.calibration.calibration import Calibration
from tocsin.formats.state import Fields, Saved
from tocsin.kernels.cusum import fall, rise
from tocsin.kernels.figures import EVIDENCE, RAISED, SIGNAL, SPIKE, STATISTIC, THRESHOLD
from tocsin.support.arrays import Floats

# A stream can have habits that its normal data lacked. Then incidents come far more often than
# promised, and each one beyond an allowance raises the threshold by a share, until they slow down.
_ALLOWANCE, _MOST_EXCESS, _SURCHARGE = 3, 6, 0.75
_TOLERATED = 1.25  # incidents in a period, at which rate the count is let off


class Cusum:
    def __init__(self, calibration: Calibration, adapts: bool) -> None:
        self._interval = int(min((calibration.guarded_period or 0) / _TOLERATED, 2**50))
        self._free = _ALLOWANCE * self._interval
        # A weak change that lasts would close and open again and again, unless a raised threshold
        # also needs a larger fall. But rows in alarm are kept from a refit, which would cure it.
        self._lingers = not adapts
        self.level = 0.0
        self.peak = 0.0  # since the level reached the threshold; zero before
        self._shown = 0.0  # the level at the last row that showed the change
        self.onset = -1  # the row at which the level last left zero
        self._cleared = 0  # the row by which the count of incidents will have been let off

    def state(self) -> Fields:
        marks = {"onset": self.onset, "cleared": self._cleared}
        return {"level": self.level, "peak": self.peak, "shown": self._shown} | marks

    def restore(self, saved: Saved, next_row: int) -> None:
        self.level, self.peak, self._shown = map(saved.amount, ("level", "peak", "shown"))
        self.onset, self._cleared = saved.earlier_row("onset", next_row), saved.count("cleared")

    def reset(self) -> None:
        self.level, self.peak, self._cleared = 0.0, 0.0, 0

    def step(self, figures: Floats, row: int) -> float | None:
        """Do as `rise` would for a lone row, and give its evidence.

        Or do nothing and give None, if an alarm or a raised threshold is involved.
        """
        item = figures.item
        if self.peak or self._cleared > row + self._free or item(SPIKE) > 1 or item(SIGNAL):
            return None
        evidence: float = item(EVIDENCE)
        if (level := self.level + evidence) <= 0:
            self.level = 0.0
        elif level < item(THRESHOLD):
            self.onset = self.onset if self.level else row
            self.level = figures[STATISTIC, 0] = level
        else:
            return None
        return evidence

    def rise(self, figures: Floats, start: int, first_row: int) -> int:
        """Go on from `start` until an alarm begins. Return that row, or the row count."""
        stop, self.level, onset = rise(figures, start, self.level)
        if onset >= 0:
            self.onset = first_row + onset
        if stop < figures.shape[1]:
            self.peak = self._shown = self.level
        return stop

    def fall(
        self, figures: Floats, start: int, stop: int, calibration: Calibration
    ) -> tuple[int, int]:
        """The row before `stop` that ends the alarm, or `stop`; and the last strange row, or -1."""
        levels = self.level, self.peak, self._shown
        rule = calibration.recovery, self._lingers
        stop, (self.level, self.peak, self._shown), strange = fall(
            figures, start, stop, levels, rule
        )
        return stop, strange

    def count_incident(self, row: int) -> None:
        if interval := self._interval:
            most = row + (_ALLOWANCE + _MOST_EXCESS) * interval
            self._cleared = min(max(self._cleared, row) + interval, most)

    def raise_threshold(
        self, calibration: Calibration, figures: Floats, start: int, first_row: int
    ) -> None:
        """Write the threshold of the rows from `start` on, if it is above the model's."""
        if self._interval and (last := self._cleared - self._free - first_row) > start:
            excess = np.maximum(last - np.arange(start, figures.shape[1]), 0) / self._interval
            figures[RAISED, start:] = 1 + _SURCHARGE * excess
            figures[THRESHOLD, start:] = calibration.threshold * figures[RAISED, start:]
