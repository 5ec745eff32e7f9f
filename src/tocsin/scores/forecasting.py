"""Learning to forecast a row: each column from its own past, then the rest from the last row."""

import numpy as np

from tocsin.kernels.autoregression import Forecast, blank_memory, pasts
from tocsin.scores.scaling import column_means, ordinary_bounds
from tocsin.scores.subspace import principal_axes
from tocsin.support.arrays import Floats

_JUMP = 4.0  # ordinary steps
_PENALTIES = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 100])
_WORTHWHILE = 0.02  # share of a column's error that the other columns must explain, to be used


def fit_forecast(
    rows: Floats, filled: Floats, lengths: list[int], slack: Floats
) -> tuple[Forecast, Floats]:
    """The forecast and its errors, at the size that new rows will have, for
    scaled rows with and without their gaps.

    `lengths` are those of the stretches, whose borders no forecast crosses.
    """
    borders = np.cumsum(lengths)[:-1]
    steps = np.diff(rows, axis=0, prepend=np.nan)
    steps[borders] = np.nan
    step = np.sqrt(column_means(np.clip(steps, *ordinary_bounds(steps)) ** 2))
    jump = _JUMP * step
    zero = np.zeros(rows.shape[1])
    past = np.concatenate([pasts(p, jump, blank_memory(zero)) for p in np.split(filled, borders)])

    known = ~np.isnan(steps)
    own = _own_weights(past * known[:, None], np.where(known, rows, 0), slack * known.sum(axis=0))
    errors = np.where(known, rows - np.einsum("ntc,tc->nc", past, own), np.nan)
    last = np.ascontiguousarray(past[:, 0])
    into, back, freedom = _cross_weights(last, np.nan_to_num(errors))
    return Forecast(own, into, back, jump), (errors - last @ into.T @ back) / freedom


def _own_weights(past: Floats, rows: Floats, slack: Floats) -> Floats:
    """Least squares, as if each column were also shifted at random with variance `slack`.

    That draws a wandering column's weights to a sum of one, so its forecast follows it anywhere.
    """
    ridge = 1e-4 * len(rows) * np.eye(3)
    gram = np.einsum("nsc,ntc->cst", past, past) + slack[:, None, None] + ridge
    moment = np.einsum("ntc,nc->ct", past, rows) + slack[:, None]
    return np.ascontiguousarray(np.linalg.solve(gram, moment[..., None])[..., 0].T)


def _cross_weights(last: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
    """Ridge regression, with each column's penalty chosen by generalised cross-validation.

    Also returns each column's share of unspent degrees of freedom, by which its errors shrank.
    """
    count = len(last)
    variances, axes = principal_axes(last)
    moments = (last @ axes.T).T @ errors / count
    unexplained = (errors**2).mean(axis=0)
    damped = variances + _PENALTIES[:, None]
    explained = (damped + _PENALTIES[:, None]) / damped**2 @ moments**2
    # A column's mean and its own three weights are spent already.
    freedom = np.maximum(1 - (variances / damped).sum(axis=1) / (count - 4), 1e-3)
    risks = (unexplained - explained) / freedom[:, None] ** 2
    risks[freedom < 0.5] = np.inf  # close to interpolation, the estimate is itself mostly noise
    useful = risks.min(axis=0) < (1 - max(_WORTHWHILE, 8 / count)) * unexplained
    best = risks.argmin(axis=0)
    weights = np.ascontiguousarray(useful * moments / damped[best].T)
    rank = len(axes) if useful.any() else 0
    return axes[:rank], weights[:rank], np.where(useful, freedom[best], 1.0)
