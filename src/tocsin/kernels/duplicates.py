"""Finding repeated rows, which would all tie and so all need measuring in a search."""

import numpy as np

from tocsin.kernels.compiling import kernel, subroutine
from tocsin.support.arrays import Floats, Integers

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, with bits that follow no pattern
_HALF = np.uint64(32)


def first_copies(rows: Floats, most: int) -> Integers:
    """Ascending indices of the rows (rows, columns) with fewer than `most` equal ones before.

    >>> first_copies(np.array([[1.0], [1.0], [1.0], [2.0]]), most=2)
    array([0, 1, 3])
    """
    earlier = np.empty(len(rows), np.int64)
    slots = np.full(1 << (2 * len(rows)).bit_length(), -1, np.int64)
    _count_earlier_copies(rows, slots, earlier)
    return np.flatnonzero(earlier < most)


@kernel
def _count_earlier_copies(rows: Floats, slots: Integers, earlier: Integers) -> None:
    """Fill `earlier` (rows,) with the number of equal rows before each of `rows` (rows, columns).

    `slots` is an open-addressing hash table of each distinct row's latest index. Its length is a
    power of two above the number of rows, and it starts as all -1.
    """
    mask = len(slots) - 1
    for index in range(len(rows)):
        slot = _hash(rows[index]) & mask
        while slots[slot] >= 0 and not _are_equal(rows[slots[slot]], rows[index]):
            slot = (slot + 1) & mask
        earlier[index] = earlier[slots[slot]] + 1 if slots[slot] >= 0 else 0
        slots[slot] = index


@subroutine
def _hash(row: Floats) -> np.int64:
    total = np.uint64(0)
    for column in range(len(row)):
        bits = np.float64(row[column] + 0.0).view(np.uint64)  # adding zero turns -0.0 into 0.0
        bits += np.uint64(column) * _MIXER
        bits = (bits ^ (bits >> _HALF)) * _MIXER
        total += bits ^ (bits >> _HALF)
    return np.int64(total)


@subroutine
def _are_equal(left: Floats, right: Floats) -> bool:
    differences = 0
    for column in range(len(left)):
        differences += left[column] != right[column]
    return differences == 0
