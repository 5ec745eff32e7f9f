"""Learning the covariance of residuals, as a diagonal plus a low rank."""

import numpy as np

from tocsin.kernels.mahalanobis import KNEE, Whitening, fill_gaps
from tocsin.scores.scaling import column_means, ordinary_bounds
from tocsin.scores.subspace import principal_axes
from tocsin.support.arrays import Floats

# No column is trusted to follow the others more closely than this share of its variance.
# Otherwise a coarser rounding of a column that tracks another would pass for a fault.
_FLOOR = 0.03
_FAINT = 0.02  # a direction with less variance than this, in units of the floor, is dropped


def fit_whitening(residuals: Floats, slack: Floats | float = 0.0) -> Whitening:
    """Learn from scaled residuals, which may have gaps. `slack` is variance to allow on top."""
    tame = np.clip(residuals, *ordinary_bounds(residuals))
    variance = column_means(tame**2)
    scale = np.sqrt(np.where(variance > 1e-18, variance + slack, 1.0))
    squashed = KNEE * np.arcsinh(tame / (KNEE * scale))
    deviation = np.sqrt(column_means(squashed**2) + 1 - variance / scale**2)
    whitening = _from_standardised(np.nan_to_num(squashed) / deviation, scale, deviation)
    if np.isnan(tame).any():  # zeros in the gaps blur the correlations; better guesses, less so
        fill_gaps(whitening.laid_out(), tame)
        squashed = KNEE * np.arcsinh(tame / (KNEE * scale))
        whitening = _from_standardised(squashed / deviation, scale, deviation)
    return whitening


def _from_standardised(rows: Floats, scale: Floats, deviation: Floats) -> Whitening:
    shared = (1 - _noise_share(rows) ** 2) ** 0.5 * rows
    alone = np.sqrt(_FLOOR + np.maximum(1 - (shared**2).mean(axis=0), 0))
    variances, axes = principal_axes(shared / alone)
    kept = variances > _FAINT
    factors = axes[kept] * np.sqrt(variances[kept] / (1 + variances[kept]))[:, None]
    precision = 1 - (factors**2).sum(axis=0)
    sample = rows[:: len(rows) // 2000 + 1] / alone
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
    return float(np.clip(noise / signal, 0, 1)) if signal > 1e-12 else 1.0
