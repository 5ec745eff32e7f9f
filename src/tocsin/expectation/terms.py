"""The terms of an expectation. Each looks up a value for some columns, by one known thing."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from tocsin.support.arrays import Flags, Floats, Integers


class Known(NamedTuple):
    """What is known of m rows."""

    values: Floats  # (m, columns), of which the context and the states are read
    numbers: Integers  # (m,), counted on from the first row of the normal data
    ticks: Integers | None  # (m,), local time in microseconds since 1970


@dataclass(frozen=True)
class Term(ABC):
    shaped: Annotated[Integers, "shaped"]  # the columns that it bears on
    table: Annotated[Floats, "knots shaped"]

    @abstractmethod
    def at(self, known: Known) -> Floats:
        """(m, shaped), and NaN where it cannot say."""

    def beyond(self, known: Known) -> Floats | None:
        """The part of that which is extrapolated, if any is."""
        return None


@dataclass(frozen=True)
class Season(Term):
    """Evenly spaced knots around a cycle, with straight lines between."""

    period: int
    origin: int  # where a cycle begins
    by_time: bool  # whether those two are microseconds, or else rows

    def at(self, known: Known) -> Floats:
        places = known.ticks if self.by_time else known.numbers
        assert places is not None
        return around(self.table, (places - self.origin) % self.period / self.period)


@dataclass(frozen=True)
class Context(Term):
    """Straight lines between knots, which go on beyond the outer ones."""

    column: int
    knots: Annotated[Floats, "knots"]

    def at(self, known: Known) -> Floats:
        return self._along(known.values[:, self.column])

    def beyond(self, known: Known) -> Floats | None:
        values = known.values[:, self.column]
        if not self.is_beyond(known.values).any():
            return None
        return self._along(values) - self._along(np.clip(values, self.knots[0], self.knots[-1]))

    def is_beyond(self, rows: Floats, margin: float = 0.0) -> Flags:
        """`margin` is a share of the normal range."""
        values, room = rows[:, self.column], margin * (self.knots[-1] - self.knots[0])
        far: Flags = (values < self.knots[0] - room) | (values > self.knots[-1] + room)
        return far

    def _along(self, values: Floats) -> Floats:
        left = np.searchsorted(self.knots[1:-1], values)
        share = (values - self.knots[left]) / (self.knots[left + 1] - self.knots[left])
        return _between(self.table, left, left + 1, share)


@dataclass(frozen=True)
class State(Term):
    column: int
    codes: Annotated[Floats, "knots"]  # ascending

    def at(self, known: Known) -> Floats:
        places, is_seen = self.find(known.values)
        return np.where(is_seen[:, None], self.table[places], np.nan)

    def find(self, rows: Floats) -> tuple[Integers, Flags]:
        """Each row's place among the codes, and whether it has one."""
        values = rows[:, self.column]
        places = np.searchsorted(self.codes[:-1], values)
        return places, self.codes[places] == values


def around(table: Floats, phases: Floats) -> Floats:
    """The table (knots, columns) of a cycle, at phases from 0 up to 1."""
    places = np.round(phases * len(table), 6)  # so that a row on a knot gets its value exactly
    left = places.astype(np.int64)
    return _between(table, left % len(table), (left + 1) % len(table), places - left)


def _between(table: Floats, left: Integers, right: Integers, share: Floats) -> Floats:
    found: Floats = table[left] + share[:, None] * (table[right] - table[left])
    return found
