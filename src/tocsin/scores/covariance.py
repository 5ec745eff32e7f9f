"""The covariance of residuals, as a diagonal plus a low rank."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from tocsin.kernels.products import chain
from tocsin.kernels.scoring.mahalanobis import Whitener, fill_gaps, squash
from tocsin.scores.scaling import ordinary_bounds
from tocsin.scores.subspace import leading_eigenpairs, mean_products, most_axes, principal_axes
from tocsin.support.arrays import Floats
from tocsin.support.columns import by_columns, column_means

# No column is trusted to follow the others more closely than this share of its variance.
# Otherwise a coarser rounding of a column that tracks another would pass for a fault.
_FLOOR = 0.03
_FAINT = 0.02  # a direction with less variance than this, in units of the floor, is dropped
_SAMPLED = 1024  # columns, which show how much of all their correlations is noise
_NO_VARIANCE, _NO_SIGNAL = 1e-18, 1e-12


@dataclass(frozen=True)
class Whitening:
    """With u = squash(residual / scale) / spread, the precision of u is I - factors.T @ factors."""

    scale: Annotated[Floats, "columns"]
    spread: Annotated[Floats, "columns"]
    factors: Annotated[Floats, "rank columns"]
    pivot: Annotated[Floats, "columns"]  # square root of the precision's diagonal
    typical: Annotated[Floats, "columns"]  # what each column adds to a normal row's squared length

    def laid_out(self) -> Whitener:
        """As `whiten` takes it."""
        loadings = np.ascontiguousarray(self.factors.T)
        shared = chain(self.factors, self.factors)
        return self.scale, self.spread, self.pivot, self.typical, loadings, shared


def fit_whitening(residuals: Floats, slack: Floats | float = 0.0) -> Whitening:
    """Learn from scaled residuals, which may have gaps. `slack` is variance to allow on top.

    The residuals are overwritten, since a copy of a wide table is slow to come by.
    """
    bounds, slack = ordinary_bounds(residuals), np.full(residuals.shape[1], slack)
    gaps = np.count_nonzero(np.isnan(residuals), axis=1)
    holed = (gaps > 0) & (gaps < len(slack))
    guessed = np.clip(residuals[holed], *bounds)
    scale, deviation = by_columns(_standardise, residuals, bounds, slack)
    whitening = _from_standardised(residuals, scale, deviation)
    # Zeros in the gaps blur the correlations; better guesses, less so. An empty row gets zeros.
    if len(guessed):
        fill_gaps(whitening.laid_out(), guessed)
        residuals[holed] = squash(guessed, scale) / deviation
        whitening = _from_standardised(residuals, scale, deviation)
    return whitening


def _standardise(residuals: Floats, bounds: Floats, slack: Floats) -> tuple[Floats, Floats]:
    """Squash and divide in place, with zeros in the gaps. Gives the scale and the deviation."""
    winsorized = np.clip(residuals, *bounds)
    variance = column_means(winsorized**2)
    scale = np.sqrt(np.where(variance > _NO_VARIANCE, variance + slack, 1.0))
    squashed = squash(winsorized, scale)
    deviation = np.sqrt(column_means(squashed**2) + 1 - variance / scale**2)
    squashed[np.isnan(squashed)] = 0.0
    np.divide(squashed, deviation, out=residuals)
    return scale, deviation


def _from_standardised(rows: Floats, scale: Floats, deviation: Floats) -> Whitening:
    count, columns = rows.shape
    squares = np.einsum("nc,nc->c", rows, rows) / count
    if columns <= count and most_axes(columns) == columns:
        products = mean_products(rows, rows)
        shared = 1 - _noise_share(rows, products, squares) ** 2  # of each column's variance
        alone = np.sqrt(_FLOOR + np.maximum(1 - shared * squares, 0))
        variances, axes = np.empty(0), np.empty((0, columns))
        if not _is_faint(shared, products := products / np.outer(alone, alone)):
            variances, axes = leading_eigenpairs(products)
    else:  # what the leading axes leave of a column is its own
        stride = -(-columns // _SAMPLED)
        some = rows[:, ::stride]
        shared = 1 - _noise_share(some, mean_products(some, some), squares[::stride]) ** 2
        variances, axes = principal_axes(rows, most_axes(columns))
        alone = np.sqrt(_FLOOR + np.maximum(1 - shared * variances @ axes**2, 0))
        variances, axes = principal_axes(np.sqrt(len(axes) * variances)[:, None] * axes / alone)
    kept = shared * variances > _FAINT
    variances, axes = variances[kept], axes[kept]
    left = 1 / (1 + shared * variances)  # of a row along each axis, once whitened
    factors = axes * np.sqrt(1 - left)[:, None]
    precision = 1 - (factors**2).sum(axis=0)
    typical = np.maximum(squares / alone**2 - (variances * (1 - left**2)) @ axes**2, 0) / precision
    return Whitening(scale, deviation * alone, factors, np.sqrt(precision), typical)


def _is_faint(share: float, covariance: Floats) -> bool:
    """Whether this share of it is faint in all directions, in a tenth of the time to find them."""
    try:
        np.linalg.cholesky(_FAINT * np.eye(len(covariance)) - share * covariance)
    except np.linalg.LinAlgError:
        return False
    return True


def _noise_share(rows: Floats, products: Floats, squares: Floats) -> float:
    """How much of the squared correlations is sampling noise (Ledoit and Wolf's intensity).

    The caller shrinks by its square: fully for independent columns, but hardly at all where
    there are real, tight relations, which are the sharpest test of a row. `products` are the mean
    products of the columns, and `squares` their mean squares.
    """
    signal = np.vdot(products, products) - squares @ squares
    fourths = np.einsum("nc,nc,nc,nc->", rows, rows, rows, rows)
    noise = (((np.vecdot(rows, rows) ** 2).sum() - fourths) / len(rows) - signal) / len(rows)
    return float(np.clip(noise / signal, 0, 1)) if signal > _NO_SIGNAL else 1.0
