"""Watching one stream for small shifts, and following each until it is over."""

from typing import NamedTuple

import numpy as np

from tocsin.calibration.shifts import Shifts, blank_averages
from tocsin.formats.state import Fields, Saved
from tocsin.kernels.figures import SIGNAL, STRANGE
from tocsin.kernels.shifts import SHAPE, SPANS, SPREAD, find_shift, follow_shift
from tocsin.support.arrays import Floats

# A chart passes its median only once a shift is well under way.
_SINCE_ONSET, _MOST_SPANS = 1.5, 2  # times the rows since then, and the most in spans
_INERTIA = 8  # spans


class Finding(NamedTuple):
    age: int  # the rows before this one that the shift has lasted, about
    errors: Floats  # (columns,), each one's average in standard errors
    sizes: Floats  # (columns,), the same in standard deviations of a row
    of_spread: bool


class ShiftCharts:
    def __init__(self, columns: int) -> None:
        self._averages, self._work = blank_averages(columns), np.zeros((2, *SHAPE))
        self._series = -1  # of the shift that is being followed
        self._shift, self._tally = np.zeros((2, columns)), np.zeros(3)

    def state(self) -> Fields:
        if self._series < 0:
            return {"shifts": self._averages, "shifts/risen": self._work[0]}
        return {
            "shifts/series": self._series,
            "shifts/shift": self._shift,
            "shifts/tally": self._tally,
        }

    def restore(self, saved: Saved) -> None:
        if "shifts" in saved.fields:
            saved.fill("shifts", self._averages)
            saved.fill("shifts/risen", self._work[0])
        else:
            self._series = min(saved.count("shifts/series"), SPREAD)
            saved.fill("shifts/shift", self._shift)
            saved.fill("shifts/tally", self._tally)

    def run(self, shifts: Shifts, residuals: Floats, figures: Floats) -> dict[int, Finding]:
        """Signal the rows of each shift in `figures`. Return the findings, by their row."""
        row, findings, units = 0, {}, shifts.units
        while row < len(residuals):
            if self._series >= 0:
                row = follow_shift(
                    residuals, row, self._series, units, self._shift, self._tally, figures
                )
                self._series = -1 if row < len(residuals) else self._series
            else:
                row = find_shift(residuals, row, units, shifts.limits, self._averages, self._work)
                if row < len(residuals):
                    figures[SIGNAL, row], findings[row] = STRANGE, self._take_up(shifts)
            row += 1
        return findings

    def _take_up(self, shifts: Shifts) -> Finding:
        """Follow what the highest chart has found. The charts then start again from zero."""
        chart = np.unravel_index(np.argmax(self._work[1] / shifts.limits[1]), SHAPE)
        series, span = int(chart[0]), SPANS[chart[1]]
        means, weights = self._averages[chart[:2]].astype(float), shifts.weights[chart[:2]]
        counted = (weights > 0) & (means * shifts.scales[2, series] >= 0)
        age = round(min(_SINCE_ONSET * self._work[0][chart], _MOST_SPANS * span))
        self._series, self._shift[:], self._tally[:] = (
            series,
            (means, weights > 0),
            (2 * span, 0, _INERTIA * span),
        )
        self._averages.fill(0)
        self._work.fill(0)
        # An average has come only part of the way by now.
        sizes = means / max(1 - np.exp(-age / span), 0.5) * counted
        return Finding(age, means * weights * counted, sizes, series == SPREAD)
