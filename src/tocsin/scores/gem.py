"""`gem`: the sum of a row's distances to its k nearest normal rows (the paper's Algorithm 1)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

from tocsin.scores.approximate import Cells, Search, searcher
from tocsin.scores.measure import Measure
from tocsin.scores.scorer import Options
from tocsin.support.arrays import Floats
from tocsin.support.calls import Calls


@dataclass(frozen=True)
class Gem(Measure):
    kind = "gem"
    approximates = True

    reference: Annotated[Floats, "reference columns"]
    k: Annotated[int, "reference"]
    cells: Cells | None = None

    @classmethod
    def fit(cls, reference: Floats, basis: Floats, options: Options) -> Self:
        cells = Cells.fit(reference, len(reference)) if options.approximate else None
        return cls(reference, options.k, cells)

    def describe(self, options: Options) -> str:
        return (
            f"gem adds up each row's distances to the {self.k} nearest of "
            f"{len(self.reference):,} normal rows."
        )

    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        totals, _, departures = self._neighbours.search(rows)
        return totals, departures

    def prepare(self, rows: Floats) -> tuple[Floats, Floats, Calls]:
        totals, _, departures, calls = self._neighbours.prepare(rows)
        return totals, departures, calls

    @cached_property
    def _neighbours(self) -> Search:
        return searcher(self.reference, self.k, self.cells)
