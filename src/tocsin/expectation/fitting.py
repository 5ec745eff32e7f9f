"""Normal rows -> an expectation, and the rows as the scorer is to learn them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tocsin.expectation.aims import LEVEL, SPREAD, Aim
from tocsin.expectation.angles import about_mean, fit_angles
from tocsin.expectation.calendar import YEAR
from tocsin.expectation.expectation import Expectation, beyond_slack
from tocsin.expectation.modes import Modes, find_modes, fit_mode, fit_state, has_lone_mode
from tocsin.expectation.regression import Regression
from tocsin.expectation.seasons import Cycle, fit_season
from tocsin.expectation.terms import Known, Season, Term
from tocsin.expectation.units import Levels, explained_within
from tocsin.scores.resolution import resolution
from tocsin.scores.scaling import ordinary_bounds
from tocsin.support.arrays import Flags, Floats
from tocsin.support.columns import by_columns, column_means, quantiles

_PASSES = 3  # of backfitting, since the weather and the time of day explain the same
_ROUNDING = 1e-3  # of a column's spread: the least move that is left after an exact relation
_WILD = 10  # times the mean size of what is left

Fitter = Callable[[Floats, Aim], tuple[Term, Floats] | None]


class Fitted(NamedTuple):
    terms: list[Term]
    effect: Floats  # (rows, columns), held out where that can be done


_NOTHING = Fitted([], np.zeros(1))


@dataclass(frozen=True)
class Factors:
    """What may shape the expectation. The flags are (columns,)."""

    cycles: Sequence[Cycle]
    context: Flags
    states: Flags
    angles: Flags
    unscaled: Flags  # the columns that must keep their units, and so get no spread
    seeks_modes: bool
    units: tuple[str, ...] = ()  # the names of like units, if each is to have its own levels


class Fit(NamedTuple):
    expectation: Expectation | None  # None if it would leave the rows as they are
    rows: Floats  # adjusted by terms that have not seen them
    modal: Floats | float = 0.0  # what the modes took out of them
    has_lone_mode: bool = False  # whether one is so seldom entered that it may be a long fault


def fit_expectation(known: Known, factors: Factors) -> Fit:
    """The levels of like units and the other terms are fitted in turn."""
    if (units := known.units) is None:
        return _fit_terms(known, factors)
    rows, columns = known.values, ~(factors.context | factors.states | factors.angles)
    effect = explained_within(known, factors.context & ~factors.angles, factors.states)
    levels = Levels.fit(rows - effect, units, factors.units, columns)
    for _ in range(_PASSES):
        left = levels.taken_from(rows, units, with_errors=True)
        fit = _fit_terms(known._replace(values=left), factors)
        found = fit.expectation or Expectation.idle(rows.shape[1])
        if not (found.levels or np.any(effect)):
            break
        left = levels.taken_from(rows, units, with_errors=False)
        effect = found.apply(known._replace(values=left)).levels
        levels = Levels.fit(rows - effect, units, factors.units, columns)
    least = found.least_move.copy()
    least[levels.term.shaped] = np.maximum(least, resolution(rows))[levels.term.shaped]
    found = replace(found, levels=(levels.term, *found.levels), least_move=least)
    return fit._replace(expectation=found)


def _fit_terms(known: Known, factors: Factors) -> Fit:
    rows, angles = known.values, factors.angles & ~factors.context
    is_told = (factors.context | factors.states | angles).any()
    if not (is_told or factors.cycles or factors.seeks_modes):
        return Fit(None, rows)
    turning = fit_angles(rows, factors.angles, factors.context)
    values = rows.copy() if angles.any() else rows
    for term in turning:
        values[:, term.shaped] -= term.at(known)
    if angles.any():
        values[:, angles] = about_mean(values[:, angles])
    ordinary = np.clip(values, *ordinary_bounds(values))
    centre = np.nan_to_num(by_columns(LEVEL.typical, ordinary))
    target = np.where(factors.context | factors.states, np.nan, ordinary - centre)
    del ordinary

    fits, modes = _fit_levels(known, factors, target)
    levels = (*turning, *(term for fit in fits.values() for term in fit.terms))
    if not (is_told or levels or factors.cycles):
        return Fit(None, rows)
    level, modal = sum(fit.effect for fit in fits.values()), fits.get("modes", _NOTHING).effect
    fitters = _states(known, factors) + _seasons(known, factors)
    if modes:
        known = known._replace(modes=modes.of(target - level + modal))
        fitters.insert(0, partial(fit_mode, known, len(modes.shares)))

    sizes = abs(target - level)
    sizes = np.minimum(sizes, _WILD * column_means(sizes))
    usual = column_means(sizes)
    sizes /= np.where((usual > 0) & ~factors.unscaled, usual, np.nan)
    terms, spread = _in_turn(known, fitters, SPREAD, sizes)
    spreads = tuple(term for term in terms if len(term.shaped))
    if not (is_told or levels or spreads):
        return Fit(None, rows)

    wide = np.nan_to_num(quantiles(spread, [0.9])[0], nan=1) if spreads else np.ones(len(centre))
    flags = factors.context, factors.angles
    found = Expectation(centre, levels, spreads, *flags, centre, usual, wide, modes)
    rest = values - centre - level
    if lagged := tuple(term for term in found.contexts if term.spans != (1,)):
        loose = np.flatnonzero(np.any([term.has_slack(known) for term in lagged], axis=0))
        slack = replace(found, levels=lagged, spreads=()).known_levels(known.some(loose))[1]
        rest[loose] = beyond_slack(rest[loose], slack)
    adjusted = found.adjusted(rows, rest / spread)
    least = np.maximum(resolution(rows), _ROUNDING * column_means(abs(target))) * found.shaped
    is_lone = known.modes is not None and has_lone_mode(known.modes)
    return Fit(replace(found, least_move=least), adjusted, modal, is_lone)


def _fit_levels(
    known: Known, factors: Factors, target: Floats
) -> tuple[dict[str, Fitted], Modes | None]:
    """By kind of term. Modes are sought in what the columns leave, and then all is fitted again."""
    fitters: dict[str, Callable[[Floats], Fitted]] = {}
    if factors.states.any():
        fitters["states"] = partial(_in_turn, known, _states(known, factors), LEVEL)
    if factors.context.any():
        fitters["context"] = partial(_context, Regression(known, factors.context, factors.angles))
    if factors.cycles:
        fitters["seasons"] = partial(_with_gain, known, factors)
    fits = _backfit(fitters, target)
    if not factors.seeks_modes:
        return fits, None
    told = [fit.effect for kind, fit in fits.items() if kind != "seasons"]
    rest, seasonal = target - sum(told) if told else target, fits.get("seasons", _NOTHING).effect
    if not (modes := find_modes(rest, np.broadcast_to(seasonal, rest.shape))):
        return fits, None

    def by_mode(modes: Modes, rest: Floats) -> Callable[[Floats], Fitted]:
        own = known._replace(modes=modes.of(rest))
        return partial(_in_turn, own, [partial(fit_mode, own, len(modes.shares))], LEVEL)

    again = _backfit({"modes": by_mode(modes, rest)} | fitters, target)
    # A stream's mode is told from what all the other terms leave.
    labels = modes.of(rest)
    rest = target - sum(fit.effect for kind, fit in again.items() if kind != "modes")
    if not len((modes := Modes.fit(rest, labels)).columns):
        return fits, None
    return again | {"modes": by_mode(modes, rest)(rest)}, modes


def _backfit(fitters: dict[str, Callable[[Floats], Fitted]], target: Floats) -> dict[str, Fitted]:
    fits = dict.fromkeys(fitters, _NOTHING)
    for _ in range(_PASSES):
        for kind, fitter in fitters.items():
            others = [fit.effect for other, fit in fits.items() if other != kind and fit.terms]
            fits[kind] = fitter(target - sum(others) if others else target)
        if sum(any(len(term.shaped) for term in fit.terms) for fit in fits.values()) < 2:
            break
    return fits


def _context(regression: Regression, target: Floats) -> Fitted:
    terms, held = regression.fit(target)
    effect = np.zeros(target.shape)
    if terms:
        effect[:, terms[0].shaped] = held
    return Fitted([*terms], effect)


def _states(known: Known, factors: Factors) -> list[Fitter]:
    return [partial(fit_state, known, column) for column in np.flatnonzero(factors.states).tolist()]


def _seasons(known: Known, factors: Factors) -> list[Fitter]:
    return [
        partial(fit_season, own, known.places(own.period, own.by_time)) for own in factors.cycles
    ]


def _with_gain(known: Known, factors: Factors, target: Floats) -> Fitted:
    """The seasons. The year may also widen or narrow the swing of the shorter ones."""
    fitters = _seasons(known, factors)
    terms, effect = _in_turn(known, fitters, LEVEL, target)
    year = factors.cycles[-1]
    if not (year.by_time and year.period == YEAR):
        return Fitted(terms, effect)
    swing = np.zeros(target.shape)
    for term in terms:
        if isinstance(term, Season) and term.period < YEAR:
            swing[:, term.shaped] += term.at(known)
    shares = (target - effect) / np.where(abs(swing) > column_means(abs(swing)), swing, np.nan)
    if found := fit_season(year, known.places(YEAR, True), shares, LEVEL):
        gain, held = found
        terms.append(replace(gain, is_gain=True))
        effect[:, gain.shaped] += held * swing[:, gain.shaped]
    return Fitted(terms, effect)


def _in_turn(known: Known, fitters: list[Fitter], aim: Aim, target: Floats) -> Fitted:
    """Each term is fitted to what those before it left."""
    terms: list[Term] = []
    effect = np.full(target.shape, aim.neutral)
    add, take = (np.add, np.subtract) if aim is LEVEL else (np.multiply, np.divide)
    earlier = effect.copy()  # not held out, or its errors would be counted twice
    for fitter in fitters:
        if found := fitter(take(target, earlier) if terms else target, aim):
            term, held = found
            terms.append(term)
            effect[:, term.shaped] = add(earlier[:, term.shaped], held)
            earlier[:, term.shaped] = add(earlier[:, term.shaped], term.at(known))
    return Fitted(terms, effect)
