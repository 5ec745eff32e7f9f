"""Principal axes, by way of whichever is smaller: rows by rows, or columns by columns."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tocsin.support.arrays import Floats, Singles
from tocsin.support.threads import in_parallel

_NEGLIGIBLE = 1e-12  # share of the largest eigenvalue below which one is rounding noise
_ROUNDING = 1e-15  # of a sum
_WIDE = 256  # columns, from which products take much of a fit's time
_PARTS = 2  # of the rows of a wide product, for threads; fixed, so that cores change no bit
_BLOCK = 2**22  # cells that are multiplied at a time, which bounds memory and the wait for Ctrl-C
# Relations are kept in so many weights at the most, which bounds the work for a row of wide data.
_MOST_WEIGHTS, _FEWEST_AXES = 2**20, 32
_POWER_STEPS = 2


def most_axes(columns: int) -> int:
    """How many principal axes describe the relations of so many columns.

    >>> most_axes(1000), most_axes(5000)
    (1000, 209)
    """
    return min(columns, max(_MOST_WEIGHTS // columns, _FEWEST_AXES))


def mean_products(left: Floats, right: Floats) -> Floats:
    """`left.T @ right / rows`, for winsorized and scaled rows.

    Wide ones are multiplied in float32, which is twice as fast. Its error of about 1e-7 is far
    below that of the sample.
    """
    if right.shape[1] < _WIDE:
        return left.T @ right / len(left)

    def product(rows: slice) -> Singles:
        first = left[rows].astype(np.float32)
        second = first if right is left else right[rows].astype(np.float32)
        return first.T @ second  # half the work, if they are the same

    return _mean_over_blocks(product, *right.shape)


def _mean_over_blocks(work: Callable[[slice], Singles], count: int, columns: int) -> Floats:
    """The sum of what `work` makes of each block of rows, over their `count`."""
    size, sums = max(min(_BLOCK // columns, -(-count // _PARTS)), 1), dict[int, Any]()

    def add_up(first: int, last: int) -> None:
        for part in range(first, last):
            for start in range(part * size, count, _PARTS * size):
                sums[part] = sums.get(part, 0) + work(slice(start, start + size))

    in_parallel(add_up, _PARTS, grain=1)
    return np.asarray(sum(sums[part].astype(float) for part in sorted(sums)) / count)


def principal_axes(rows: Floats, most: int | None = None) -> tuple[Floats, Floats]:
    """Mean squares, descending, along orthonormal axes (rank, columns) through the origin."""
    count, columns = rows.shape
    if most and 3 * most < min(count, columns):
        return _leading_axes(rows, most)
    if columns <= count:
        squares, axes = leading_eigenpairs(mean_products(rows, rows))
        return squares[:most], axes[:most]
    squares, vectors = (own[:most] for own in leading_eigenpairs(rows @ rows.T))
    return squares / count, vectors @ rows / np.sqrt(squares)[:, None]


def _leading_axes(rows: Floats, rank: int) -> tuple[Floats, Floats]:
    """By subspace iteration from a random start (Halko, Martinsson and Tropp 2011).

    Its work grows in step with the columns, and that of all the axes with their cube.
    """

    def through_covariance(axes: Singles, chosen: slice) -> Singles:
        block = rows[chosen].astype(np.float32)
        return axes @ block.T @ block

    image = np.random.default_rng(0).normal(size=(rank, rows.shape[1]))
    for _ in range(_POWER_STEPS + 1):
        basis = np.linalg.qr(image.T)[0].T
        image = _mean_over_blocks(
            partial(through_covariance, basis.astype(np.float32)), *rows.shape
        )
    squares, vectors = leading_eigenpairs(image @ basis.T)
    return squares, vectors @ basis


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
