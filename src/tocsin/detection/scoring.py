"""Judging rows against one baseline: scores, p-values, lessons, and the control charts."""

from typing import NamedTuple

import numpy as np

from tocsin.detection.clock import Clock
from tocsin.detection.shifts import Finding, ShiftCharts
from tocsin.formats.state import Fields, Saved
from tocsin.kernels.figures import SURPRISE
from tocsin.kernels.jumps import find_spikes
from tocsin.kernels.lessons import excuse
from tocsin.learning.baseline import Baseline
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.stretches import Stretch

_NONE: dict[int, Finding] = {}


class Batch(NamedTuple):
    """Consecutive rows that have been scored and ranked."""

    first_row: int
    values: Floats  # (rows, columns), as the scorer saw them
    residuals: Floats  # (rows, layers, columns)
    figures: Floats  # (FIGURES, rows)
    clock: Clock
    findings: dict[int, Finding]  # of small shifts, by their place among the rows
    shown: Floats | None  # under an expectation (2, rows, columns): as they came, and the spreads


class Scoring:
    """A baseline, and what its parts remember of one stream."""

    def __init__(self, baseline: Baseline, taught: tuple[Floats, Integers] | None) -> None:
        self.baseline, self._taught = baseline, taught
        self._spikes: Floats | None = None
        self._shifts: ShiftCharts | None = None
        self.forget()
        self.renew(baseline)

    def forget(self) -> None:
        """Let the next row have no past: at the start, and after a gap or a stop."""
        self.memory, self._ranks = self.baseline.scorer.start(), self.baseline.calibration.start()

    def renew(self, baseline: Baseline) -> None:
        """Go on with a refit of the same normal."""
        self.baseline, calibration = baseline, baseline.calibration
        if self._spikes is None:
            self._spikes = calibration.start_spikes()
        if calibration.shifts is None:
            self._shifts = None
        elif self._shifts is None:
            self._shifts = ShiftCharts(len(baseline.imputer.scaling.centre))

    def calm(self) -> None:
        self._shifts = None
        self.renew(self.baseline)

    def state(self) -> Fields:
        fields = {"scorer": self.memory, "ranks": self._ranks}
        fields |= {} if self._spikes is None else {"spikes": self._spikes}
        return fields | (self._shifts.state() if self._shifts else {})

    def restore(self, saved: Saved) -> None:
        saved.fill("scorer", self.memory)
        saved.fill("ranks", self._ranks)
        if self._spikes is not None:
            saved.fill("spikes", self._spikes)
        if self._shifts:
            self._shifts.restore(saved)

    def run(self, rows: Stretch, loose: Flags | None) -> tuple[Floats, Floats, dict[int, Finding]]:
        """The residuals, figures and findings of a `Batch`. `loose` cells may not show a shift."""
        baseline, calibration = self.baseline, self.baseline.calibration
        views, residuals = baseline.scorer.score(baseline.tolerated(rows), self.memory)
        figures = calibration.rank(views, self._ranks)
        if self._taught:
            excuse(self._taught, baseline.lesson_units, calibration.alpha, residuals, figures)
        if self._spikes is not None and (jumps := calibration.jumps) and jumps.spike:
            find_spikes(residuals, jumps.spike, self._spikes, figures)
        if not (self._shifts and calibration.shifts):
            return residuals, figures, _NONE
        if loose is not None:
            residuals[:, SURPRISE][loose] = np.nan
        return residuals, figures, self._shifts.run(calibration.shifts, residuals, figures)
