"""`pca-gem`: the paper's Algorithm 1 on the projection onto the principal subspace."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from tocsin.arrays import Floats
from tocsin.kernels.neighbours import Neighbours
from tocsin.kernels.products import project
from tocsin.kernels.rows import add_up, depart_from_neighbours


@dataclass(frozen=True)
class PcaGem:
    mean: Annotated[Floats, "columns"]
    axes: Annotated[Floats, "rank columns"]
    reference: Annotated[Floats, "reference columns"]  # whole rows, so that blame has columns
    k: int

    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        distances, nearest = self._neighbours.search(self._project(rows))
        return add_up(distances), depart_from_neighbours(rows, self.reference, nearest)

    def _project(self, rows: Floats) -> Floats:
        coordinates = np.zeros((len(rows), max(len(self.axes), 1)))  # constant data has no axes
        project(rows - self.mean, self.axes, coordinates)
        return coordinates

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self._project(self.reference), self.k)
