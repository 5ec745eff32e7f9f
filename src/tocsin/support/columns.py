"""A table's statistics by column, despite gaps; and wide work a few columns at a time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tocsin.support.arrays import Floats, Singles
from tocsin.support.threads import in_parallel

_CELLS = 2**19  # of a block, so that the arrays made of it stay in the cache
_NARROWEST = 8  # columns, which fill a cache line
_TILE = 512  # rows
_FEWEST_BLOCKS = 4  # a smaller table stays in the cache as it is


def by_columns(work: Callable[..., Any], *arrays: Any) -> Any:
    """`work(*arrays)`, which must treat each column by itself, a block at a time on all cores.

    The first argument is the table. `work` returns an array or a tuple of them. Columns are the
    last axis of every argument and every result. A block is a view, which `work` may write to.

    >>> by_columns(lambda rows, shift: rows.sum(axis=0) + shift, np.eye(2), np.array([0, 5]))
    array([1., 6.])
    """
    rows, columns = arrays[0].shape
    blocks = columns // max(_CELLS // max(rows, 1), _NARROWEST)
    if blocks < _FEWEST_BLOCKS:
        return work(*arrays)

    def fill(start: int, stop: int) -> None:
        for block in range(start, stop):
            own = slice(columns * block // blocks, columns * (block + 1) // blocks)
            found = work(*(array[..., own] for array in arrays))
            for result, part in zip(results, _several(found), strict=True):
                result[..., own] = part

    sample = work(*(array[..., :1].copy() for array in arrays))  # for the shapes
    results = tuple(np.empty((*one.shape[:-1], columns), one.dtype) for one in _several(sample))
    in_parallel(fill, blocks, grain=1)
    return results if isinstance(sample, tuple) else results[0]


def _several(found: Any) -> tuple[Any, ...]:
    return found if isinstance(found, tuple) else (found,)


def transposed(rows: Floats | Singles) -> Floats:
    """A copy (columns, rows). Of a wide table it is made several times sooner in tiles."""
    columns = np.empty(rows.shape[::-1])
    for start in range(0, len(rows), _TILE):
        columns[:, start : start + _TILE] = rows[start : start + _TILE].T
    return columns


def sorted_columns(rows: Floats | Singles) -> Floats:
    """(columns, rows), each in ascending order, with its gaps last."""
    columns = transposed(rows)
    columns.sort()
    return columns


def quantiles(rows: Floats | Singles, shares: Sequence[float]) -> Floats:
    """(shares, columns): the nearest of the values that are there, or NaN where there are none."""
    if not len(rows):
        return np.full((len(shares), rows.shape[1]), np.nan)
    last = np.maximum((~np.isnan(rows)).sum(axis=0) - 1, 0)
    places = np.round(np.outer(shares, last)).astype(int)
    return np.take_along_axis(sorted_columns(rows).T, places, 0)


def column_means(rows: Floats | Singles, empty: float = 0.0) -> Floats:
    """Means of the cells that are there, or `empty` where there are none."""
    if len(rows) and not np.isnan(totals := rows.sum(axis=0)).any():
        means: Floats = totals / len(rows)
        return means
    present = ~np.isnan(rows)
    counts = present.sum(axis=0)
    return np.where(counts, np.sum(rows, axis=0, where=present) / np.maximum(counts, 1), empty)


def usual_ends(rows: Floats) -> Floats:
    """(2, columns), around 90% of the values, which a few hundred rows can show."""
    return quantiles(rows, (0.05, 0.95))


def normal_range(rows: Floats) -> Floats:
    """(2, columns), around 99% of the values, or NaN where there are none."""
    return quantiles(rows, (0.005, 0.995))
