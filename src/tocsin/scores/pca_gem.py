"""`pca-gem`: the paper's Algorithm 1 on the projection onto the principal subspace."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.distances import compare
from tocsin.kernels.products import in_panels, multiply
from tocsin.scores.approximate import Cells, Search, searcher
from tocsin.support.arrays import Floats


@dataclass(frozen=True)
class PcaGem:
    mean: Annotated[Floats, "columns"]
    axes: Annotated[Floats, "rank columns"]
    reference: Annotated[Floats, "reference columns"]  # whole rows, so that blame has columns
    k: int
    cells: Cells | None = None  # of the projected rows

    def with_cells(self) -> Self:
        return replace(self, cells=Cells.fit(self._project(self.reference), len(self.reference)))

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
