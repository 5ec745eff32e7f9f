"""How finely a column can be read: its rounding step, or a share of a constant's size."""

from collections.abc import Callable

import numpy as np

from tocsin.support.arrays import Floats, Integers
from tocsin.support.columns import sorted_columns

_OF_A_STEP = 0.1
_OF_A_CONSTANT = 1e-4  # for a column that mostly has one value
_LARGEST_CODE = 2**16  # up to here a whole number may be a status word, whose every bit counts
_COMMON = 0.01  # share of the rows at a level, for it to be no glitch
_ON_GRID = 0.99  # share of the rows, for a column to have a step
_TIES = 0.5  # share of the rows that must repeat an earlier value, for ties to matter


def resolution(rows: Floats) -> Floats:
    """The size of move that means little in each column. Zero where values seldom repeat.

    >>> resolution(np.array([[2.0, 100.5, 0.1], [4.0, 100.5, 0.2]] * 2 + [[2.0, 100.5, 0.37]]))
    array([0.2    , 0.01005, 0.     ])
    """
    return _by_levels(rows, _of_levels)


def _by_levels(rows: Floats, measure: Callable[[Floats, Integers], float]) -> Floats:
    """A measure of the distinct values and their counts, in the columns whose values repeat."""
    ordered = sorted_columns(rows)
    found = np.zeros(rows.shape[1])
    ties = np.count_nonzero(ordered[:, 1:] == ordered[:, :-1], axis=1)
    for column in np.flatnonzero(ties > _TIES * np.count_nonzero(~np.isnan(ordered), axis=1)):
        values = ordered[column]
        found[column] = measure(*np.unique(values[~np.isnan(values)], return_counts=True))
    return found


def _of_levels(levels: Floats, counts: Integers) -> float:
    mode = float(levels[counts.argmax()])
    negligible = _OF_A_CONSTANT * abs(mode) if counts.max() > counts.sum() / 2 else 0.0
    if mode.is_integer() and abs(mode) <= _LARGEST_CODE:
        negligible = min(negligible, _OF_A_STEP)
    return max(negligible, _OF_A_STEP * _step(levels, counts))


@np.errstate(over="ignore", invalid="ignore")
def _step(levels: Floats, counts: Integers) -> float:
    """The spacing of the grid that the values lie on, or zero."""
    if len(common := levels[counts >= max(2, _COMMON * counts.sum())]) < 2:
        return 0.0
    # Single gaps carry the rounding of their ends, so count the steps across the whole span.
    gaps = np.diff(common)
    step = (common[-1] - common[0]) / np.round(gaps / gaps.min()).sum()
    steps = (levels - levels[counts.argmax()]) / step
    on_grid = abs(steps - np.round(steps)) < _OF_A_STEP / 2
    return float(step) if counts[on_grid].sum() >= _ON_GRID * counts.sum() else 0.0


def grid_steps(rows: Floats) -> Floats:
    """The spacing of each column's values: 1 for whole numbers, at the least, and 0 for no grid.

    >>> grid_steps(np.c_[np.zeros(40), np.arange(40) % 4 / 2, np.arange(40) ** 0.5])
    array([1. , 0.5, 0. ])
    """
    is_whole = ((rows == np.round(rows)) | np.isnan(rows)).all(axis=0)
    steps: Floats = np.maximum(_by_levels(rows, _step), is_whole)
    return steps
