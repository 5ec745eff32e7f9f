"""Forecasting a row: each column from its own past, then the rest from the last row."""

from dataclasses import dataclass, field
from functools import partial
from typing import Annotated

import numpy as np

from tocsin.kernels.products import chain
from tocsin.kernels.scoring.autoregression import Forecaster, blank_memory, pasts
from tocsin.scores.scaling import ordinary_bounds
from tocsin.scores.subspace import mean_products, most_axes, principal_axes
from tocsin.support.arrays import Floats, Integers
from tocsin.support.columns import by_columns, column_means
from tocsin.support.progress import reached

_JUMP = 4.0  # ordinary steps
_PENALTIES = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 100])
_WORTHWHILE = 0.02  # share of a column's error that the other columns must explain, to be used
_CHANCE = 8  # over the number of rows: the share that chance may explain
_RIDGE = 1e-4  # of a column's own weights, for each row
_SPENT = 4  # degrees of freedom: a column's mean, and its own three weights
_BLOCK = 2048  # rows
_NO_FREEDOM = 1e-3
_LEAST_FREEDOM = 0.5  # closer to interpolation, the estimate of the risk is itself mostly noise


@dataclass(frozen=True)
class Forecast:
    """A scaled row is forecast as sum(own * past) + coefficients.T @ (axes @ past[0])."""

    own: Annotated[Floats, "3 columns"]  # weights of the last value, the one before, the average
    axes: Annotated[Floats, "rank columns"] = field(metadata={"stored": "into"})
    coefficients: Annotated[Floats, "rank columns"] = field(metadata={"stored": "back"})
    jump: Annotated[Floats, "columns"]  # a scaled step larger than this may be a glitch

    def laid_out(self) -> Forecaster:
        return self.own, self.jump, chain(self.axes, self.coefficients)


def fit_forecast(
    rows: Floats, filled: Floats, lengths: list[int], slack: Floats, like: Forecast | None
) -> tuple[Forecast, Floats]:
    """The forecast and its errors, at the size that new rows will have, for
    scaled rows with and without their gaps.

    `lengths` are those of the stretches, whose borders no forecast crosses. If the forecast that
    this one is `like` has no use for the other columns, neither has this.
    """
    borders = np.cumsum(lengths)[:-1]
    bounds = ordinary_bounds(steps := _steps(rows, borders))
    unknown = np.isnan(steps)
    del steps  # as large as the data
    own, jump, last, errors = by_columns(
        partial(_own_forecast, borders), rows, bounds, filled, slack
    )
    reached(0.3)
    axes = coefficients = np.empty((0, rows.shape[1]))
    if like is None or len(like.axes):
        axes, coefficients, freedom = _cross_weights(last, errors)
        if len(axes):
            for start in range(0, len(last), _BLOCK):
                block = slice(start, start + _BLOCK)
                errors[block] -= np.linalg.multi_dot([last[block], axes.T, coefficients])
            errors /= freedom
    errors[unknown] = np.nan
    return Forecast(own, axes, coefficients, jump), errors


def _steps(rows: Floats, borders: Integers) -> Floats:
    steps = np.empty(rows.shape)
    np.subtract(rows[1:], rows[:-1], out=steps[1:])
    steps[[0, *borders]] = np.nan
    return steps


def _own_forecast(
    borders: Integers, rows: Floats, bounds: Floats, filled: Floats, slack: Floats
) -> tuple[Floats, ...]:
    """Each column's own weights and its jump; its last values; and its errors, or 0 if unknown."""
    steps = _steps(rows, borders)
    jump = _JUMP * np.sqrt(column_means(np.clip(steps, *bounds) ** 2))
    zero = np.zeros(rows.shape[1])
    stretches = np.split(np.ascontiguousarray(filled), borders)
    past = np.concatenate([pasts(part, jump, blank_memory(zero)) for part in stretches])
    known, last = ~np.isnan(steps), past[:, 0].copy()
    past *= known[:, None]
    rows = np.where(known, rows, 0)
    own = _own_weights(past, rows, slack * known.sum(axis=0))
    return own, jump, last, rows - np.einsum("ntc,tc->nc", past, own)


def _own_weights(past: Floats, rows: Floats, slack: Floats) -> Floats:
    """Least squares, as if each column were also shifted at random with variance `slack`.

    That draws a wandering column's weights to a sum of one, so its forecast follows it anywhere.
    """
    ridge = _RIDGE * len(rows) * np.eye(3)
    gram = np.einsum("nsc,ntc->cst", past, past) + slack[:, None, None] + ridge
    moment = np.einsum("ntc,nc->ct", past, rows) + slack[:, None]
    return np.ascontiguousarray(np.linalg.solve(gram, moment[..., None])[..., 0].T)


def _cross_weights(last: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
    """Ridge regression, with each column's penalty chosen by generalised cross-validation.

    Also returns each column's share of unspent degrees of freedom, by which its errors shrank.
    """
    count = len(last)
    variances, axes = principal_axes(last, most_axes(last.shape[1]))
    reached(0.8)
    is_few = 2 * len(axes) < last.shape[1]
    moments = mean_products(last @ axes.T, errors) if is_few else axes @ mean_products(last, errors)
    unexplained = np.einsum("nc,nc->c", errors, errors) / count
    damped = variances + _PENALTIES[:, None]
    explained = (damped + _PENALTIES[:, None]) / damped**2 @ moments**2
    freedom = np.maximum(1 - (variances / damped).sum(axis=1) / (count - _SPENT), _NO_FREEDOM)
    risks = (unexplained - explained) / freedom[:, None] ** 2
    risks[freedom < _LEAST_FREEDOM] = np.inf
    useful = risks.min(axis=0) < (1 - max(_WORTHWHILE, _CHANCE / count)) * unexplained
    best = risks.argmin(axis=0)
    weights = np.ascontiguousarray(useful * moments / damped[best].T)
    rank = len(axes) if useful.any() else 0
    return axes[:rank], weights[:rank], np.where(useful, freedom[best], 1.0)
