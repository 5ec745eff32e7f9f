"""Normal rows -> a baseline, calibrated on rows that its scorer has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from tocsin.bank.bank import Bank
from tocsin.bank.calibrator import fit_banks
from tocsin.bank.sample import Request
from tocsin.calibration.calibration import Calibration
from tocsin.errors import TocsinError
from tocsin.learning.baseline import Baseline
from tocsin.learning.settings import AUTO, Settings
from tocsin.scores.imputation import Imputer
from tocsin.scores.methods import as_published
from tocsin.scores.scorer import ENOUGH_ROWS, Options, Scorer
from tocsin.scores.tolerance import Leeway, Tolerance
from tocsin.support.arrays import Flags, Floats
from tocsin.support.blas import one_thread
from tocsin.support.progress import part
from tocsin.support.stretches import Stretch, Stretches, length, select, thin, values_of

FOLDS = 5
SCORERS = 0.9  # their share of the time of a fit


class Fit(NamedTuple):
    baseline: Baseline
    views: Floats  # each row's, held out; NaN where it was not
    others: tuple[Baseline, ...] = ()  # for the other periods


@dataclass(frozen=True)
class Learner:
    """Fits baselines: once for a model, and again and again for a monitor that adapts."""

    settings: Settings
    own_scorer: Any = None
    least_scale: Floats | None = None
    leeway: Leeway | None = None
    least_move: Floats | float = 0.0
    counters: Flags | bool = False
    states: Flags | bool = False
    least_step: Floats | float = 0.0
    other_periods: tuple[float, ...] = ()  # to calibrate the same scorer for

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes, so copies of a monitor can share it

    @cached_property
    def options(self) -> Options:
        given = self.settings
        return Options(
            given.k, given.variance, given.rank, given.approximate, given.seed,
            self.own_scorer, self.least_scale, self.least_move, self.least_step,
        )  # fmt: skip

    def learn(self, stretches: Stretches) -> Fit:
        """No row may be empty."""
        # BLAS threads spin while they wait, which makes a fit several times slower when another
        # program holds a core, and their number can change the last digits.
        with one_thread():
            if self.leeway is None:
                return self._learn(stretches)
            sample = values_of(thin(stretches, ENOUGH_ROWS))
            tolerance = Tolerance.fit(sample, self.leeway, self.least_scale)
            least = np.maximum(self.least_move, tolerance.least_move)
            learner = replace(self, least_move=least, least_step=tolerance.least_step)
            fit = learner._learn([*map(tolerance.apply, stretches)])
            first, *others = (
                replace(own, tolerance=tolerance) for own in (fit.baseline, *fit.others)
            )
            return Fit(first, fit.views, tuple(others))

    def _learn(self, stretches: Stretches) -> Fit:
        if self.settings.paper:
            scorer, views = self._as_published(values_of(stretches))
        else:
            is_stable = self.settings.chosen.has_stable_scale(self.options)
            scorer, views = (self._in_folds if is_stable else self._in_halves)(stretches)
        banks = zip(self._periods, self.fit_banks(stretches, scorer.imputer), strict=True)
        first, *others = (
            Baseline(scorer, self._calibration(views, period, share), bank=bank)
            for period, (bank, share) in banks
        )
        return Fit(first, views, tuple(others))

    @property
    def _periods(self) -> tuple[float, ...]:
        return self.settings.false_alarm_period, *self.other_periods

    def _calibration(self, views: Floats, period: float, share: float) -> Calibration:
        rule = period, self.settings.alpha, self.settings.threshold
        if self.settings.paper:
            return Calibration.published(views, *rule)
        calibration = Calibration.fit(views, *rule, share)
        return (
            calibration if self.settings.threshold else replace(calibration, backoff_period=period)
        )

    def fit_banks(
        self, stretches: Stretches, imputer: Imputer
    ) -> Sequence[tuple[Bank | None, float]]:
        """For rows as the scorer sees them. Also gives the CUSUM's share of the false alarms."""
        settings, leeway, centre = self.settings, self.leeway, imputer.scaling.centre
        if settings.paper or not settings.chosen.has_charts:
            return [(None, 1.0)] * len(self._periods)
        is_overruled = settings.small_shifts == AUTO and (settings.adapt or settings.threshold)
        request = Request(
            self._periods,
            settings.spikes,
            "no" if is_overruled else settings.small_shifts,
            settings.adapt or 0,
            leeway.sides if leeway else np.zeros(len(centre)),
            leeway.amounts + leeway.shares * abs(centre) if leeway else np.zeros(len(centre)),
            np.full(len(centre), self.counters),
            np.full(len(centre), self.states),
            settings.seed,
        )
        return fit_banks(stretches, imputer, request)

    def _as_published(self, rows: Floats) -> tuple[Scorer, Floats]:
        method, count = as_published(self.settings.chosen), len(rows)
        size = self._size(count // 2, count if method.calibrates_on_all else count - 1)
        scorer, held = method.fit_published(rows, size, self.options)
        views = np.full((count, scorer.view_count), np.nan)
        views[held] = scorer.views_of([Stretch(rows[held])])
        return scorer, views

    def _in_folds(self, stretches: Stretches) -> tuple[Scorer, Floats]:
        """Score each fifth of the rows by a scorer like the final one, fitted without it.

        Returns the final scorer, and the views.
        """
        count = length(stretches)
        fold = np.arange(count) * FOLDS // count
        fewest = count - np.sum(fold == 0)
        size = self._size(fewest, fewest)
        marks = np.linspace(0, SCORERS, FOLDS + 2)
        with part(*marks[:2]):
            final = self._scorer(stretches, size)
        views = []
        for number in range(FOLDS):
            held = fold == number
            with part(*marks[number + 1 : number + 3]):
                scorer = self._scorer(select(stretches, ~held), size, final)
            views.append(scorer.views_of(select(stretches, held)))
        return final, np.concatenate(views)

    def _in_halves(self, stretches: Stretches) -> tuple[Scorer, Floats]:
        """Where two fits need not share a scale, one fit serves for both jobs."""
        count = length(stretches)
        held: Flags = np.arange(count) * 2 * FOLDS // count % 2 == 1
        fewest = count - int(held.sum())
        scorer = self._scorer(select(stretches, ~held), self._size(fewest, fewest))
        views = np.full((count, scorer.view_count), np.nan)
        views[held] = scorer.views_of(select(stretches, held))
        return scorer, views

    def _scorer(self, stretches: Stretches, size: int, like: Scorer | None = None) -> Scorer:
        stretches = thin(stretches, max(ENOUGH_ROWS, 2 * size))
        return self.settings.chosen.fit_scorer(stretches, size, self.options, like)

    def _size(self, usual: int, most: int) -> int:
        """The number of reference rows."""
        settings = self.settings
        size = min(settings.reference_size or min(settings.chosen.reference_size, usual), most)
        if settings.k > size:
            raise TocsinError(
                f"k is {settings.k}, but there are only {size} reference rows. "
                "Lower k, or raise reference_size and give more normal rows."
            )
        return int(size)
