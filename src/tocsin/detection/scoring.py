"""Judging rows against one baseline: scores, p-values, lessons, and the control charts."""

from typing import Any, NamedTuple

import numpy as np

from tocsin.detection.charts import Charts
from tocsin.detection.clock import Clock
from tocsin.formats.state import Fields, Saved
from tocsin.kernels.alarms.series import RESIDUAL, SOURCES
from tocsin.kernels.alarms.signals import SIGNAL
from tocsin.kernels.compiling import bind
from tocsin.kernels.scoring.lessons import Taught, excuse
from tocsin.kernels.scoring.relation import NOT_ASKED, split_rows
from tocsin.learning.baseline import Baseline
from tocsin.support.arrays import Flags, Floats, Records, Singles, Times
from tocsin.support.calls import Calls
from tocsin.support.stretches import Stretch


class Scored(NamedTuple):
    """What came of consecutive rows."""

    residuals: Floats  # (rows, layers, columns)
    figures: Floats  # (FIGURES, rows)
    signals: Records  # (rows,), as in kernels/alarms/bank.py, like the sizes
    sizes: Singles  # (rows, SIZES, columns); without charts it has no rows


class Batch(NamedTuple):
    first_row: int
    # (1 or 3, rows, columns): as the scorer saw them but for a rebase; and under an expectation
    # also as they came, and their spreads.
    layers: Floats
    scored: Scored
    clock: Clock


class _Prepared(NamedTuple):
    rows: Stretch
    sources: Singles
    scored: Scored
    calls: Calls  # that fill the sources, and all that the scorer gives
    chart_calls: Calls


class Scoring:
    """A baseline, and what its parts remember of one stream."""

    def __init__(self, baseline: Baseline, taught: Taught | None) -> None:
        self.baseline, self._taught = baseline, taught
        self.charts = Charts(baseline.bank) if baseline.bank else None
        self._lone: _Prepared | None = None  # bound to the baseline and the memory
        self._forget_scores()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lone": None}  # or a copy would work on this one's memory

    def forget(self) -> None:
        """Let the next row have no past: at the start, and after a gap or a stop."""
        self._forget_scores()
        if self.charts:
            self.charts.forget()

    def renew(self, baseline: Baseline, shift: Floats) -> None:
        """Go on with a refit of the same normal, for rows that are lower by `shift` (columns,)."""
        if baseline is self.baseline and not shift.any():
            return
        bank, charts, self.baseline, self._lone = baseline.bank, self.charts, baseline, None
        self.charts = (
            None if not bank else charts.go_on_with(bank, shift) if charts else Charts(bank)
        )
        if shift.any():
            self._forget_scores()

    def state(self) -> Fields:
        fields = {"scorer": self.memory, "ranks": self._ranks}
        return fields | (self.charts.state() if self.charts else {})

    def restore(self, saved: Saved) -> None:
        saved.fill("scorer", self.memory)
        saved.fill("ranks", self._ranks)
        if self.charts:
            self.charts.restore(saved)

    def run(self, rows: Floats, times: Times | None, loose: Flags | None = None) -> Scored:
        """`loose` cells have no sure residual. The next call may overwrite a lone row's arrays."""
        if tolerance := self.baseline.tolerance:
            rows = tolerance.apply(Stretch(rows)).values
        if len(rows) > 1:
            prepared = self._prepare(Stretch(rows, times))
        else:
            prepared = self._lone = self._lone or self._prepare(Stretch(rows.copy()))
            prepared.rows.values[...], prepared.rows.times = rows, times
        for call in prepared.calls:
            call()
        if loose is not None:
            prepared.sources[:, RESIDUAL][loose] = np.nan
        for call in prepared.chart_calls:
            call()
        return prepared.scored

    def _forget_scores(self) -> None:
        self.memory, self._ranks = self.baseline.scorer.start(), self.baseline.calibration.start()
        self._lone = None

    def _prepare(self, rows: Stretch) -> _Prepared:
        baseline, (count, columns) = self.baseline, rows.values.shape
        views, residuals, score = baseline.scorer.prepare(rows, self.memory)
        figures, rank = baseline.calibration.prepare(views, self._ranks)
        calls, sources = score + rank, np.zeros((count, SOURCES, columns), np.float32)
        signals, sizes = np.zeros(count, SIGNAL), sources[:0]
        chart_calls: Calls = []
        if baseline.bank and self.charts:
            relation = baseline.bank.relation.laid_out
            calls.append(bind(split_rows, relation, rows.values, sources, NOT_ASKED))
            signals, sizes, chart_calls = self.charts.prepare(sources)
        if self._taught:
            lessons = self._taught, baseline.lesson_units, baseline.calibration.alpha
            calls.append(bind(excuse, *lessons, residuals, figures, sources))
        scored = Scored(residuals, figures, signals, sizes)
        return _Prepared(rows, sources, scored, calls, chart_calls)
