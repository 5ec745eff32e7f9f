"""What a column of context explains, at once and with a delay."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from tocsin.expectation.angles import wrapped
from tocsin.expectation.terms import Known, Lagged
from tocsin.kernels.preparing.lags import weighted_sums
from tocsin.support.arrays import Flags, Floats, Integers

# Beyond its normal range, a context may have no further effect, or one half as large again.
_FURTHER = (-1.0, 0.5)


@dataclass(frozen=True)
class Context(Lagged):
    """For each span, straight lines between knots, which go on beyond the outer ones.

    It is the lines' value that is averaged over the span, as heat gathers the square of a load.
    """

    knots: Annotated[Floats, "knots"]
    is_angle: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.knots) < 2 or len(self.table) != len(self.spans) * len(self.knots):
            raise ValueError("the knots are out of range")

    @property
    def lagging(self) -> Integers:
        """The columns on which its past bears."""
        columns: Integers = self.shaped[self.table[len(self.knots) :].any(axis=0)]
        return columns

    def features(self, rows: Floats) -> Floats:
        """Each knot's weight, and then how many normal ranges the value is below and above them."""
        values, knots = self._read(rows), self.knots
        within, places = np.clip(values, knots[0], knots[-1]), np.arange(len(values))
        left = np.searchsorted(knots[1:-1], within)
        share = (within - knots[left]) / (knots[left + 1] - knots[left])
        features = np.zeros((len(values), len(knots) + 2))
        features[places, left], features[places, left + 1] = 1 - share, share
        beyond = (values - within) / (knots[-1] - knots[0])
        features[:, -2], features[:, -1] = np.minimum(beyond, 0), np.maximum(beyond, 0)
        features[np.isnan(values)] = np.nan
        return features

    @cached_property
    def places(self) -> Floats:
        return np.append((self.knots - self.knots[0]) / np.ptp(self.knots), [1.0, 1.0])

    def at(self, known: Known) -> Floats:
        return self.with_slack(known)[0]

    def with_slack(self, known: Known) -> tuple[Floats, Floats | None]:
        averages = known.averages(self)
        weights, ends, unseen = (
            averages[..., part].copy().reshape(len(averages), -1)
            for part in (slice(-3), slice(-3, -1), -1)
        )
        level = weighted_sums(weights, self.table)
        if not ((abs(ends) > 0).any() or (unseen > 0).any()):
            return level, None
        # How far the level could be off, had the context stood at any one knot while unseen.
        rows, unknown = np.flatnonzero((unseen > 0).any(axis=1)), np.zeros(level.shape)
        at_knots = weighted_sums(unseen[rows], self.table.reshape(len(self.spans), -1))
        unknown[rows] = np.ptp(
            at_knots.reshape(len(rows), len(self.knots), len(self.shaped)), axis=1
        )
        beyond = weighted_sums(ends, self._slopes)
        one, other = (share * beyond for share in _FURTHER)
        slack = np.minimum(one, other) - unknown, np.maximum(one, other) + unknown
        return level + beyond, np.array(slack)

    def has_slack(self, known: Known) -> Flags:
        """The rows at which it may have some, which are few."""
        return np.asarray((abs(known.averages(self)[..., -3:]) > 0).any(axis=(1, 2)))

    def is_beyond(self, rows: Floats, margin: float = 0.0) -> Flags:
        """`margin` is a share of the normal range."""
        values, room = self._read(rows), margin * (self.knots[-1] - self.knots[0])
        far: Flags = (values < self.knots[0] - room) | (values > self.knots[-1] + room)
        return far

    def _read(self, rows: Floats) -> Floats:
        values, middle = rows[:, self.column], (self.knots[0] + self.knots[-1]) / 2
        return middle + wrapped(values - middle) if self.is_angle else values

    @cached_property
    def _slopes(self) -> Floats:
        """The outer ones (2 * spans, shaped), over a whole normal range."""
        tables = self.table.reshape(len(self.spans), len(self.knots), len(self.shaped))
        slopes = np.diff(tables, axis=1) / np.diff(self.knots)[:, None] * np.ptp(self.knots)
        return slopes[:, [0, -1]].reshape(2 * len(tables), len(self.shaped)).copy()
