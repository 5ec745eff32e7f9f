"""The scorer of the methods that judge each row by itself: scaling for them, and gaps."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.compiling import bind
from tocsin.kernels.preparing.gaps import refine_guesses, take_if_complete
from tocsin.kernels.scoring.residuals import standardise
from tocsin.scores.imputation import Imputer
from tocsin.scores.scorer import Method, Scorer
from tocsin.support.arrays import Floats
from tocsin.support.calls import Calls, run
from tocsin.support.columns import column_means
from tocsin.support.stretches import Stretch

_PROBE_ROWS, _PROBE_CELLS = 2000, 1_000_000
_ROUNDING_ROWS = 100
_PROBE_GAPS = 0.1  # share of cells
_UPPER_QUANTILES = np.linspace(0.6, 0.95, 8)  # whose rows move the statistic
_MOST_PERSISTENCE = 0.9999


class RowMeasure(Method):
    @abstractmethod
    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        """Scores (m,) and deviations (m, columns) of complete rows (m, columns)."""

    def prepare(self, rows: Floats) -> tuple[Floats, Floats, Calls]:
        """The same, as in support/calls.py."""
        scores, deviations = np.empty(len(rows)), np.empty(rows.shape)

        def measure() -> None:
            scores[:], deviations[:] = self.measure(rows)

        return scores, deviations, [measure]

    @property
    def rank(self) -> int | None:
        """Of its subspace, if it has one."""
        return None


@dataclass(frozen=True)
class Rowwise(Scorer):
    imputer: Imputer = field(metadata={"stored": "filler"})
    scaled: bool
    measure: RowMeasure
    persistence: Annotated[Floats, "columns"]  # correlation with the row before, for guessing gaps
    shortfall: float = 0.0  # by which a score falls, for each unit of variance in its guesses
    floor: float | None = None  # under which all scores tie

    @property
    def method(self) -> Method:
        return self.measure

    def start(self) -> Floats:
        centre = self.imputer.scaling.centre
        return np.array([centre, np.full(len(centre), np.inf)])

    def prepare(self, stretch: Stretch, memory: Floats) -> tuple[Floats, Floats, Calls]:
        rows, units, scaled = stretch.values, self._units, np.empty(stretch.values.shape)
        scores, deviations, measure = self.measure.prepare(scaled)
        is_complete = bind(take_if_complete, rows, units, scaled, memory)

        def score() -> None:
            if is_complete():
                run(measure)
                return
            filled, unknown = self._fill(rows, memory)
            standardise(filled, units[0], units[1], scaled)
            run(measure)
            gaps = np.isnan(rows)
            scores[:] = np.where(gaps.all(axis=1), np.nan, scores + self.shortfall * unknown)
            deviations[gaps] = np.nan

        calls: Calls = [score]
        if self.floor is not None:
            calls.append(partial(np.maximum, scores, np.array([self.floor]), out=scores))
        return scores[:, None], deviations[:, None], calls

    def allowing_for_rounding(self, rows: Floats, resolution: Floats) -> Self:
        """Where normal rows all score zero, a negligible move would be the strangest ever."""
        rows = self.imputer.fill(rows[:: len(rows) // _ROUNDING_ROWS + 1])
        still, moved = (self.views_of([Stretch(probe)]) for probe in (rows, rows + resolution / 2))
        return replace(self, floor=float(np.median(abs(moved - still))))

    def allowing_for_gaps(self, rows: Floats, rng: np.random.Generator) -> Self:
        """Measure the shortfall on normal rows. Guesses have no noise, so they score too well."""
        whole = self.imputer.fill(rng.choice(rows, min(_PROBE_ROWS, _PROBE_CELLS // rows.shape[1])))
        holed = np.where(rng.random(whole.shape) < _PROBE_GAPS, np.nan, whole)
        unordered = replace(self, persistence=np.zeros_like(self.persistence))
        with_all, with_gaps = (unordered.views_of([Stretch(probe)]) for probe in (whole, holed))
        upper = np.quantile(with_all, _UPPER_QUANTILES)
        fall = np.mean(upper - np.nanquantile(with_gaps, _UPPER_QUANTILES))
        variance = (np.isnan(holed) @ self.imputer.variance).mean()
        return replace(self, shortfall=float(fall / variance) if variance > 0 else 0.0)

    def _fill(self, rows: Floats, memory: Floats) -> tuple[Floats, Floats]:
        filled, scaling = self.imputer.fill(rows), self.imputer.scaling
        unknown = refine_guesses(
            rows, filled, scaling.centre, scaling.scale, scaling.bounds,
            self.imputer.variance, self.persistence, memory,
        )  # fmt: skip
        return filled, unknown

    @cached_property
    def _units(self) -> Floats:
        """Each column's centre and scale."""
        centre, scale = self.imputer.scaling.centre, self.imputer.scaling.scale
        return np.array([centre, scale]) if self.scaled else np.outer([0, 1], np.ones(len(scale)))


def fit_persistence(rows: Floats) -> Floats:
    """Each scaled column's correlation with its value one row earlier, from 0 to just under 1."""
    return np.clip(
        1 - column_means(np.diff(rows, axis=0) ** 2, empty=2.0) / 2, 0, _MOST_PERSISTENCE
    )
