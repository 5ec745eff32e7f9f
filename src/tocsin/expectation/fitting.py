"""Normal rows -> an expectation, and the rows as the scorer is to learn them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tocsin.expectation.aims import LEVEL, SPREAD, Aim
from tocsin.expectation.expectation import Expectation
from tocsin.expectation.regression import fit_context, fit_state
from tocsin.expectation.seasons import Cycle, fit_season
from tocsin.expectation.terms import Known, Term
from tocsin.scores.resolution import resolution
from tocsin.scores.scaling import ordinary_bounds
from tocsin.support.arrays import Flags, Floats
from tocsin.support.columns import column_means, normal_range

_PASSES = 3  # of backfitting, since the weather and the time of day explain the same
_ROUNDING = 1e-3  # of a column's spread: the least move that is left after an exact relation
_WILD = 10  # times the mean size of what is left

Fitted = tuple[list[Term], Floats]  # terms, and their held-out effect (rows, columns)


@dataclass(frozen=True)
class Factors:
    """What may shape the expectation. The flags are (columns,)."""

    cycles: Sequence[Cycle]
    context: Flags
    states: Flags
    unscaled: Flags  # the columns that must keep their units, and so get no spread


def fit_expectation(known: Known, factors: Factors) -> tuple[Expectation, Floats] | None:
    """The expectation, and the rows adjusted by terms that have not seen them. None if idle."""
    rows = known.values
    if not (factors.cycles or factors.context.any() or factors.states.any()):
        return None
    ordinary = np.clip(rows, *ordinary_bounds(rows))
    centre = np.nan_to_num(LEVEL.typical(ordinary))
    target = np.where(factors.context | factors.states, np.nan, ordinary - centre)

    fitters: list[Callable[[Floats], Fitted]] = []
    if factors.states.any():
        fitters.append(partial(_in_turn, known, replace(factors, cycles=()), LEVEL))
    if factors.context.any():
        fitters.append(partial(_context, rows, factors.context))
    if factors.cycles:
        only_cycles = replace(factors, states=np.zeros_like(factors.states))
        fitters.append(partial(_in_turn, known, only_cycles, LEVEL))
    fits: list[Fitted] = [([], np.zeros(1))] * len(fitters)
    for number in [*range(len(fitters))] * (_PASSES if fitters[1:] else 1):
        others = sum(effect for other, (_, effect) in enumerate(fits) if other != number)
        fits[number] = fitters[number](target - others)
    levels, level = [term for terms, _ in fits for term in terms], sum(fit[1] for fit in fits)

    sizes = np.where(factors.unscaled, np.nan, abs(target - level))
    sizes = np.minimum(sizes, _WILD * column_means(sizes))
    usual = column_means(sizes)
    spreads, spread = _in_turn(known, factors, SPREAD, sizes / np.where(usual > 0, usual, np.nan))
    spreads = [term for term in spreads if len(term.shaped)]
    if not (levels or spreads or factors.context.any()):
        return None

    found = Expectation(centre, tuple(levels), tuple(spreads), factors.context, centre, rows[:2])
    adjusted = found.adjusted(rows, (rows - centre - level) / spread)
    least = np.maximum(resolution(rows), _ROUNDING * column_means(abs(target))) * found.shaped
    return replace(found, least_move=least, band=normal_range(adjusted)), adjusted


def _context(rows: Floats, context: Flags, target: Floats) -> Fitted:
    terms, held = fit_context(rows, np.flatnonzero(context), target)
    effect = np.zeros(target.shape)
    if terms:
        effect[:, terms[0].shaped] = held
    return [*terms], effect


def _in_turn(known: Known, factors: Factors, aim: Aim, target: Floats) -> Fitted:
    """Each state and each season is fitted to what those before it left."""
    terms: list[Term] = []
    effect = np.full(target.shape, aim.neutral)
    fitters: list[Callable[[Floats, Aim], tuple[Term, Floats] | None]] = [
        partial(fit_state, known.values, int(column)) for column in np.flatnonzero(factors.states)
    ]
    for cycle in factors.cycles:
        places = known.ticks if cycle.by_time else known.numbers
        assert places is not None
        fitters.append(partial(fit_season, cycle, places))
    add, take = (np.add, np.subtract) if aim is LEVEL else (np.multiply, np.divide)
    earlier = effect.copy()  # not held out, or its errors would be counted twice
    for fitter in fitters:
        if found := fitter(take(target, earlier), aim):
            term, held = found
            terms.append(term)
            effect[:, term.shaped] = add(earlier[:, term.shaped], held)
            earlier[:, term.shaped] = add(earlier[:, term.shaped], term.at(known))
    return terms, effect
