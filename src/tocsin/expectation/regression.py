"""Learning what context explains."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from tocsin.expectation.aims import LEVEL
from tocsin.expectation.angles import about_mean
from tocsin.expectation.context import Context
from tocsin.expectation.terms import Known
from tocsin.scores.scaling import ordinary_bounds
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.stretches import is_kept

_FOLDS = 5
_INNER_KNOTS = (0.05, 0.275, 0.5, 0.725, 0.95)  # quantiles; a curve bends in its tails too
_SPANS = (1, 2, 4, 8, 16, 32, 64, 128, 256)  # a lag between two of them is a mixture of those
# For each row, on features of unit range. Running averages are much alike, and so need more.
_RIDGE, _RIDGE_OF_LAGS = 1e-7, 1e-6
# A row is learned from once its averages have seen this share of their past. A span is tried only
# if that leaves this share of the rows.
_SEEN, _SETTLED = 0.95, 0.7
_MOST_CELLS, _FEWEST_ROWS = 2**23, 5000  # of features and targets, that are learned from
_MOST_FEATURES = 2000  # beyond which the longer spans are dropped


class Regression:
    """The features of the context, on a sample of the rows. It serves for several targets."""

    def __init__(self, known: Known, context: Flags, angles: Flags) -> None:
        rows, self._known = known.values, known
        terms = []
        for column in np.flatnonzero(context).tolist():
            if len(knots := _knots(rows[:, [column]], is_angle := angles.item(column))) > 1:
                blank = np.empty(0, int), np.empty((len(_SPANS) * len(knots), 0))
                terms.append(Context(*blank, column, _SPANS, knots, is_angle))
        width = sum(len(term.knots) for term in terms)
        spans = int(np.clip(_MOST_FEATURES // max(width, 1), 1, len(_SPANS)))
        share = max(_MOST_CELLS / (rows.shape[1] + spans * width), _FEWEST_ROWS) / len(rows)
        sample = np.flatnonzero(is_kept(np.arange(len(rows)), min(share, 1)))
        averages = [known.averages(_with_spans(term, spans))[sample] for term in terms]
        unseen = np.max([np.zeros((len(sample), spans)), *(own[..., -1] for own in averages)], 0)
        settled = (unseen < 1 - _SEEN).T  # nor is a row that lacks its context
        spans = max(int(np.sum(settled.sum(axis=1) > _SETTLED * settled[0].sum())), 1)
        kept = settled[spans - 1]
        self._terms, self._sample = [_with_spans(term, spans) for term in terms], sample[kept]
        self._weights = [own[kept, :spans, :-3] for own in averages]  # (rows, spans, knots)

    def fit(self, target: Floats) -> tuple[list[Context], Floats]:
        """A term for each column of context that varies, and their held-out sum (rows, shaped).

        They are fitted together. Each column of `target` gets the simplest lines and lags that do
        best on blocks of rows that are held out, or nothing.
        """
        if not self._terms:
            return [], np.empty((len(target), 0))
        fold, width = np.arange(len(target)) * _FOLDS // len(target), target.shape[1]
        gains, spans = np.full(width, -np.inf), np.ones(width, int)
        knots = sum(len(term.knots) for term in self._terms)
        best = np.zeros((_FOLDS + 1, 1 + len(self._terms[0].spans) * knots, width))
        for count, weights, gain in self._choices(target[self._sample], fold[self._sample]):
            better = gain > gains + LEVEL.least_gain / 3
            gains[better], spans[better], best[..., better] = (
                gain[better],
                count,
                weights[..., better],
            )
        used = np.flatnonzero(gains > LEVEL.least_gain)
        count, intercepts = spans[used].max(initial=1), best[:, 0, used]
        tables = best[:, 1 : 1 + count * knots, used].reshape(_FOLDS + 1, count, knots, len(used))

        terms, held, start = [], intercepts[fold], 0
        for term in (_with_spans(own, count) for own in self._terms):
            own = tables[:, :, start : (start := start + len(term.knots))]
            own = own.reshape(_FOLDS + 1, len(term.table), len(used))
            # A wild value counts as one at the outer knot.
            held += _held_out(
                self._known.averages(term)[..., :-3].reshape(len(fold), -1), own, fold
            )
            table = own[-1].copy()
            table[: len(term.knots)] += intercepts[-1] / len(self._terms)
            terms.append(replace(term, shaped=used, table=table))
        return terms, held

    def _choices(self, target: Floats, folds: Integers) -> Iterator[tuple[int, Floats, Floats]]:
        """Straight lines and then bent ones, with ever more spans.

        Each comes as the number of spans, the knots' weights as from `_cross_fit`, and the gains.
        """
        most = len(self._terms[0].spans)
        counts = sorted({*range(1, most, 2), most})
        for ends in (slice(1), slice(-1)):
            lines = [
                np.maximum(t.knots[:, None] - t.knots[ends], 0) / np.ptp(t.knots)
                for t in self._terms
            ]
            lagged = np.concatenate([*map(np.matmul, self._weights, lines)], axis=2)
            each = lagged.shape[2]
            features = np.column_stack(
                [np.ones(len(target)), lagged.reshape(len(target), most * each)]
            )
            ridge = np.where(np.arange(features.shape[1]) > each, _RIDGE_OF_LAGS, _RIDGE)
            fits = _cross_fit(
                features, target, folds, ridge, [1 + count * each for count in counts]
            )
            at_knots = scipy.linalg.block_diag([1.0], *lines * most)
            for count, weights in zip(counts, fits, strict=True):
                held = _held_out(features[:, : weights.shape[1]], weights, folds)
                yield count, at_knots[:, : weights.shape[1]] @ weights, LEVEL.gain(target, held)


def _with_spans(term: Context, count: int) -> Context:
    return replace(term, spans=term.spans[:count], table=term.table[: count * len(term.knots)])


def _knots(column: Floats, is_angle: bool) -> Floats:
    column = about_mean(column) if is_angle else np.clip(column, *ordinary_bounds(column))
    if not len(values := column[~np.isnan(column)]):
        return values
    return np.unique(np.quantile(values, [0, *_INNER_KNOTS, 1], method="nearest"))


def _held_out(features: Floats, weights: Floats, folds: Integers) -> Floats:
    """`folds` (rows,) ascend."""
    blocks = np.split(features, np.searchsorted(folds, np.arange(1, _FOLDS)))
    return np.concatenate([block @ own for block, own in zip(blocks, weights, strict=False)])


def _cross_fit(
    features: Floats, target: Floats, folds: Integers, ridge: Floats, widths: list[int]
) -> list[Floats]:
    """Least squares on the first so many features: (folds + 1, width, columns) for each width.

    They are without each fold, and then with all. One Cholesky factor serves for every width.
    """
    present, blocks = ~np.isnan(target), [folds == fold for fold in range(_FOLDS)]
    grams = np.array([(own := features[block]).T @ own for block in blocks])
    moments = _without_each(
        np.array([features[block].T @ np.nan_to_num(target[block]) for block in blocks])
    )
    alike: dict[bytes, list[int]] = {}  # columns by their gaps
    for column in np.flatnonzero(present.any(axis=0)).tolist():
        alike.setdefault(np.packbits(present[:, column]).tobytes(), []).append(column)
    fits = [np.zeros((_FOLDS + 1, width, target.shape[1])) for width in widths]
    for columns in alike.values():
        gaps = ~present[:, columns[0]]
        lacking = np.array([(own := features[block & gaps]).T @ own for block in blocks])
        for fold, gram in enumerate(_without_each(grams - lacking)):
            factor = np.linalg.cholesky(gram + np.diag((gram[0, 0] + 1) * ridge))
            half = scipy.linalg.solve_triangular(factor, moments[fold][:, columns], lower=True)
            for fit, n in zip(fits, widths, strict=True):
                fit[fold][:, columns] = scipy.linalg.solve_triangular(
                    factor[:n, :n], half[:n], trans="T", lower=True
                )
    return fits


def _without_each(sums: Floats) -> Floats:
    total = sums.sum(axis=0)
    return np.concatenate([total - sums, total[None]])
