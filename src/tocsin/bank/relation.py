"""What the other columns suggest for each: a linear regression, kept as a few common factors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.alarms.series import RESIDUAL, SOURCES, VALUE
from tocsin.kernels.products import chain
from tocsin.kernels.scoring.relation import NOT_ASKED, Constants, split_rows
from tocsin.scores.covariance import Whitening, fit_whitening
from tocsin.scores.imputation import Imputer
from tocsin.scores.scaling import Scaling
from tocsin.scores.scorer import batch_rows
from tocsin.support.arrays import Flags, Floats, Singles
from tocsin.support.columns import column_means
from tocsin.support.threads import in_parallel

_FOLDS = 5
_MOST_FACTORS = 32  # which bounds the work for a row of wide data
_UNEXPLAINED = 0.8  # the most that may be left of a column's variance, for the others to be used


@dataclass(frozen=True)
class Relation:
    scaling: Scaling
    mean: Annotated[Floats, "columns"]  # scaled, as is the unit
    unit: Annotated[Floats, "columns"]
    factors: Annotated[Floats, "rank columns"]  # as in `Whitening`
    explained: Annotated[Flags, "columns"]  # the others are expected to be at their centre

    @classmethod
    def fit(cls, rows: Floats, imputer: Imputer) -> tuple[Self, Singles]:
        """The relation, and the rows' sources by relations that were fitted without their block."""
        scaling, columns = imputer.scaling, rows.shape[1]
        final = cls.of(imputer)
        if not len(final.factors):
            return final.explaining(np.zeros(columns, bool)), final.split(rows)
        winsorized, held_out = scaling.winsorize(scaling.apply(rows)), []
        for block in np.array_split(np.arange(len(rows)), _FOLDS):
            rest = np.delete(winsorized, block, axis=0)
            mean = column_means(rest)
            held_out.append(cls._of(scaling, mean, fit_whitening(rest - mean)).split(rows[block]))
        sources = np.concatenate(held_out)
        expected = sources[:, VALUE] - sources[:, RESIDUAL]
        left = column_means((winsorized - expected) ** 2)
        explained = left < _UNEXPLAINED * column_means(winsorized**2)
        sources[:, RESIDUAL, ~explained] = sources[:, VALUE, ~explained]
        return final.explaining(explained), sources

    @classmethod
    def of(cls, imputer: Imputer) -> Self:
        return cls._of(imputer.scaling, np.zeros(len(imputer.scaling.centre)), imputer.whitening)

    @classmethod
    def _of(cls, scaling: Scaling, mean: Floats, whitening: Whitening) -> Self:
        factors = np.ascontiguousarray(whitening.factors[:_MOST_FACTORS])
        unit = whitening.scale * whitening.spread
        return cls(scaling, mean, unit, factors, np.ones(len(mean), bool))

    def explaining(self, columns: Flags) -> Self:
        return replace(
            self, explained=columns, factors=self.factors[: None if columns.any() else 0]
        )

    def split(self, rows: Floats) -> Singles:
        """The sources (m, SOURCES, columns) of rows (m, columns) in the user's units."""
        sources = np.empty((len(rows), SOURCES, rows.shape[1]), np.float32)
        size = batch_rows(rows.shape[1])  # a kernel cannot be interrupted

        def fill(first: int, last: int) -> None:
            for own in (slice(n, min(n + size, last)) for n in range(first, last, size)):
                split_rows(self.laid_out, rows[own], sources[own], NOT_ASKED)

        in_parallel(fill, len(rows), grain=size)
        return sources

    def expected(self, rows: Floats) -> Floats:
        """What `split` takes from each value for its residual, in the user's units."""
        sources, scaled = (
            np.empty((len(rows), SOURCES, rows.shape[1]), np.float32),
            np.zeros(rows.shape),
        )
        split_rows(self.laid_out, rows, sources, scaled)
        return self.scaling.centre + self.scaling.scale * scaled

    @cached_property
    def laid_out(self) -> Constants:
        scaling, precision = self.scaling, 1 - np.square(self.factors).sum(axis=0)
        units = scaling.centre, scaling.scale, self.mean, *scaling.bounds, self.unit
        loadings = np.ascontiguousarray(self.factors.T)
        return (
            np.array([*units, 1 / precision, self.explained]),
            loadings,
            chain(self.factors, self.factors),
        )
