"""The terms of an expectation. Each looks up a value for some columns, by one known thing."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from tocsin.expectation.calendar import DAY, WEEK, local_ticks
from tocsin.support.arrays import Flags, Floats, Integers


class Known(NamedTuple):
    """What is known of m rows."""

    values: Floats  # (m, columns), of which the context and the states are read
    numbers: Integers  # (m,), counted on from the first row of the normal data
    ticks: Integers | None  # (m,), local time in microseconds since 1970
    holidays: Flags | None  # (m,)
    averages: "Callable[[Lagged], Floats]"  # as in lags.py. A stream gives each only once.
    modes: Integers | None = None  # (m,), once they have been told from the rest
    units: Integers | None = None  # (m,), the place of each one's unit, in the normal data
    unit_levels: Floats | None = None  # (columns,), in a stream

    def some(self, rows: Integers) -> "Known":
        """The same for these of the rows, whose modes have yet to be told."""
        return Known(
            self.values[rows],
            self.numbers[rows],
            None if self.ticks is None else self.ticks[rows],
            None if self.holidays is None else self.holidays[rows],
            lambda term: self.averages(term)[rows],
            units=None if self.units is None else self.units[rows],
        )

    def places(self, period: int, by_time: bool) -> Integers:
        """The rows' times or numbers, for a cycle. In one of whole weeks, a holiday is a Sunday."""
        places = self.ticks if by_time else self.numbers
        assert places is not None
        if self.holidays is None or not by_time or period % WEEK:
            return places
        sundays: Integers = places + (3 - places // DAY) % 7 * DAY  # 1970 began on a Thursday
        return np.where(self.holidays, sundays, places)


class Calendar(NamedTuple):
    timezone: str | None
    holidays: Integers  # days since 1970, ascending

    def known(
        self,
        values: Floats,
        numbers: Integers,
        ticks: Integers | None,
        averages: "Callable[[Lagged], Floats]",
    ) -> Known:
        """For rows whose `ticks` are the source's own."""
        holidays = None
        if ticks is not None:
            ticks = local_ticks(ticks, self.timezone)
            if len(days := self.holidays):
                holidays = days[np.searchsorted(days[:-1], ticks // DAY)] == ticks // DAY
        return Known(values, numbers, ticks, holidays, averages)


@dataclass(frozen=True)
class Term(ABC):
    shaped: Annotated[Integers, "shaped"]  # the columns that it bears on
    table: Annotated[Floats, "entries shaped"]

    @abstractmethod
    def at(self, known: Known) -> Floats:
        """(m, shaped), and NaN where it cannot say."""

    def with_slack(self, known: Known) -> tuple[Floats, Floats | None]:
        """The same, and (2, m, shaped) how much lower and higher it may be, unless it is sure."""
        return self.at(known), None


@dataclass(frozen=True)
class Lagged(Term):
    """One that goes by running averages of some features of a column."""

    column: int
    spans: tuple[int, ...]  # in rows, ascending. That of 1 is the row itself.

    def __post_init__(self) -> None:
        if not self.spans or min(self.spans) < 1:
            raise ValueError("a span is out of range")

    @abstractmethod
    def features(self, rows: Floats) -> Floats:
        """(m, features), of `rows` (m, columns)."""

    @property
    @abstractmethod
    def places(self) -> Floats:
        """As in kernels/preparing/lags.py."""


@dataclass(frozen=True)
class Season(Term):
    """Evenly spaced knots around a cycle, with straight lines between."""

    period: int
    origin: int  # where a cycle begins
    by_time: bool  # whether those two are microseconds, or else rows
    is_gain: bool = False  # whether it is the share by which the shorter seasons swing wider

    def at(self, known: Known) -> Floats:
        places = known.places(self.period, self.by_time)
        return around(self.table, (places - self.origin) % self.period / self.period)


@dataclass(frozen=True)
class State(Term):
    column: int
    codes: Annotated[Floats, "entries"]  # ascending

    def at(self, known: Known) -> Floats:
        places, is_seen = self.find(known.values)
        return np.where(is_seen[:, None], self.table[places], np.nan)

    def find(self, rows: Floats) -> tuple[Integers, Flags]:
        """Each row's place among the codes, and whether it has one."""
        values = rows[:, self.column]
        places = np.searchsorted(self.codes[:-1], values)
        return places, self.codes[places] == values


@dataclass(frozen=True)
class Mode(Term):
    """A state that no column marks."""

    def at(self, known: Known) -> Floats:
        assert known.modes is not None
        return np.where(known.modes[:, None] >= 0, self.table[known.modes], np.nan)


def around(table: Floats, phases: Floats) -> Floats:
    """The table (knots, columns) of a cycle, at phases from 0 up to 1."""
    places = np.round(phases * len(table), 6)  # so that a row on a knot gets its value exactly
    left = places.astype(np.int64)
    before, after = table[left % len(table)], table[(left + 1) % len(table)]
    found: Floats = before + (places - left)[:, None] * (after - before)
    return found
