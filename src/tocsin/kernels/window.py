"""Nearest neighbours within a sliding window, kept up to date a row at a time.

Rows sit in a ring of slots. A row's list of neighbours is rebuilt only when one of them leaves, so
a step costs one distance for each slot, and about k comparisons more.
"""

import math
from typing import NamedTuple

import numpy as np

from tocsin.kernels.compiling import subroutine, vector_kernel
from tocsin.support.arrays import Floats, Integers


class Window(NamedTuple):
    rows: Floats  # (slots, columns)
    squares: Floats  # (slots, slots): squared distances
    nearest: Floats  # (lists, slots, k): squared distances, ascending
    neighbours: Integers  # (lists, slots, k): their slots
    seen: Integers  # (1,): rows so far


def empty_window(slots: int, columns: int, lists: int, k: int) -> Window:
    return Window(
        np.zeros((slots, columns)),
        np.zeros((slots, slots)),
        np.zeros((lists, slots, k)),
        np.zeros((lists, slots, k), np.int64),
        np.zeros(1, np.int64),
    )


@vector_kernel
def replace_oldest(rows: Floats, squares: Floats, slot: int, row: Floats) -> None:
    """Put a row (columns,) in its slot of a `Window`'s `rows`, and bring `squares` up to date."""
    for column in range(len(row)):
        rows[slot, column] = row[column]
    for other in range(len(rows)):
        total = 0.0
        for column in range(len(row)):
            total += (rows[other, column] - row[column]) ** 2
        squares[slot, other] = squares[other, slot] = total


@subroutine
def update_neighbours(
    squares: Floats,
    nearest: Floats,
    neighbours: Integers,
    first: int,
    count: int,
    newest: int,
    rebuild: bool,
) -> None:
    """Update each row's neighbours among the `count` slots from `first`, which moved on by one.

    Ties go to the older row.

    Args:
        squares: (slots, slots), as in `Window`.
        nearest, neighbours: (slots, k), one of its lists. Changed in place.
        newest: The slot whose row was just replaced.
        rebuild: Whether to search anew for every row.
    """
    slots, k = nearest.shape
    left, joined = (first + slots - 1) % slots, (first + count - 1) % slots
    for slot in range(slots):
        stale = rebuild or slot == newest
        for rank in range(k):
            stale |= neighbours[slot, rank] == left
        if stale:
            for rank in range(k):
                nearest[slot, rank] = math.inf
        other = first if stale else joined
        for _ in range(count if stale else 1):
            square = squares[slot, other]
            if square < nearest[slot, k - 1] and other != slot:
                rank = k - 1
                while rank > 0 and square < nearest[slot, rank - 1]:
                    nearest[slot, rank] = nearest[slot, rank - 1]
                    neighbours[slot, rank] = neighbours[slot, rank - 1]
                    rank -= 1
                nearest[slot, rank], neighbours[slot, rank] = square, other
            other = other + 1 if other + 1 < slots else 0
