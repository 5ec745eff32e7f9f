"""`gem`: the sum of a row's distances to its k nearest normal rows (the paper's Algorithm 1)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from tocsin.scores.approximate import Cells, Search, searcher
from tocsin.support.arrays import Floats


@dataclass(frozen=True)
class Gem:
    reference: Annotated[Floats, "reference columns"]
    k: int
    cells: Cells | None = None

    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        totals, _, departures = self._neighbours.search(rows)
        return totals, departures

    @cached_property
    def _neighbours(self) -> Search:
        return searcher(self.reference, self.k, self.cells)
