"""Methods that judge each row by itself: scaling for them, and gaps."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Protocol, Self, runtime_checkable

import numpy as np

from tocsin.kernels.gaps import refine_guesses, take_if_complete
from tocsin.kernels.residuals import standardise
from tocsin.scores.imputation import Imputer
from tocsin.scores.scaling import column_means
from tocsin.support.arrays import Floats

_PROBE_ROWS, _PROBE_CELLS = 2000, 1_000_000
_PROBE_GAPS = 0.1  # share of cells
_TELLING = np.linspace(0.6, 0.95, 8)  # the quantiles whose rows move the statistic


@runtime_checkable
class Measure(Protocol):
    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        """Scores (m,) and deviations (m, columns) of complete rows."""


@dataclass(frozen=True)
class Rowwise:
    imputer: Imputer = field(metadata={"stored": "filler"})
    scaled: bool
    measure: Measure
    persistence: Annotated[Floats, "columns"]  # correlation with the row before, for guessing gaps
    shortfall: float = 0.0  # by which a score falls, for each unit of variance in its guesses

    def start(self) -> Floats:
        centre = self.imputer.scaling.centre
        return np.array([centre, np.full(len(centre), np.inf)])

    def score(self, rows: Floats, memory: Floats) -> tuple[Floats, Floats]:
        prepared = np.empty(rows.shape)
        if take_if_complete(rows, self._units, prepared, memory):
            scores, deviations = self.measure.measure(prepared)
            return scores[:, None], deviations
        filled, doubts = self._fill(rows, memory)
        standardise(filled, self._units[0], self._units[1], prepared)
        scores, deviations = self.measure.measure(prepared)
        scores = scores + self.shortfall * doubts
        scores[np.isnan(rows).all(axis=1)] = np.nan
        return scores[:, None], deviations

    def allowing_for_gaps(self, rows: Floats, rng: np.random.Generator) -> Self:
        """Measure the shortfall on normal rows. Guesses have no noise, so they score too well."""
        whole = self.imputer.fill(rng.choice(rows, min(_PROBE_ROWS, _PROBE_CELLS // rows.shape[1])))
        holed = np.where(rng.random(whole.shape) < _PROBE_GAPS, np.nan, whole)
        unordered = replace(self, persistence=np.zeros_like(self.persistence))
        with_all, with_gaps = (unordered.score(probe, self.start())[0] for probe in (whole, holed))
        fall = np.mean(np.quantile(with_all, _TELLING) - np.nanquantile(with_gaps, _TELLING))
        doubt = (np.isnan(holed) @ self.imputer.variance).mean()
        return replace(self, shortfall=float(fall / doubt) if doubt > 0 else 0.0)

    def _fill(self, rows: Floats, memory: Floats) -> tuple[Floats, Floats]:
        filled, scaling = self.imputer.fill(rows), self.imputer.scaling
        doubts = refine_guesses(
            rows, filled, scaling.centre, scaling.scale, scaling.bounds,
            self.imputer.variance, self.persistence, memory,
        )  # fmt: skip
        return filled, doubts

    @cached_property
    def _units(self) -> Floats:
        """Each column's centre and scale."""
        centre, scale = self.imputer.scaling.centre, self.imputer.scaling.scale
        return np.array([centre, scale]) if self.scaled else np.outer([0, 1], np.ones(len(scale)))


def fit_persistence(rows: Floats) -> Floats:
    """Each scaled column's correlation with its value one row earlier, from 0 to just under 1."""
    return np.clip(1 - column_means(np.diff(rows, axis=0) ** 2, empty=2.0) / 2, 0, 0.9999)
