"""`kernel-pca`: a row's distance from a curved manifold (the paper's section 3.2).

The manifold is a principal subspace in the feature space of a Gaussian kernel. A row costs one
kernel value a landmark, however many rows there were to learn from.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.scoring.residuals import manifold_residuals
from tocsin.scores.gem import Gem
from tocsin.scores.measure import Measure, describe_rank
from tocsin.scores.scorer import Options
from tocsin.scores.subspace import leading_eigenpairs, rank_for
from tocsin.support.arrays import Floats
from tocsin.support.threads import in_parallel
from tocsin.support.wording import counted

_SAME = 1e-9  # the squared distance under which two rows are copies
_GRAIN = 128  # rows that are not worth a thread


@dataclass(frozen=True)
class KernelPca(Measure):
    kind = "kernel-pca"
    reference_size = 500

    reference: Annotated[Floats, "reference columns"]  # the landmarks
    k: Annotated[int, "reference"]
    width: float  # the kernel is exp(-squared distance / width)
    affinity: Annotated[Floats, "reference"]
    axes: Annotated[Floats, "rank reference"]

    @classmethod
    def fit(cls, reference: Floats, basis: Floats, options: Options) -> Self:
        centred = reference - np.median(reference, axis=0)
        norms = (centred**2).sum(axis=1)
        squared = np.maximum(norms[:, None] + norms - 2 * centred @ centred.T, 0)
        np.fill_diagonal(squared, 0)
        apart = squared[squared > _SAME]
        width = float(np.median(apart)) if len(apart) else 1.0
        similarity = np.exp(-squared / width)
        affinity = similarity.mean(axis=0)
        values, vectors = leading_eigenpairs(
            similarity - affinity - affinity[:, None] + affinity.mean()
        )
        rank = rank_for(values, options.variance) if options.rank is None else options.rank
        axes = vectors[:rank] / np.sqrt(values[:rank, None])
        return cls(reference, options.k, width, affinity, axes)

    @property
    def rank(self) -> int:
        return len(self.axes)

    def describe(self, options: Options) -> str:
        return (
            "kernel-pca measures each row's distance from a curved manifold of "
            f"{counted(self.rank, 'dimension')}, laid through {len(self.reference):,} normal rows."
            + describe_rank(options)
        )

    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        lengths = np.empty(len(rows))

        def work(start: int, stop: int) -> None:
            manifold_residuals(
                rows[start:stop], self.reference, self.width, self.affinity, self.axes,
                lengths[start:stop],
            )  # fmt: skip

        in_parallel(work, len(rows), grain=_GRAIN)
        return lengths, self._blame.measure(rows)[1]

    @cached_property
    def _blame(self) -> Gem:
        """The feature space has no columns, so the nearest landmarks say which are off."""
        return Gem(self.reference, self.k)
