"""Judging rows against one baseline: scores, p-values, lessons, and the control charts."""

from typing import Any, NamedTuple

import numpy as np

from tocsin.detection.clock import Clock
from tocsin.detection.shifts import Finding, ShiftCharts
from tocsin.formats.state import Fields, Saved
from tocsin.kernels.compiling import bind
from tocsin.kernels.figures import SURPRISE
from tocsin.kernels.jumps import find_spikes
from tocsin.kernels.lessons import excuse
from tocsin.learning.baseline import Baseline
from tocsin.support.arrays import Flags, Floats, Integers, Times
from tocsin.support.calls import Calls
from tocsin.support.stretches import Stretch

Scored = tuple[Floats, Floats, dict[int, Finding]]  # the residuals, figures and findings of a Batch
_Prepared = tuple[Stretch, Floats, Floats, Calls]  # rows, residuals and figures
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
        self._lone: _Prepared | None = None  # bound to the baseline and the memory
        self.forget()
        self.renew(baseline)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lone": None}  # or a copy would work on this one's memory

    def forget(self) -> None:
        """Let the next row have no past: at the start, and after a gap or a stop."""
        self.memory, self._ranks = self.baseline.scorer.start(), self.baseline.calibration.start()
        self._lone = None

    def renew(self, baseline: Baseline) -> None:
        """Go on with a refit of the same normal."""
        self.baseline, calibration, self._lone = baseline, baseline.calibration, None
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

    def run(self, rows: Floats, times: Times | None, loose: Flags | None = None) -> Scored:
        """`loose` cells may not show a shift. The next call may overwrite a lone row's arrays."""
        baseline = self.baseline
        if baseline.tolerance:
            rows = baseline.tolerance.apply(Stretch(rows)).values
        if len(rows) > 1:
            _, residuals, figures, calls = self._prepare(Stretch(rows, times))
        else:
            self._lone = self._lone or self._prepare(Stretch(rows.copy()))
            lone, residuals, figures, calls = self._lone
            lone.values[...], lone.times = rows, times
        for call in calls:
            call()
        if not (self._shifts and baseline.calibration.shifts):
            return residuals, figures, _NONE
        if loose is not None:
            residuals[:, SURPRISE][loose] = np.nan
        return residuals, figures, self._shifts.run(baseline.calibration.shifts, residuals, figures)

    def _prepare(self, rows: Stretch) -> _Prepared:
        baseline, calibration = self.baseline, self.baseline.calibration
        views, residuals, score = baseline.scorer.prepare(rows, self.memory)
        figures, rank = calibration.prepare(views, self._ranks)
        calls = score + rank
        if self._taught:
            lessons = self._taught, baseline.lesson_units, calibration.alpha
            calls.append(bind(excuse, *lessons, residuals, figures))
        if self._spikes is not None and (jumps := calibration.jumps) and jumps.spike:
            calls.append(bind(find_spikes, residuals, jumps.spike, self._spikes, figures))
        return rows, residuals, figures, calls
