"""Like units: each has levels of its own, and all else in common."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np
import scipy

from tocsin.expectation.terms import Known, Term
from tocsin.kernels.preparing.units import LENGTH, MIDDLE, STEP
from tocsin.scores.resolution import grid_steps
from tocsin.scores.scaling import ordinary_bounds
from tocsin.support.arrays import Flags, Floats, Integers, Singles
from tocsin.support.columns import column_means, quantiles

_REJECTED = 0.01  # the share of sound new units that lie beyond the range of their sisters
_WIDEST = 10.0  # standard deviations of that range, which two or three units would leave unbounded
_FEWEST_INDEPENDENT = 4
_MOST_ROWS = 2000  # that a new unit's levels are learned from


@dataclass(frozen=True)
class Units(Term):
    """The table has each unit's levels, about the `centre`. NaN where it had no values."""

    names: tuple[str, ...]
    rows: Annotated[Integers, "entries"]  # that its levels were learned from
    centre: Annotated[Floats, "columns"]
    traits: Annotated[Floats, "7 columns"]  # as in kernels/preparing/units.py

    def __post_init__(self) -> None:
        if len(self.names) != len(self.rows) or not np.isfinite(self.traits).all():
            raise ValueError("the units are out of range")

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self  # it never changes, so copies of a monitor can share it

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    @cached_property
    def enough(self) -> int:
        """Rows, for a unit's levels to be known as well as those of most of its sisters."""
        return min(int(np.quantile(self.rows, 0.25, method="higher")), _MOST_ROWS)

    def start(self, name: str | None) -> tuple[Floats, Singles]:
        """A unit's levels, and the rows that each rests on: infinitely many for one that is set."""
        levels, counts = self.traits[MIDDLE].copy(), np.full(len(self.centre), np.inf, np.float32)
        counts[self.shaped] = 0
        if (place := self.places.get(name or "")) is not None:
            known = self.shaped[is_known := ~np.isnan(own := self.table[place])]
            levels[known], counts[known] = own[is_known], self.rows[place]
        return levels, counts

    def rounded(self, levels: Floats) -> Floats:
        """A copy, on the grid of each column that has one."""
        steps, rounded = self.traits[STEP], levels.copy()
        if len(own := steps.nonzero()[0]):
            rounded[own] = steps[own] * np.floor(levels[own] / steps[own] + 0.5)
        return rounded

    def at(self, known: Known) -> Floats:
        if known.units is not None:
            return np.nan_to_num(self.table[known.units])
        assert known.unit_levels is not None
        return known.unit_levels[None, self.shaped].repeat(len(known.values), axis=0)

    def unsettled(self) -> Integers:
        """The columns in which a unit's rows are worth only a few independent ones."""
        return np.flatnonzero(_FEWEST_INDEPENDENT * self.traits[LENGTH] > np.median(self.rows))

    def outliers(self) -> list[tuple[int, int]]:
        """Units and columns, where a level lies twice as far out as its sisters' range reaches."""
        count, own = len(self.table), self.table - column_means(self.table)
        if count < 4:
            return []
        away = own * count / (count - 1)  # from the mean of the others
        others = np.maximum(np.nansum(own**2, axis=0) - own * away, 0) / (count - 2)
        is_far = (abs(away) > 2 * _reach(count - 1, own.shape[1]) * np.sqrt(others)) & (others > 0)
        return [(unit, self.shaped.item(n)) for unit, n in np.argwhere(is_far).tolist()]


