"""Taking out of each row what the known things explain, so that the scorer sees the rest."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np

from tocsin.expectation.angles import wrapped
from tocsin.expectation.context import Context
from tocsin.expectation.modes import Modes
from tocsin.expectation.terms import Known, Lagged, Mode, Season, State, Term
from tocsin.expectation.units import Units
from tocsin.kernels.compiling import plain
from tocsin.kernels.scoring.residuals import blank_infinities
from tocsin.support.arrays import Flags, Floats


class Adjusted(NamedTuple):
    """All are (m, columns)."""

    values: Floats
    levels: Floats  # what was taken out, with an angle's whole turns
    spreads: Floats  # what the rest was divided by
    # How much lower and higher the level may be. None if it is sure in every cell.
    lower: Floats | None = None
    higher: Floats | None = None

    @property
    def loose(self) -> Flags | None:
        """The cells whose expected value is only a range."""
        return None if self.lower is None or self.higher is None else self.lower < self.higher


@dataclass(frozen=True)
class Expectation:
    """A value becomes `centre + (value - centre - level) / spread`.

    The level is the sum of some terms, and the spread the product of others. A column of context
    becomes a constant 0. So does one of states, but it is 1 for a state that was never seen.
    """

    centre: Annotated[Floats, "columns"]
    levels: tuple[Term, ...]
    spreads: tuple[Term, ...]
    context: Annotated[Flags, "columns"]
    angles: Annotated[Flags, "columns"]
    least_move: Annotated[Floats, "columns"]  # an exact relation leaves only rounding
    least_slack: Annotated[Floats, "columns"]  # a level that is known so closely counts as sure
    wide_spread: Annotated[Floats, "columns"]  # that nine normal rows in ten stay under
    modes: Modes | None = None

    def __post_init__(self) -> None:
        named, modes = [*self.modes.columns] if self.modes else [], self.modes
        for term in (*self.levels, *self.spreads):
            named += [*term.shaped, *([term.column] if isinstance(term, Lagged | State) else [])]
            count = len(modes.shares) if modes else 0
            if not len(term.table) or (isinstance(term, Mode) and len(term.table) != count):
                raise ValueError("a term's table is out of range")
        if not all(0 <= column < len(self.centre) for column in named):
            raise ValueError("a term is out of range")

    @classmethod
    def idle(cls, columns: int) -> Self:
        """One that leaves the rows as they are."""
        zeros = np.zeros(columns)
        return cls(zeros, (), (), zeros > 0, zeros > 0, zeros, zeros, zeros + 1)

    @cached_property
    def seasons(self) -> list[Season]:
        return [term for term in (*self.levels, *self.spreads) if isinstance(term, Season)]

    @cached_property
    def states(self) -> list[State]:
        return [term for term in self.levels if isinstance(term, State)]

    @cached_property
    def units(self) -> Units | None:
        return next((term for term in self.levels if isinstance(term, Units)), None)

    @cached_property
    def contexts(self) -> list[Context]:
        return [term for term in self.levels if isinstance(term, Context)]

    @cached_property
    def lagged(self) -> list[Lagged]:
        return [term for term in self.levels if isinstance(term, Lagged)]

    @cached_property
    def needs_times(self) -> bool:
        return any(season.by_time for season in self.seasons)

    @cached_property
    def shaped(self) -> Flags:
        """The columns that some term bears on, and the angles that are judged."""
        flags = self.angles & ~self.context
        for term in (*self.levels, *self.spreads):
            flags[term.shaped] = True
        return flags

    @np.errstate(over="ignore", invalid="ignore")
    def apply(self, known: Known) -> Adjusted:
        """Cell by cell, so that no bit depends on the batch."""
        rows, (levels, slack) = known.values, self.known_levels(known)
        rest, spreads = rows - self.centre - levels, np.ones(rows.shape)
        if np.count_nonzero(self.angles):
            turns = np.where(self.angles, np.nan_to_num(rest - wrapped(rest)), 0.0)
            rest, levels = np.where(self.angles, wrapped(rest), rest), levels + turns
        if self.modes:
            known = known._replace(modes=self.modes.of(rest))
            for term in self.levels:
                if isinstance(term, Mode):
                    levels[:, term.shaped] += (level := term.at(known))
                    rest[:, term.shaped] -= level
        for term in self.spreads:
            spreads[:, term.shaped] *= term.at(known)
        values = self.adjusted(rows, beyond_slack(rest, slack) / spreads)
        return Adjusted(values, levels, spreads, *(() if slack is None else slack))

    def known_levels(self, known: Known) -> tuple[Floats, Floats | None]:
        """Of all the terms but the modes', and their slack (2, m, columns) if there is any."""
        levels, seasonal, slack = *np.zeros((2, *known.values.shape)), None
        for term in self.levels:
            if isinstance(term, Mode):
                continue
            level, room = term.with_slack(known)
            columns = slice(None) if len(term.shaped) == len(self.centre) else term.shaped
            if isinstance(term, Season) and term.is_gain:
                level *= seasonal[:, columns]
            elif isinstance(term, Season) and term.period < self._gain_period:
                seasonal[:, columns] += level
            levels[:, columns] += level
            if room is not None:
                slack = np.zeros((2, *levels.shape)) if slack is None else slack
                slack[..., columns] += room
        if slack is None or not (loose := slack[1] - slack[0] > self.least_slack).any():
            return levels, None
        return levels, np.where(loose, slack, 0.0)

    @cached_property
    def _gain_period(self) -> int:
        return max((season.period for season in self.seasons if season.is_gain), default=0)

    def restored(self, values: Floats, adjusted: Adjusted) -> Floats:
        """`apply` backwards, for other `values` (..., m, columns) of the same rows."""
        shaped = self.centre + adjusted.levels + adjusted.spreads * (values - self.centre)
        return np.where(self.shaped, shaped, values)

    def adjusted(self, rows: Floats, rest: Floats) -> Floats:
        """The rows for the scorer, given what is left of them about their centre."""
        values = plain(np.where(self.shaped, self.centre + rest, rows))
        blank_infinities(values)
        if has_context := np.count_nonzero(self.context):
            values[:, self.context] = np.nan
        for state in self.states:
            # The mean of the readings in a row may lie between two whole codes.
            codes = rows[:, state.column]
            is_missing = np.isnan(codes) | ((codes % 1 > 0) & (state.codes % 1 == 0).all())
            values[:, state.column] = np.where(is_missing, np.nan, ~state.find(rows)[1])
        if has_context:  # gaps are slow to score, but an empty row must stay empty
            values[:, self.context] = np.where(np.isnan(values).all(axis=1), np.nan, 0.0)[:, None]
        return values


def beyond_slack(rest: Floats, slack: Floats | None) -> Floats:
    return rest if slack is None else rest - np.minimum(np.maximum(rest, slack[0]), slack[1])
