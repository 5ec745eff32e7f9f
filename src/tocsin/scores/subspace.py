"""Principal axes, by way of whichever is smaller: rows by rows, or columns by columns."""

import numpy as np

from tocsin.support.arrays import Floats
from tocsin.support.threads import in_parallel

_NEGLIGIBLE = 1e-12  # share of the largest eigenvalue below which one is rounding noise
_ROUNDING = 1e-15  # of a sum
_WIDE = 256  # columns, from which products take much of a fit's time
_PARTS = 2  # of the rows of a wide product, for threads; fixed, so that cores change no bit


def mean_products(left: Floats, right: Floats) -> Floats:
    """`left.T @ right / rows`, for winsorized and scaled rows.

    Wide ones are multiplied in float32, which is twice as fast. Its error of about 1e-7 is far
    below that of the sample.
    """
    if left.shape[1] < _WIDE:
        return left.T @ right / len(left)
    parts = np.empty((_PARTS, left.shape[1], right.shape[1]), np.float32)

    def multiply(start: int, stop: int) -> None:
        for part in range(start, stop):
            first = left[part::_PARTS].astype(np.float32)
            second = first if right is left else right[part::_PARTS].astype(np.float32)
            np.matmul(first.T, second, out=parts[part])  # half the work, if they are the same

    in_parallel(multiply, _PARTS, grain=1)
    products: Floats = parts.sum(axis=0, dtype=np.float64) / len(left)
    return products


def principal_axes(rows: Floats) -> tuple[Floats, Floats]:
    """Mean squares, descending, along orthonormal axes (rank, columns) through the origin."""
    count, columns = rows.shape
    if columns <= count:
        return leading_eigenpairs(mean_products(rows, rows))
    squares, vectors = leading_eigenpairs(rows @ rows.T)
    return squares / count, vectors @ rows / np.sqrt(squares)[:, None]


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
