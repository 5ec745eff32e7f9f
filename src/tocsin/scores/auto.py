"""`auto`: judge a row by its forecast error and by its distance from normal rows.

Each of the two is viewed as a whole, which finds broad changes, and through a single column,
which finds one sensor among hundreds. docs/how-it-works.md gives the reasons.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np

from tocsin.kernels.autoregression import Forecast, blank_memory, judge_changes, judge_levels
from tocsin.kernels.mahalanobis import Whitener, Whitening
from tocsin.scores.approximate import Cells, Search, searcher
from tocsin.scores.covariance import fit_whitening
from tocsin.scores.forecasting import fit_forecast
from tocsin.scores.imputation import Imputer
from tocsin.scores.scaling import Scaling, column_means
from tocsin.support.arrays import Flags, Floats
from tocsin.support.stretches import Stretches

_MOST_SLACK = 30.0  # times a column's variance
_LEAST_ERROR = 0.001  # the same; a forecast sharper than this would be upset by rounding
_LEAST_DEPARTURE = 0.01  # the same; in a column of a few steps, neighbours nearly always tie


@dataclass(frozen=True)
class Auto:
    imputer: Imputer = field(metadata={"stored": "filler"})
    forecast: Forecast
    errors: Whitening
    weights: Annotated[Floats, "columns"]  # of each column's level; low for one that wanders
    reference: Annotated[Floats, "reference columns"]  # scaled and weighted
    k: int
    departures: Whitening
    cells: Cells | None = None

    @classmethod
    def fit(
        cls,
        stretches: Stretches,
        scaling: Scaling,
        size: int,
        k: int,
        approximate: bool,
        rng: np.random.Generator,
        like: "Auto | None" = None,
    ) -> Self:
        """A scorer that calibrates is never slacker than the final one, which it is `like`."""
        rows = np.concatenate(stretches)
        imputer = Imputer.fit(rows, scaling)
        tame, filled = scaling.winsorize(scaling.apply(rows)), scaling.apply(imputer.fill(rows))
        slack = _slack(drift_share(tame))
        if like is not None:
            slack = np.minimum(slack, like.weights**-2 - 1)
        forecast, errors = fit_forecast(
            tame, scaling.winsorize(filled), list(map(len, stretches)), slack
        )
        weights = 1 / np.sqrt(1 + slack)
        levels = filled * weights
        cells = Cells.fit(levels, size) if approximate else None
        departures = _held_out_departures(levels, np.isnan(rows), size, k, cells, rng)
        return cls(
            imputer,
            forecast,
            fit_whitening(errors, _LEAST_ERROR),
            weights,
            rng.choice(levels, min(size, len(levels)), replace=False),
            k,
            fit_whitening(departures, 1 - weights**2 + _LEAST_DEPARTURE),
            cells,
        )

    def start(self) -> Floats:
        return blank_memory(self.imputer.scaling.centre)

    def score(self, rows: Floats, memory: Floats) -> tuple[Floats, Floats]:
        scaled = self.imputer.scaling.apply(rows)
        views = np.empty((len(rows), 4))
        deviations, levels = np.empty(rows.shape), np.empty(rows.shape)
        judge_changes(self._changes, scaled, memory, views, deviations, levels)
        departures = self._neighbours.search(levels)[2]
        judge_levels(self._levels, scaled, departures, memory, views, deviations)
        return views, deviations

    @cached_property
    def _changes(self) -> tuple[Any, ...]:
        scaling = self.imputer.scaling
        units = scaling.centre, scaling.scale, scaling.bounds, self.weights
        return self.forecast.laid_out(), self.errors.laid_out(), *units

    @cached_property
    def _levels(self) -> Whitener:
        return self.departures.laid_out()

    @cached_property
    def _neighbours(self) -> Search:
        return searcher(self.reference, self.k, self.cells)


def drift_share(rows: Floats) -> Floats:
    """The share of each column's variance that lies between the fifths of the rows.

    Near 0 for a column that has shown its whole range many times; 0.96 for a straight line.
    """
    centred = rows - column_means(rows)
    between = np.mean([column_means(fifth) ** 2 for fifth in np.array_split(centred, 5)], axis=0)
    share: Floats = between / np.maximum(column_means(centred**2), 1e-12)
    return np.minimum(share, 0.99)


def _slack(drift: Floats) -> Floats:
    """Variance to allow for where a column may yet wander. It sets in steeply, from about 0.3."""
    odds: Floats = np.minimum(drift / (1 - drift), 1)
    return _MOST_SLACK * odds**4


def _held_out_departures(
    levels: Floats, gaps: Flags, size: int, k: int, cells: Cells | None, rng: np.random.Generator
) -> Floats:
    """Departures of rows from neighbours in other blocks, as new rows will have them.

    Departures shrink as a reference grows, so its size here depends on `size` alone. Otherwise
    the scorers that calibrate, which see fewer rows, would be on another scale than the final one.
    """
    group = np.arange(len(levels)) * 10 // len(levels) % 5
    departures = np.empty(levels.shape)
    for side in (group != held for held in range(5)):
        reference = rng.choice(levels[side], min(size * 4 // 5, side.sum()), replace=False)
        neighbours = searcher(reference, min(k, len(reference)), cells)
        departures[~side] = neighbours.search(levels[~side])[2]
    return np.where(gaps, np.nan, departures)
