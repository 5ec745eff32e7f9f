"""`pca`: a row's distance from the principal subspace (the paper's Algorithm 2)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.products import BLOCK, Chain, chain
from tocsin.kernels.scoring.residuals import subspace_residuals
from tocsin.scores.measure import Measure, describe_rank
from tocsin.scores.scorer import ENOUGH_ROWS, Options
from tocsin.scores.subspace import rank_for
from tocsin.support.arrays import Floats
from tocsin.support.threads import by_rows, grain_for
from tocsin.support.wording import counted

_LEAST_EXPOSURE = 1e-6  # squared
_PRODUCTS_A_NANOSECOND = 20


@dataclass(frozen=True)
class Pca(Measure):
    kind = "pca"
    reference_size = ENOUGH_ROWS
    fewest_columns = 2
    calibrates_on_all = True  # as in the paper's experiments

    mean: Annotated[Floats, "columns"]
    axes: Annotated[Floats, "rank columns"]

    @classmethod
    def most_rank(cls, columns: int) -> int:
        return columns - 1  # with every axis, no residual would be left

    @classmethod
    def fit(cls, reference: Floats, basis: Floats, options: Options) -> Self:
        return cls.of(basis, options, cls.most_rank(basis.shape[1]))

    @classmethod
    def of(cls, rows: Floats, options: Options, most: int) -> Self:
        """Keep `rank` axes, or else enough for a share of the variance; never over `most`."""
        mean = rows.mean(axis=0)
        # Raw columns may differ by many orders of magnitude, which a covariance would square.
        # The triangular factor has the same axes, and spares a left vector for every row.
        _, singular, axes = np.linalg.svd(np.linalg.qr(rows - mean, "r"), full_matrices=False)
        spanned = singular[singular > singular[0] * max(rows.shape) * np.finfo(float).eps]
        wanted = rank_for(spanned**2, options.variance) if options.rank is None else options.rank
        return cls(mean, axes[: min(wanted, len(spanned), most)].copy())

    @property
    def rank(self) -> int:
        return len(self.axes)

    def describe(self, options: Options) -> str:
        rank = counted(self.rank, "dimension")
        text = f"pca measures each row's distance from a subspace of {rank}."
        return text + describe_rank(options)

    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        found = np.empty(len(rows)), np.empty(rows.shape)
        by_rows(subspace_residuals, self._constants, (rows, *found), self._grain)
        return found

    @cached_property
    def _constants(self) -> tuple[Floats, Chain, Floats]:
        # How much of a column's move shows in the residual. Blame goes astray without it.
        exposure = np.sqrt(np.maximum(1 - (self.axes**2).sum(axis=0), _LEAST_EXPOSURE))
        return self.mean, chain(self.axes, self.axes), exposure

    @cached_property
    def _grain(self) -> int:
        return grain_for(self.axes.size / _PRODUCTS_A_NANOSECOND + len(self.mean), multiple=BLOCK)
