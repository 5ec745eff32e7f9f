"""Learning what context and states explain."""

import numpy as np

from tocsin.expectation.aims import LEVEL, Aim
from tocsin.expectation.terms import Context, State
from tocsin.scores.scaling import ordinary_bounds
from tocsin.support.arrays import Flags, Floats, Integers

_FOLDS = 5
_INNER_KNOTS = (0.2, 0.4, 0.6, 0.8)  # as quantiles
_RIDGE = 1e-7  # for each row, on features of unit range
_FEWEST_ROWS = 3  # of a state, for it to have values of its own


def fit_state(rows: Floats, column: int, target: Floats, aim: Aim) -> tuple[State, Floats]:
    """The term for `target` (rows, columns), and its values (rows, shaped) there.

    Nothing is held out, since a rare state may lie in one block alone.
    """
    values = rows[:, column]
    codes = np.unique(values[~np.isnan(values)])
    table = np.full((len(codes), target.shape[1]), aim.neutral)
    fitted = np.full(target.shape, np.nan)
    for typical, code in zip(table, codes, strict=True):
        if (own := values == code).sum() >= _FEWEST_ROWS:
            typical[:] = np.nan_to_num(aim.typical(target[own]), nan=aim.neutral)
        fitted[own] = typical
    gain = aim.gain(np.where(np.isnan(fitted), np.nan, target), fitted)
    used = np.flatnonzero(gain > aim.least_gain + len(codes) / len(rows))
    return State(used, np.ascontiguousarray(table[:, used]), column, codes), fitted[:, used]


def fit_context(rows: Floats, columns: Integers, target: Floats) -> tuple[list[Context], Floats]:
    """A term for each column of context that varies, and their held-out sum (rows, shaped).

    They are fitted together. Each column of `target` gets straight lines, bent ones or nothing,
    whichever does best on blocks of rows that are held out.
    """
    known = np.clip(rows[:, columns], *ordinary_bounds(rows[:, columns]))
    knots = {int(c): _knots(own) for c, own in zip(columns, known.T, strict=True)}
    if not (varies := np.array([len(own) > 1 for own in knots.values()])).any():
        return [], np.empty((len(rows), 0))
    knots = {column: own for column, own in knots.items() if len(own) > 1}
    hinges = [
        _hinges(values, own) for values, own in zip(known.T[varies], knots.values(), strict=True)
    ]
    features = np.column_stack([np.ones(len(rows)), *hinges])
    starts = np.cumsum([1, *(own.shape[1] for own in hinges)])
    target = np.where(np.isnan(features).any(axis=1)[:, None], np.nan, target)

    straight = np.isin(np.arange(features.shape[1]), [0, *starts])
    fits = [_cross_fit(features * kept, target) for kept in (straight, True)]
    gains = [LEVEL.gain(target, held) for _, held in fits]
    bends = gains[1] > gains[0] + LEVEL.least_gain / 3
    used = np.flatnonzero(np.where(bends, gains[1], gains[0]) > LEVEL.least_gain)
    weights, held = (
        np.where(bends, bent, plain)[:, used] for plain, bent in zip(*fits, strict=True)
    )
    terms = []
    for (column, own), start in zip(knots.items(), starts, strict=False):
        table = _hinges(own, own) @ weights[start : start + len(own) - 1]
        terms.append(Context(used, table + weights[0] / len(knots), column, own))
    return terms, held


def _knots(values: Floats) -> Floats:
    values = values[~np.isnan(values)]
    return (
        np.unique(np.quantile(values, [0, *_INNER_KNOTS, 1], method="nearest"))
        if len(values)
        else values
    )


def _hinges(values: Floats, knots: Floats) -> Floats:
    """(rows, knots - 1): a straight line, and a bend at each inner knot."""
    return np.maximum(values[:, None] - knots[:-1], 0) / np.ptp(knots)


def _cross_fit(features: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The weights (features, columns), and the held-out values (rows, columns)."""
    fold, held = np.arange(len(target)) * _FOLDS // len(target), np.empty(target.shape)
    for own in (fold == number for number in range(_FOLDS)):
        held[own] = features[own] @ _least_squares(features[~own], target[~own])
    return _least_squares(features, target), held


def _least_squares(features: Floats, target: Floats) -> Floats:
    features, weights = np.nan_to_num(features), np.empty((features.shape[1], target.shape[1]))
    present: Flags = ~np.isnan(target)
    alike: dict[bytes, list[int]] = {}  # columns by their gaps
    for column, own in enumerate(present.T):
        alike.setdefault(np.packbits(own).tobytes(), []).append(column)
    for columns in alike.values():
        kept = features[present[:, columns[0]]]
        gram = kept.T @ kept + _RIDGE * (len(kept) + 1) * np.eye(features.shape[1])
        weights[:, columns] = np.linalg.solve(
            gram, kept.T @ target[present[:, columns[0]]][:, columns]
        )
    return weights
