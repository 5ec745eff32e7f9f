"""Taking out of each row what the known things explain, so that the scorer sees the rest."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np

from tocsin.expectation.terms import Context, Known, Season, State, Term
from tocsin.support.arrays import Flags, Floats
from tocsin.support.columns import normal_range

# Beyond its normal range, a context may have no further effect, or one half as large again.
_FURTHER = (-1.0, 0.5)


class Adjusted(NamedTuple):
    """All are (m, columns)."""

    values: Floats
    levels: Floats  # what was taken out
    spreads: Floats  # what the rest was divided by
    loose: Flags | None  # the cells whose expected value is only a range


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
    least_move: Annotated[Floats, "columns"]  # an exact relation leaves only rounding
    band: Annotated[Floats, "2 columns"]  # the normal range of the adjusted values

    def __post_init__(self) -> None:
        for term in (*self.levels, *self.spreads):
            named = [*term.shaped, *([] if isinstance(term, Season) else [term.column])]  # type: ignore[attr-defined]
            if not len(term.table) or not all(0 <= n < len(self.centre) for n in named):
                raise ValueError("a term is out of range")

    @classmethod
    def idle(cls, rows: Floats) -> Self:
        """One that leaves the rows as they are."""
        zeros = np.zeros(rows.shape[1])
        return cls(zeros, (), (), zeros > 0, zeros, normal_range(rows))

    @cached_property
    def seasons(self) -> list[Season]:
        return [term for term in (*self.levels, *self.spreads) if isinstance(term, Season)]

    @cached_property
    def states(self) -> list[State]:
        return [term for term in self.levels if isinstance(term, State)]

    @cached_property
    def contexts(self) -> list[Context]:
        return [term for term in self.levels if isinstance(term, Context)]

    @cached_property
    def needs_times(self) -> bool:
        return any(season.by_time for season in self.seasons)

    @cached_property
    def shaped(self) -> Flags:
        """The columns that some term bears on."""
        flags = np.zeros(len(self.centre), bool)
        for term in (*self.levels, *self.spreads):
            flags[term.shaped] = True
        return flags

    @np.errstate(over="ignore", invalid="ignore")
    def apply(self, known: Known) -> Adjusted:
        """Cell by cell, so that no bit depends on the batch."""
        rows, loose = known.values, None
        levels, spreads = np.zeros(rows.shape), np.ones(rows.shape)
        low, high = np.zeros((2, *rows.shape))
        for term in self.levels:
            levels[:, term.shaped] += term.at(known)
            if (beyond := term.beyond(known)) is not None:
                ends = np.multiply.outer(_FURTHER, beyond)
                low[:, term.shaped] += ends.min(axis=0)
                high[:, term.shaped] += ends.max(axis=0)
                loose = low < high
        for term in self.spreads:
            spreads[:, term.shaped] *= term.at(known)
        rest = rows - self.centre - levels
        rest -= np.minimum(np.maximum(rest, low), high)
        return Adjusted(self.adjusted(rows, rest / spreads), levels, spreads, loose)

    def adjusted(self, rows: Floats, rest: Floats) -> Floats:
        """The rows for the scorer, given what is left of them about their centre."""
        values = np.where(self.shaped, self.centre + rest, rows)
        values[np.isinf(values)] = values[:, self.context] = np.nan
        for state in self.states:
            # The mean of the readings in a row may lie between two whole codes.
            codes = rows[:, state.column]
            is_missing = np.isnan(codes) | ((codes % 1 > 0) & (state.codes % 1 == 0).all())
            values[:, state.column] = np.where(is_missing, np.nan, ~state.find(rows)[1])
        if self.context.any():  # gaps are slow to score, but an empty row must stay empty
            values[:, self.context] = np.where(np.isnan(values).all(axis=1), np.nan, 0.0)[:, None]
        return values
