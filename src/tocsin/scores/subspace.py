"""Principal axes, by way of whichever is smaller: rows by rows, or columns by columns."""

import numpy as np

from tocsin.support.arrays import Floats

_NEGLIGIBLE = 1e-12  # share of the largest eigenvalue below which one is rounding noise
_ROUNDING = 1e-15  # of a sum


def principal_axes(rows: Floats) -> tuple[Floats, Floats]:
    """Mean squares, descending, along orthonormal axes (rank, columns) through the origin."""
    count, columns = rows.shape
    squares, vectors = leading_eigenpairs(rows.T @ rows if columns <= count else rows @ rows.T)
    axes = vectors if columns <= count else vectors @ rows / np.sqrt(squares)[:, None]
    return squares / count, axes


def leading_eigenpairs(symmetric: Floats) -> tuple[Floats, Floats]:
    """The positive eigenvalues, descending, and their vectors as rows."""
    values, vectors = np.linalg.eigh(symmetric)
    kept = np.flatnonzero(values > _NEGLIGIBLE * max(values[-1], 0))[::-1]
    return values[kept], np.ascontiguousarray(vectors.T[kept])


def rank_for(variances: Floats, share: float) -> int:
    """How many of the descending variances make up this share (gamma) of their sum.

    >>> rank_for(np.array([6.0, 3.0, 1.0]), 0.9)
    2
    """
    retained = np.cumsum(variances)
    return min(
        len(variances), int(np.sum(retained < share * variances.sum() * (1 - _ROUNDING))) + 1
    )
