"""Normal rows -> a scorer, and the calibration of its scores."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from tocsin.calibration.calibration import Calibration
from tocsin.errors import TocsinError
from tocsin.learning.settings import OWN, Settings
from tocsin.scores.approximate import Cells
from tocsin.scores.auto import Auto
from tocsin.scores.gem import Gem
from tocsin.scores.imputation import Imputer
from tocsin.scores.kernel_pca import KernelPca
from tocsin.scores.own import Own, is_detector
from tocsin.scores.pca import Pca
from tocsin.scores.pca_gem import PcaGem
from tocsin.scores.rowwise import Measure, Rowwise, fit_persistence
from tocsin.scores.scaling import Scaling
from tocsin.scores.scorer import Scorer
from tocsin.support.arrays import Flags, Floats
from tocsin.support.blas import one_thread
from tocsin.support.stretches import Stretches, length, select, thin

FOLDS = 5
BATCH_CELLS = 2**19  # scored at a time, so that the work arrays stay small
_WIDE = 2000  # columns
_ENOUGH_ROWS = 20_000  # for scales, forecasts and covariances; all rows calibrate


class _Shared:
    """Never changes, so a copy of a monitor need not copy it."""

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


@dataclass(frozen=True)
class Baseline(_Shared):
    scorer: Scorer
    calibration: Calibration


@dataclass(frozen=True)
class Learner(_Shared):
    """Fits baselines: once for a model, and again and again for a monitor that adapts."""

    settings: Settings
    own_scorer: Any = None
    least_scale: Floats | None = None

    def learn(self, stretches: Stretches) -> tuple[Baseline, Floats]:
        """The baseline, and each row's held-out views (NaN where it was not held out).

        No row may be empty.
        """
        # BLAS threads spin while they wait. On narrow matrices they gain little, and when another
        # program holds a core they make a fit several times slower.
        with one_thread() if stretches[0].shape[1] < _WIDE else nullcontext():
            return self._learn(stretches)

    def _learn(self, stretches: Stretches) -> tuple[Baseline, Floats]:
        settings = self.settings
        rule = (settings.false_alarm_period, settings.alpha, settings.threshold)
        if settings.paper:
            scorer, views = self._as_published(np.concatenate(stretches))
            return Baseline(scorer, Calibration.published(views, *rule)), views
        hold_out = self._in_halves if is_detector(self.own_scorer) else self._in_folds
        scorer, views = hold_out(stretches)
        return Baseline(scorer, Calibration.fit(views, *rule)), views

    def _as_published(self, rows: Floats) -> tuple[Scorer, Floats]:
        """A random split of raw rows. As in the paper's experiments, `pca` calibrates on all."""
        method, count = self.settings.method, len(rows)
        size = self._size(count // 2, count if method == "pca" else count - 1)
        chosen = np.random.default_rng(self.settings.seed).permutation(count) < size
        sample = np.concatenate(thin([rows], _ENOUGH_ROWS))
        imputer = Imputer.fit(sample, Scaling.fit(sample))
        filled = imputer.fill(rows)
        basis = filled if method == "pca-gem" else filled[chosen]
        measure = self._measure(filled[chosen], basis, self.settings.rank)
        scorer = Rowwise(imputer, False, measure, persistence=np.zeros(rows.shape[1]))
        held = np.ones(count, bool) if method == "pca" else ~chosen
        scorer = scorer.allowing_for_gaps(rows[held], self._rng())
        views = np.full((count, 1), np.nan)
        views[held] = _views(scorer, [rows[held]])
        return scorer, views

    def _in_folds(self, stretches: Stretches) -> tuple[Scorer, Floats]:
        """Score each fifth of the rows by a scorer like the final one, fitted without it."""
        count = length(stretches)
        fold = np.arange(count) * FOLDS // count
        fewest = count - np.sum(fold == 0)
        size = self._size(fewest, fewest)
        final = self._scorer(stretches, size)
        views = [
            _views(
                self._scorer(select(stretches, fold != held), size, like=final),
                select(stretches, fold == held),
            )
            for held in range(FOLDS)
        ]
        return final, np.concatenate(views)

    def _in_halves(self, stretches: Stretches) -> tuple[Scorer, Floats]:
        """Two fits of a user's detector need not share a scale, so one fit serves for both jobs."""
        count = length(stretches)
        held: Flags = np.arange(count) * 2 * FOLDS // count % 2 == 1
        fewest = count - int(held.sum())
        scorer = self._scorer(select(stretches, ~held), self._size(fewest, fewest))
        views = np.full((count, 1), np.nan)
        views[held] = _views(scorer, select(stretches, held))
        return scorer, views

    def _scorer(self, stretches: Stretches, size: int, like: Scorer | None = None) -> Scorer:
        rng = self._rng()
        stretches = thin(stretches, max(_ENOUGH_ROWS, 2 * size))
        rows = np.concatenate(stretches)
        scaling = Scaling.fit(rows, self.least_scale)
        if self.settings.method == "auto":
            k = min(2 * self.settings.k, size)  # their mean is to be steady
            like = like if isinstance(like, Auto) else None
            return Auto.fit(stretches, scaling, size, k, self.settings.approximate, rng, like)

        chosen = rng.permutation(len(rows)) < size
        imputer = Imputer.fit(rows, scaling)
        reference = imputer.fill(rows[chosen])
        scaled = self.settings.method != OWN or is_detector(self.own_scorer)
        reference = scaling.apply(reference) if scaled else reference
        basis = scaling.winsorize(reference)
        if isinstance(like, Rowwise):
            rank = len(getattr(like.measure, "axes", ()))
            return replace(like, imputer=imputer, measure=self._measure(reference, basis, rank))
        measure = self._measure(reference, basis, self.settings.rank)
        scorer = Rowwise(
            imputer, scaled, measure, fit_persistence(scaling.winsorize(scaling.apply(rows)))
        )
        return scorer.allowing_for_gaps(rows if chosen.all() else rows[~chosen], rng)

    def _measure(self, reference: Floats, basis: Floats, rank: int | None) -> Measure:
        """`reference` holds the neighbours, and `basis` spans the principal subspace."""
        k, variance, columns = self.settings.k, self.settings.variance, reference.shape[1]
        approximate = self.settings.approximate
        match self.settings.method:
            case "gem":
                cells = Cells.fit(reference, len(reference)) if approximate else None
                return Gem(reference, k, cells)
            case "pca":  # with every axis, no residual would be left
                return Pca.fit(basis, variance, rank, most=columns - 1)
            case "pca-gem":
                pca = Pca.fit(basis, variance, rank, most=columns)
                exact = PcaGem(pca.mean, pca.axes, reference, k)
                return exact.with_cells() if approximate else exact
            case "kernel-pca":
                return KernelPca.fit(reference, k, variance, rank)
        return Own.fit(self.own_scorer, reference, k, self.settings.seed)

    def _size(self, usual: int, most: int) -> int:
        """The number of reference rows."""
        settings = self.settings
        default = {"kernel-pca": 500, "pca": _ENOUGH_ROWS}.get(settings.method, 2000)
        size = min(settings.reference_size or min(default, usual), most)
        if settings.k > size:
            raise TocsinError(
                f"k is {settings.k}, but there are only {size} reference rows. "
                "Lower k, or raise reference_size and give more normal rows."
            )
        return int(size)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.settings.seed)


def _views(scorer: Scorer, stretches: Stretches) -> Floats:
    found = []
    for stretch in stretches:
        memory = scorer.start()
        batch = BATCH_CELLS // stretch.shape[1] + 1
        for start in range(0, len(stretch), batch):
            found.append(scorer.score(stretch[start : start + batch], memory)[0])
    return np.concatenate(found)
