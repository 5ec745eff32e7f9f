"""`pca-gem`: the paper's Algorithm 1 on the projection onto the principal subspace."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.distances import compare
from tocsin.kernels.products import in_panels, multiply
from tocsin.scores.approximate import Cells, Search, searcher
from tocsin.scores.measure import Measure, describe_rank
from tocsin.scores.pca import Pca
from tocsin.scores.scorer import Options
from tocsin.support.arrays import Floats
from tocsin.support.wording import counted


@dataclass(frozen=True)
class PcaGem(Measure):
    kind = "pca-gem"
    approximates = True
    sees_constants = False

    mean: Annotated[Floats, "columns"]
    axes: Annotated[Floats, "rank columns"]
    reference: Annotated[Floats, "reference columns"]  # whole rows, so that blame has columns
    k: Annotated[int, "reference"]
    cells: Cells | None = None  # of the projected rows

    @classmethod
    def most_rank(cls, columns: int) -> int:
        return columns

    @classmethod
    def published_basis(cls, rows: Floats, reference: Floats) -> Floats:
        return rows

    @classmethod
    def fit(cls, reference: Floats, basis: Floats, options: Options) -> Self:
        pca = Pca.of(basis, options, cls.most_rank(basis.shape[1]))
        exact = cls(pca.mean, pca.axes, reference, options.k)
        if not options.approximate:
            return exact
        return replace(exact, cells=Cells.fit(exact._project(reference), len(reference)))

    @property
    def rank(self) -> int:
        return len(self.axes)

    def describe(self, options: Options) -> str:
        return (
            f"pca-gem adds up each row's distances to the {self.k} nearest of "
            f"{len(self.reference):,} normal rows, within a subspace of "
            f"{counted(self.rank, 'dimension')}.{describe_rank(options)}"
        )

    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        totals, nearest, _ = self._neighbours.search(self._project(rows))
        departures = np.empty(rows.shape)
        compare(rows, self.reference, nearest, np.empty(len(rows)), departures)
        return totals, departures

    def _project(self, rows: Floats) -> Floats:
        if not len(self.axes):  # constant data
            return np.zeros((len(rows), 1))
        return multiply(rows - self.mean, self._panels)[:, : len(self.axes)]

    @cached_property
    def _panels(self) -> Floats:
        return in_panels(self.axes.T)

    @cached_property
    def _neighbours(self) -> Search:
        return searcher(self._project(self.reference), self.k, self.cells)
