"""`gem`: the sum of a row's distances to its k nearest normal rows (the paper's Algorithm 1)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from tocsin.arrays import Floats
from tocsin.kernels.neighbours import Neighbours
from tocsin.kernels.rows import add_up, depart_from_neighbours


@dataclass(frozen=True)
class Gem:
    reference: Annotated[Floats, "reference columns"]
    k: int

    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        distances, nearest = self._neighbours.search(rows)
        return add_up(distances), depart_from_neighbours(rows, self.reference, nearest)

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.reference, self.k)