@dataclass(frozen=True)
class Levels:
    """Those of the units in the normal data, and errors like the ones that they have."""

    term: Units
    _means: Floats  # (units, columns), as are the next
    _levels: Floats
    _errors: Floats

    @classmethod
    @np.errstate(all="ignore")
    def fit(cls, rows: Floats, units: Integers, names: tuple[str, ...], columns: Flags) -> Self:
        """`units` has the number of each row's unit. Only the `columns` get levels."""
        order, counts = np.argsort(units, kind="stable"), np.bincount(units, minlength=len(names))
        parts = np.split(order, np.cumsum(counts)[:-1])
        medians = np.array([quantiles(rows[own], [0.5])[0] for own in parts])
        rest = rows - medians[units]
        bounds = ordinary_bounds(rest)
        np.clip(rest, *bounds, out=rest)
        offsets = np.array([column_means(rest[own]) for own in parts])
        halves = np.array([column_means(rest[own[: len(own) // 2]], np.nan) for own in parts])
        # Half of the rows miss the mean of all by as much as that misses the truth.
        means, errors = medians + offsets, np.nan_to_num(halves - offsets)
        errors -= errors.mean(axis=0)
        variances = column_means((rest - offsets[units]) ** 2)

        centre = np.nan_to_num(quantiles(means, [0.5])[0])
        steps = grid_steps(rows)
        steps *= (steps**2 > variances) & (variances > 0)  # a flag is never 0.3 off
        levels = np.where(steps > 0, steps * np.round((means - centre) / steps), means - centre)
        middle, reach = column_means(levels), _reach(len(names), int(columns.sum()))
        spread = np.sqrt(column_means((levels - middle) ** 2) * len(names) / (len(names) - 1))
        length = column_means(errors**2 * counts[:, None]) / np.where(variances > 0, variances, 1)
        first = [middle, reach * spread, reach * np.sqrt(variances), np.maximum(length, 1)]
        traits = np.vstack([*first, bounds - column_means(rest), steps])
        is_shaped = columns & (spread > 0) & np.isfinite(traits).all(axis=0)
        shaped = np.flatnonzero(is_shaped)
        term = Units(
            shaped, levels[:, shaped], names, counts, centre, np.where(is_shaped, traits, 0)
        )
        means = np.where(is_shaped & (variances == 0), means, np.nan)
        return cls(term, means, np.nan_to_num(levels * is_shaped), errors * is_shaped)

    def taken_from(self, rows: Floats, units: Integers, with_errors: bool) -> Floats:
        """The rows without their units' levels.

        A level suits the rows that it was learned from better than it will suit later ones. So for
        the calibration each unit is off by a sister's error: once to undo that, and once more.
        """
        errors = np.sqrt(2) * np.roll(self._errors, 1, axis=0) * (self.term.traits[STEP] == 0)
        left: Floats = rows - (self._levels + errors * with_errors)[units]
        if len(constant := np.flatnonzero(~np.isnan(self._means).all(axis=0))):  # to the last bit
            own = rows[:, constant] - self._means[:, constant][units]
            left[:, constant] = own + self.term.centre[constant]
        return left


def explained_within(known: Known, context: Flags, states: Flags) -> Floats | float:
    """A first guess at the effect of the context and the states, from within each unit.

    Without it, a unit that runs at a higher load would seem to have higher levels.
    """
    rows, units = known.values, known.units
    features = [rows[:, column] for column in np.flatnonzero(context)]
    for own in rows.T[states]:
        features += [own == code for code in np.unique(own[~np.isnan(own)])[1:]]
    if not features or units is None:
        return 0.0

    def ordinary(values: Floats) -> Floats:
        values = np.clip(values, *ordinary_bounds(values))
        return np.nan_to_num(values - column_means(values))

    def within(values: Floats) -> Floats:
        sums = np.array([np.bincount(units, own) for own in values.T]).T
        means: Floats = sums[units] / np.bincount(units)[units, None]
        return values - means

    inputs = ordinary(np.column_stack(features).astype(float))
    effect: Floats = inputs @ np.linalg.lstsq(within(inputs), within(ordinary(rows)))[0]
    return effect


def _reach(units: int, columns: int) -> float:
    """Standard deviations from the mean of so many levels, within which the next one lies."""
    quantile = scipy.special.stdtrit(units - 1, 1 - _REJECTED / (2 * max(columns, 1)))
    return min(float(quantile * np.sqrt(1 + 1 / units)), _WIDEST)
