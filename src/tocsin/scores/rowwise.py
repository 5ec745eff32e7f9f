"""Methods that judge each row by itself: scaling for them, and gaps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self, runtime_checkable

import numpy as np

from tocsin.arrays import Floats
from tocsin.kernels.rows import standardise
from tocsin.scores.filling import Filler

_PROBE_ROWS = 2000
_PROBE_GAPS = 0.1  # share of cells
_TELLING = np.linspace(0.6, 0.95, 8)  # the quantiles whose rows move the statistic


@runtime_checkable
class Measure(Protocol):
    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        """Scores (m,) and deviations (m, columns) of complete rows."""


@dataclass(frozen=True)
class Rowwise:
    filler: Filler
    scaled: bool
    measure: Measure
    shortfall: float = 0.0  # by which a score falls, for each unit of the filler's doubt

    def start(self) -> Floats:
        return np.empty((0, 0))

    def score(self, rows: Floats, memory: Floats) -> tuple[Floats, Floats]:
        prepared = np.empty(rows.shape)
        if not standardise(rows, *self._units, prepared):
            scores, deviations = self.measure.measure(prepared)
            return scores[:, None], deviations
        standardise(self.filler.fill(rows), *self._units, prepared)
        scores, deviations = self.measure.measure(prepared)
        scores = scores + self.shortfall * self.filler.doubt(rows)
        scores[np.isnan(rows).all(axis=1)] = np.nan
        return scores[:, None], deviations

    def allowing_for_gaps(self, rows: Floats, rng: np.random.Generator) -> Self:
        """Measure the shortfall on normal rows. Guesses have no noise, so they score too well."""
        whole = self.filler.fill(rng.choice(rows, _PROBE_ROWS))
        holed = np.where(rng.random(whole.shape) < _PROBE_GAPS, np.nan, whole)
        with_all, with_gaps = (self.score(probe, self.start())[0] for probe in (whole, holed))
        fall = np.mean(np.quantile(with_all, _TELLING) - np.nanquantile(with_gaps, _TELLING))
        doubt = self.filler.doubt(holed).mean()
        return replace(self, shortfall=float(fall / doubt) if doubt > 0 else 0.0)

    @cached_property
    def _units(self) -> tuple[Floats, Floats]:
        centre, scale = self.filler.scaling.centre, self.filler.scaling.scale
        return (centre, scale) if self.scaled else (np.zeros_like(centre), np.ones_like(scale))
