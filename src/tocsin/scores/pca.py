"""`pca`: a row's distance from the principal subspace (the paper's Algorithm 2)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.arrays import Floats
from tocsin.kernels.rows import subspace_residuals
from tocsin.kernels.threads import in_parallel
from tocsin.scores.subspace import rank_for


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
        lengths, residuals = np.empty(len(rows)), np.empty(rows.shape)

        def work(start: int, stop: int) -> None:
            piece = slice(start, stop)
            subspace_residuals(rows[piece], self.mean, self.axes, lengths[piece], residuals[piece])

        in_parallel(work, len(rows), grain=2**22 // (self.axes.size + 1) + 1)
        residuals /= self._exposure
        return lengths, residuals

    @cached_property
    def _exposure(self) -> Floats:
        """How much of a column's move shows in the residual. Blame goes astray without it."""
        exposure: Floats = np.sqrt(np.maximum(1 - (self.axes**2).sum(axis=0), 1e-6))
        return exposure
