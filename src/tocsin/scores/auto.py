"""`auto`: judge a row by its forecast error and by its distance from normal rows.

Each of the two is viewed as a whole, which finds broad changes, and through a single column,
which finds one sensor among hundreds. docs/how-it-works.md gives the reasons.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.compiling import bind
from tocsin.kernels.figures import LAYERS
from tocsin.kernels.scoring.autoregression import (
    LINES,
    Forecaster,
    Units,
    blank_memory,
    judge_changes,
    judge_levels,
)
from tocsin.kernels.scoring.mahalanobis import Whitener
from tocsin.kernels.scoring.residuals import standardise
from tocsin.kernels.scoring.summaries import Plan
from tocsin.scores.approximate import Cells, Search, searcher
from tocsin.scores.covariance import Whitening, fit_whitening
from tocsin.scores.forecasting import Forecast, fit_forecast
from tocsin.scores.imputation import Imputer
from tocsin.scores.resolution import resolution
from tocsin.scores.scaling import Scaling
from tocsin.scores.scorer import Method, Namer, Options, Scorer
from tocsin.scores.subspace import most_axes
from tocsin.scores.views import VIEWS, memory_lines, plan
from tocsin.support.arrays import Flags, Floats
from tocsin.support.calls import Calls
from tocsin.support.columns import by_columns, column_means
from tocsin.support.progress import part, reached
from tocsin.support.stretches import Stretch, Stretches, values_of

_MOST_SLACK = 30.0  # times a column's variance
_LEAST_ERROR = 0.001  # the same; a forecast sharper than this would be upset by rounding
_LEAST_DEPARTURE = 0.01  # the same; in a column of a few steps, neighbours nearly always tie
_FLOOR = 0.5  # or where normal residuals are all zero, the least would be the strangest ever
_WANDERING = 0.5  # the weight of a level under which the notes mention its column
_PARTS = 5  # of the rows, between which drift is measured, and which are held out in turn
_MOST_DRIFT = 0.99
_NO_VARIANCE = 1e-12


@dataclass(frozen=True)
class Auto(Scorer, Method):
    kind = "auto"
    approximates = True

    imputer: Imputer = field(metadata={"stored": "filler"})
    forecast: Forecast
    errors: Whitening
    weights: Annotated[Floats, "columns"]  # of each column's level; low for one that wanders
    reference: Annotated[Floats, "reference columns"]  # scaled and weighted
    k: Annotated[int, "reference"]
    departures: Whitening
    cells: Cells | None
    views: tuple[str, ...]
    floor: float  # standard deviations under which all residuals tie
    bounded: bool  # whether neighbours are sought within the normal bounds

    def __post_init__(self) -> None:
        if not self.views or not set(self.views) <= set(VIEWS):
            raise ValueError("a view is unknown")

    @classmethod
    def fit_scorer(
        cls, stretches: Stretches, size: int, options: Options, like: "Auto | None" = None
    ) -> Self:
        """A scorer that calibrates is never slacker than the final one, which it is `like`."""
        rows, rng = values_of(stretches), options.rng()
        k = min(2 * options.k, size)  # their mean is to be steady
        finest = np.maximum(by_columns(resolution, rows), options.least_move)
        scaling = Scaling.fit(rows, options.least(finest))
        rounding = (finest / scaling.scale) ** 2
        reached(0.1)
        imputer, gaps = Imputer.fit(rows, scaling, like.imputer if like else None), np.isnan(rows)
        reached(0.2)
        filled = scaling.apply(imputer.fill(rows))
        np.clip(filled, *scaling.bounds, out=filled)
        del rows  # these are each as large as the data
        winsorized = np.where(gaps, np.nan, filled) if gaps.any() else filled
        slack = _slack(by_columns(drift_share, winsorized))
        if like is not None:
            slack = np.minimum(slack, like.weights**-2 - 1)
        with part(0.2, 0.55):
            forecast, errors = fit_forecast(
                winsorized,
                filled,
                list(map(len, stretches)),
                slack,
                like.forecast if like else None,
            )
        del filled, winsorized
        steps = np.maximum(rounding, (options.least_step / scaling.scale) ** 2)
        of_errors = fit_whitening(errors, _LEAST_ERROR + steps)
        del errors
        reached(0.7)
        weights = 1 / np.sqrt(1 + slack)
        levels = scaling.apply(imputer.fill(values_of(stretches)))
        levels *= weights
        cells = Cells.fit(levels, size) if options.approximate else None
        departures = _held_out_departures(levels, gaps, size, k, cells, rng)
        reached(0.85)
        least = _LEAST_DEPARTURE + rounding
        whitening = fit_whitening(departures, 1 - weights**2 + least)
        # In full if most rows have exact copies, as those of rare counts do. Or else only if some
        # column's departures are no more than the least that is allowed for.
        is_resting = np.mean(np.fmax.reduce(abs(departures), axis=1) ** 2 < _NO_VARIANCE) > 0.5
        floor = _FLOOR * float(is_resting or np.max(weights * np.sqrt(least) / whitening.scale))
        return cls(
            imputer,
            forecast,
            of_errors,
            weights,
            rng.choice(levels, min(size, len(levels)), replace=False),
            k,
            whitening,
            cells,
            tuple(VIEWS),
            floor if like is None else like.floor,
            bounded=True,
        )

    @property
    def method(self) -> Method:
        return self

    @property
    def view_count(self) -> int:
        return len(self.views)

    @property
    def far_noise(self) -> Floats:
        """Neighbours follow a normal row's noise, and so hide much of it."""
        return np.maximum(self.weights * np.sqrt(self.imputer.variance) / self.departures.scale, 1)

    @property
    def departure_scale(self) -> Floats:
        return self.departures.scale / self.weights

    @property
    def error_scale(self) -> Floats:
        return self.errors.scale

    def with_wider_errors(self, factors: Floats | float) -> Self:
        errors = replace(self.errors, scale=self.errors.scale * factors)
        forecast = replace(self.forecast, jump=self.forecast.jump * factors)
        return replace(self, errors=errors, forecast=forecast)

    def describe(self, options: Options) -> str:
        return (
            "auto judges each row by its forecast error, which shows sudden changes and broken "
            f"relations, and by its distance from the {self.k} nearest of {len(self.reference):,} "
            "normal rows, which shows lasting shifts."
        )

    def remarks(self, names: Namer) -> Iterator[str]:
        if (wandering := self.weights < _WANDERING).any():
            yield (
                "Still wandering in the normal data, so judged by their changes more than by "
                f"their level: {names(wandering)}."
            )
        if (kept := most_axes(len(self.weights))) < len(self.weights):
            yield (
                f"Of the relations among so many columns, the {kept:,} strongest patterns are "
                "kept. A tie between a few columns may be lost: give those a model of their own."
            )

    def start(self) -> Floats:
        return blank_memory(self.imputer.scaling.centre, memory_lines(self.views))

    def prepare(self, stretch: Stretch, memory: Floats) -> tuple[Floats, Floats, Calls]:
        rows, scaling = stretch.values, self.imputer.scaling
        scaled, levels = np.empty(rows.shape), np.empty(rows.shape)
        views = np.empty((len(rows), len(self.views)))
        residuals = np.empty((len(rows), LAYERS, rows.shape[1]))
        _, _, departures, search = self._neighbours.prepare(levels)
        calls = [
            bind(standardise, rows, scaling.centre, scaling.scale, scaled),
            bind(judge_changes, self._changes, scaled, memory, views, residuals, levels),
            *search,
            bind(judge_levels, self._levels, scaled, departures, memory, views, residuals),
        ]
        return views, residuals, calls

    @cached_property
    def _changes(self) -> tuple[Forecaster, Whitener, Units, Plan]:
        scaling = self.imputer.scaling
        # A wild value would pick the neighbours alone, and the other columns would seem off.
        sought = scaling.bounds + np.array([[-1], [1]]) * (0 if self.bounded else np.inf)
        units = scaling.centre, scaling.scale, scaling.bounds, self.weights, sought
        views = plan(self.views, "error", LINES, self.floor)
        return self.forecast.laid_out(), self.errors.laid_out(), units, views

    @cached_property
    def _levels(self) -> tuple[Whitener, Plan]:
        return self.departures.laid_out(), plan(self.views, "departure", LINES, self.floor)

    @cached_property
    def _neighbours(self) -> Search:
        return searcher(self.reference, self.k, self.cells)


def drift_share(rows: Floats) -> Floats:
    """The share of each column's variance that lies between the fifths of the rows.

    Near 0 for a column that has shown its whole range many times; 0.96 for a straight line.
    """
    centred = rows - column_means(rows)
    between = np.mean(
        [column_means(fifth) ** 2 for fifth in np.array_split(centred, _PARTS)], axis=0
    )
    share: Floats = between / np.maximum(column_means(centred**2), _NO_VARIANCE)
    return np.minimum(share, _MOST_DRIFT)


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
    group = np.arange(len(levels)) * 2 * _PARTS // len(levels) % _PARTS
    departures = np.empty(levels.shape)
    for side in (group != held for held in range(_PARTS)):
        count = min(size * (_PARTS - 1) // _PARTS, side.sum())
        reference = levels[rng.choice(np.flatnonzero(side), count, replace=False)]
        neighbours = searcher(reference, min(k, len(reference)), cells, prune=False)  # used once
        departures[~side] = neighbours.search(levels[~side])[2]
    departures[gaps] = np.nan
    return departures
