"""`pca`: a row's distance from the principal subspace (the paper's Algorithm 2)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.products import BLOCK, Chain, chain
from tocsin.kernels.residuals import subspace_residuals
from tocsin.scores.subspace import rank_for
from tocsin.support.arrays import Floats
from tocsin.support.threads import by_rows, grain_for


@dataclass(frozen=True)
class Pca:
    mean: Annotated[Floats, "columns"]
    axes: Annotated[Floats, "rank columns"]

    @classmethod
    def fit(cls, rows: Floats, variance: float, rank: int | None, most: int) -> Self:
        """Keep `rank` axes, or else enough for this share of the variance; never over `most`."""
        mean = rows.mean(axis=0)
        # Raw columns may differ by many orders of magnitude, which a covariance would square.
        _, singular, axes = np.linalg.svd(rows - mean, full_matrices=False)
        spanned = singular[singular > singular[0] * max(rows.shape) * np.finfo(float).eps]
        wanted = rank_for(spanned**2, variance) if rank is None else rank
        return cls(mean, axes[: min(wanted, len(spanned), most)].copy())

    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        found = np.empty(len(rows)), np.empty(rows.shape)
        by_rows(subspace_residuals, self._constants, (rows, *found), self._grain)
        return found

    @cached_property
    def _constants(self) -> tuple[Floats, Chain, Floats]:
        # How much of a column's move shows in the residual. Blame goes astray without it.
        exposure = np.sqrt(np.maximum(1 - (self.axes**2).sum(axis=0), 1e-6))
        return self.mean, chain(self.axes, self.axes), exposure

    @cached_property
    def _grain(self) -> int:
        return grain_for(self.axes.size / 20 + len(self.mean), multiple=BLOCK)
