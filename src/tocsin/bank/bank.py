"""The charts of a baseline, with their limits."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.bank.charts import BAND, Chart
from tocsin.bank.relation import Relation
from tocsin.kernels.alarms.bank import CHART, Constants
from tocsin.kernels.alarms.series import RESIDUAL, VALUE
from tocsin.scores.scaling import Scaling
from tocsin.support.arrays import Flags, Floats

_LONGEST_BACKOFF = 100_000  # rows for which a signal counts against its column, at the most


@dataclass(frozen=True)
class Bank:
    """All values are scaled. A pair is low and then high."""

    relation: Relation
    charts: tuple[Chart, ...]
    limits: Annotated[Floats, "charts 2 columns"]  # as distances; infinite where it does not look
    bounds: Annotated[Floats, "charts 2 columns"]  # of what an average takes in
    centres: Annotated[Floats, "charts columns"]  # of the same
    offsets: Annotated[Floats, "charts"]  # a pooled chart's sum for normal rows
    extremes: Annotated[Floats, "2 2 columns"]  # each source's range in the normal data
    sensitivity: Annotated[Floats, "columns"]
    period: float

    def __post_init__(self) -> None:
        if BAND not in self.charts or len(self.charts) != len(self.limits):
            raise ValueError("the charts are out of range")
        if not (self.limits > 0).all() or self.period <= 0:
            raise ValueError("the limits are out of range")

    @cached_property
    def watched(self) -> Flags:
        """(charts, columns): where a chart looks."""
        return np.asarray(np.isfinite(self.limits).any(axis=1))

    @property
    def small_shifts(self) -> Flags:
        """The columns that some pooled chart looks at."""
        return np.asarray(self.watched[[own.is_of_small_shifts for own in self.charts]].any(0))

    @property
    def residual_limits(self) -> Floats:
        """(2, columns): how far a value may lie below and above what is expected of it."""
        limits: Floats = self.limits[self.charts.index(BAND)]
        return limits

    @cached_property
    def band(self) -> Floats:
        """(3, columns): the expected value and the band's ends, less the first, in user's units."""
        below, above = self.residual_limits * self.relation.scaling.scale
        return np.array([np.zeros(len(below)), -below, above])

    @property
    def least_shifts(self) -> Floats:
        """The sensitivity, in the user's units."""
        return self.sensitivity * self.relation.scaling.scale

    @cached_property
    def has_band(self) -> Flags:
        return np.asarray(self.watched[self.charts.index(BAND)])

    def at_step(self, ratio: float, growth: Floats | float) -> Self:
        """For rows `ratio` times as far apart, whose changes are `growth` times as large.

        The moving range is a change too, and has no known mean at another step, so its charts rest.
        """
        factors = [
            np.inf if own.is_of_noise else growth if own.is_of_change else 1 for own in self.charts
        ]
        limits = np.array([own * factor for own, factor in zip(self.limits, factors, strict=True)])
        spans = (round(own.span / min(ratio, 1)) if own.span > 1 else 1 for own in self.charts)
        charts = tuple(
            replace(own, span=span) for own, span in zip(self.charts, spans, strict=True)
        )
        return replace(self, charts=charts, limits=limits)

    def rescaled(self, scaling: Scaling) -> Self:
        """For a normal of which only the centres and scales are known: the charts of values."""
        kept = np.array([chart.source == VALUE for chart in self.charts])[:, None, None]
        relation = replace(
            self.relation.explaining(np.zeros_like(self.watched[0])), scaling=scaling
        )
        return replace(self, relation=relation, limits=np.where(kept, self.limits, np.inf))

    @cached_property
    def laid_out(self) -> Constants:
        records = [
            (own.source, own.form, 1 / own.span, offset, own.power, is_on, own.is_of_change)
            for own, offset, is_on in zip(
                self.charts, self.offsets, map(np.any, self.watched), strict=True
            )
        ]
        tables = np.concatenate([1 / self.limits, self.bounds, self.centres[:, None]], axis=1)
        # A column's past starts within this range. A residual's starts at zero, or else a lone
        # first row would be held to the tight limit of a median.
        normal = self.extremes.copy()
        normal[RESIDUAL] = 0
        with np.errstate(over="ignore"):
            arrays = tables.astype(np.float32), normal.astype(np.float32)
        return np.array(records, CHART), *arrays, 1 / min(self.period, _LONGEST_BACKOFF)
