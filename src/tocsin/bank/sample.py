"""The normal rows that a bank is calibrated on, and what the user has asked of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from tocsin.bank.charts import Chart
from tocsin.bank.relation import Relation
from tocsin.bank.replay import series_of
from tocsin.kernels.alarms.series import MEDIAN, VALUE
from tocsin.scores.imputation import Imputer
from tocsin.scores.resolution import grid_steps
from tocsin.support.arrays import Flags, Floats, Singles
from tocsin.support.columns import quantiles
from tocsin.support.stretches import Stretches, borders_of, thin, values_of

FEWEST_STEADY = 1000  # rows; fewer cannot show that a column does not wander
_MOST_CELLS, _FEWEST_ROWS = 2**22, 4000  # that are replayed
_SHORTEST_STRETCH = 10  # rows, on average


class Request(NamedTuple):
    """The arrays are (columns,)."""

    periods: tuple[float, ...]  # a bank is made for each, since most of the work is the same
    spikes: bool
    small_shifts: str  # "auto", "yes" or "no"
    adapt: int  # rows, or 0
    sides: Floats  # 1 where only a rise counts, -1 a fall, and else 0
    leeway: Floats  # the least change that matters, in the user's units
    counters: Flags  # whose rates seem quieter whenever they are read less often
    states: Flags  # which are 1 for a new word
    seed: int


class Limits(NamedTuple):
    """One chart's part of a `Bank`, and its values on the sample."""

    limits: Floats
    values: Singles
    bounds: Floats | float = 0.0
    centres: Floats | float = 0.0
    offset: float = 0.0
    share: float = 0.0  # of the false alarms, that the CUSUM must leave to it


@dataclass(frozen=True)
class Sample:
    """All values are scaled."""

    request: Request
    relation: Relation
    rows: int
    sources: Singles  # (rows, SOURCES, columns), held out, with an empty row at each break
    steps: Floats  # (columns,), of the grid that the values lie on, or 0

    @classmethod
    def of(cls, stretches: Stretches, imputer: Imputer, request: Request) -> Self:
        stretches = thin(stretches, max(_MOST_CELLS // len(request.sides), _FEWEST_ROWS))
        rows = values_of(stretches)
        relation, sources = Relation.fit(rows, imputer)
        # Such short pieces lie between empty rows, across which a stream's charts keep their past.
        if len(rows) >= _SHORTEST_STRETCH * len(stretches):
            sources = np.insert(sources, borders_of(stretches), np.nan, axis=0)
        steps = np.where(request.states, 0.0, grid_steps(rows)) / relation.scaling.scale
        return cls(request, relation, len(rows), sources, steps)

    def series(self, chart: Chart) -> Singles:
        return series_of(chart, self.sources[:, chart.source])

    @cached_property
    def extremes(self) -> Floats:
        """(SOURCES, 2, columns): the lowest and highest values that were seen."""
        ends = np.fmin.reduce(self.sources, initial=0), np.fmax.reduce(self.sources, initial=0)
        return np.stack(ends, axis=1).astype(float)

    @cached_property
    def range(self) -> Floats:
        """Of each column's values, without lone wild ones."""
        width: Floats = reach(self.series(Chart(VALUE, MEDIAN))).sum(axis=0)
        return width

    @cached_property
    def drift(self) -> Floats:
        """(SOURCES, columns): the usual speed from each tenth of the rows to the next.

        The median leaves out a step between operating points, which is no drift.
        """
        tenths = np.array_split(self.sources.reshape(len(self.sources), -1), 10)
        middles = np.array([quantiles(tenth, [0.5])[0] for tenth in tenths], np.float64)
        speeds = np.nan_to_num(quantiles(abs(np.diff(middles, axis=0)), [0.5])[0])
        drift: Floats = speeds.reshape(self.sources.shape[1:]) * 10 / len(self.sources)
        return drift

    def pool(self, sizes: Floats, columns: Flags, power: int) -> Floats:
        """Each row's sum of powers, of `sizes` (rows, those columns) on the sides that count."""
        counts = sizes * self.request.sides[columns].astype(np.float32) >= 0
        roots = np.where(counts, sizes, 0) ** (power // 2)
        sums: Floats = np.einsum("nc,nc->n", roots, roots, dtype=float)
        return sums


def reach(values: Singles) -> Floats:
    """(2, columns): how far `values` (rows, columns) went below zero, and above."""
    ends = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
    return np.abs(np.array(ends, np.float64))
