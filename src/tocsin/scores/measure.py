"""Methods that judge each row by itself, as the paper's do."""

from abc import abstractmethod
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from tocsin.scores.imputation import Imputer
from tocsin.scores.resolution import resolution
from tocsin.scores.rowwise import RowMeasure, Rowwise, fit_persistence
from tocsin.scores.scaling import Scaling
from tocsin.scores.scorer import ENOUGH_ROWS, Options
from tocsin.support.arrays import Flags, Floats
from tocsin.support.stretches import Stretch, Stretches, thin, values_of


class Measure(RowMeasure):
    """A subclass gives `fit`, `measure` and `describe`. `Rowwise` sees to scaling and gaps."""

    calibrates_on_all: ClassVar[bool] = False  # as published; or else on the rows left over

    @classmethod
    @abstractmethod
    def fit(cls, reference: Floats, basis: Floats, options: Options) -> Self:
        """`reference` holds the neighbours, and `basis` spans the principal subspace."""

    @classmethod
    def is_scaled(cls, options: Options) -> bool:
        """Whether it is given standardised rows, outside the published procedure."""
        return True

    @classmethod
    def published_basis(cls, rows: Floats, reference: Floats) -> Floats:
        return reference

    @classmethod
    def fit_scorer(
        cls, stretches: Stretches, size: int, options: Options, like: Rowwise | None = None
    ) -> Rowwise:
        rows, rng = values_of(stretches), options.rng()
        finest = np.maximum(resolution(rows), options.least_move)
        scaling = Scaling.fit(rows, options.least(finest))
        chosen = rng.permutation(len(rows)) < size
        imputer = Imputer.fit(rows, scaling, like.imputer if like else None)
        scaled = cls.is_scaled(options)
        reference = imputer.fill(rows[chosen])
        reference = scaling.apply(reference) if scaled else reference
        options = options if like is None else replace(options, rank=like.measure.rank)
        measure = cls.fit(reference, scaling.winsorize(reference), options)
        if like is not None:
            return replace(like, imputer=imputer, measure=measure)
        persistence = fit_persistence(scaling.winsorize(scaling.apply(rows)))
        scorer = Rowwise(imputer, scaled, measure, persistence)
        if finest.any() and cls.has_charts:
            scorer = scorer.allowing_for_rounding(rows, finest)
        return scorer.allowing_for_gaps(rows if chosen.all() else rows[~chosen], rng)

    @classmethod
    def fit_published(cls, rows: Floats, size: int, options: Options) -> tuple[Rowwise, Flags]:
        """Fit on a random split of raw rows. Also says which of them are to calibrate."""
        chosen = options.rng().permutation(len(rows)) < size
        sample = values_of(thin([Stretch(rows)], ENOUGH_ROWS))
        imputer = Imputer.fit(sample, Scaling.fit(sample))
        filled = imputer.fill(rows)
        measure = cls.fit(filled[chosen], cls.published_basis(filled, filled[chosen]), options)
        scorer = Rowwise(imputer, False, measure, persistence=np.zeros(rows.shape[1]))
        held = ~chosen | cls.calibrates_on_all
        return scorer.allowing_for_gaps(rows[held], options.rng()), held


def describe_rank(options: Options) -> str:
    """The end of the description of a method that has a rank."""
    share = f" The rank was chosen to retain {100 * options.variance:g}% of the variance."
    return share if options.rank is None else ""
