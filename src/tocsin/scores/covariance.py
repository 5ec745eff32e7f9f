"""The covariance of residuals, as a diagonal plus a low rank."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from tocsin.kernels.mahalanobis import KNEE, Whitener, fill_gaps
from tocsin.kernels.products import chain
from tocsin.scores.scaling import column_means, ordinary_bounds
from tocsin.scores.subspace import principal_axes
from tocsin.support.arrays import Floats

# No column is trusted to follow the others more closely than this share of its variance.
# Otherwise a coarser rounding of a column that tracks another would pass for a fault.
_FLOOR = 0.03
_FAINT = 0.02  # a direction with less variance than this, in units of the floor, is dropped
_NO_VARIANCE, _NO_SIGNAL = 1e-18, 1e-12
_SAMPLE_ROWS = 2000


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
    """Learn from scaled residuals, which may have gaps. `slack` is variance to allow on top."""
    winsorized = np.clip(residuals, *ordinary_bounds(residuals))
    variance = column_means(winsorized**2)
    scale = np.sqrt(np.where(variance > _NO_VARIANCE, variance + slack, 1.0))
    squashed = KNEE * np.arcsinh(winsorized / (KNEE * scale))
    deviation = np.sqrt(column_means(squashed**2) + 1 - variance / scale**2)
    whitening = _from_standardised(np.nan_to_num(squashed) / deviation, scale, deviation)
    if np.isnan(
        winsorized
    ).any():  # zeros in the gaps blur the correlations; better guesses, less so
        fill_gaps(whitening.laid_out(), winsorized)
        squashed = KNEE * np.arcsinh(winsorized / (KNEE * scale))
        whitening = _from_standardised(squashed / deviation, scale, deviation)
    return whitening


def _from_standardised(rows: Floats, scale: Floats, deviation: Floats) -> Whitening:
    shared = (1 - _noise_share(rows) ** 2) ** 0.5 * rows
    alone = np.sqrt(_FLOOR + np.maximum(1 - (shared**2).mean(axis=0), 0))
    variances, axes = principal_axes(shared / alone)
    kept = variances > _FAINT
    factors = axes[kept] * np.sqrt(variances[kept] / (1 + variances[kept]))[:, None]
    precision = 1 - (factors**2).sum(axis=0)
    sample = rows[:: len(rows) // _SAMPLE_ROWS + 1] / alone
    typical = ((sample - sample @ factors.T @ factors) ** 2).mean(axis=0) / precision
    return Whitening(scale, deviation * alone, factors, np.sqrt(precision), typical)


def _noise_share(rows: Floats) -> float:
    """How much of the squared correlations is sampling noise (Ledoit and Wolf's intensity).

    The caller shrinks by its square: fully for independent columns, but hardly at all where
    there are real, tight relations, which are the sharpest test of a row.
    """
    count, columns = rows.shape
    squares = rows**2
    gram = rows.T @ rows if columns <= count else rows @ rows.T
    signal = (gram**2).sum() / count**2 - (squares.mean(axis=0) ** 2).sum()
    noise = ((squares.sum(axis=1) ** 2 - (squares**2).sum(axis=1)).mean() - signal) / count
    return float(np.clip(noise / signal, 0, 1)) if signal > _NO_SIGNAL else 1.0
