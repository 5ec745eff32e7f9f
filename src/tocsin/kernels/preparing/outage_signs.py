"""Counting, for each column, the signs of a broken sensor."""

import math

import numpy as np

from tocsin.kernels.compiling import inlined, kernel, lean_kernel, subroutine
from tocsin.support.arrays import Floats, Integers

MISSING, FROZEN, ROUNDED = range(3)

# A rounded column falls onto the same value again and again. Each time adds this much to a count
# that otherwise shrinks by one a row, so it grows when that happens in over 1 row in 20.
REPEAT = 20


@lean_kernel
def count_signs(
    rows: Floats,
    start: int,
    first_row: int,
    limits: Integers,
    last: Floats,
    since: Integers,
    counts: Integers,
    reported: Integers,
) -> int:
    """Go on from `start` until a count reaches its limit or a reported one is back at zero.

    Returns that row, or the number of rows.

    Args:
        rows: (rows, columns), of which the first is row `first_row` of the stream.
        limits: (3, columns), by MISSING, FROZEN and ROUNDED.
        last: (columns,), each column's last value. Changed in place.
        since: (columns,), the row where each first repeated that value. Changed in place.
        counts: (3, columns). Changed in place.
        reported: (3, columns), non-zero where an outage is open.
    """
    all_zero = False  # of the counts
    for row in range(start, len(rows)):
        if all_zero and _all_changed(rows[row], last):
            for column in range(len(last)):
                last[column] = rows[row, column]
            continue
        _count(rows[row], first_row + row, limits[ROUNDED], last, since, counts)
        changes = signs = 0
        for kind in range(3):
            for column in range(len(last)):
                count = counts[kind, column]
                changes += _is_news(count, limits[kind, column], reported[kind, column])
                signs |= count
        if changes:
            return row
        all_zero = signs == 0
    return len(rows)


@kernel
def take_news(
    row: int, limits: Integers, last: Floats, since: Integers, counts: Integers, reported: Integers
) -> Integers:
    """Update `reported` at the stream's `row` where `count_signs` stopped.

    Returns (n, 3) for the outages that began or ended: the sign, the column, and a new one's start.
    """
    news, found = np.empty((counts.size, 3), np.int64), 0
    for kind in range(3):
        for column in range(len(last)):
            count = counts[kind, column]
            if _is_news(count, limits[kind, column], reported[kind, column]):
                reported[kind, column] = 1 - reported[kind, column]
                news[found, 0], news[found, 1] = kind, column
                news[found, 2] = (row + 1 - count, since[column], row)[kind]
                found += 1
    return news[:found]


@inlined
def _is_news(count: int, limit: int, is_reported: int) -> bool:
    return count == 0 if is_reported else count >= limit


@subroutine
def _all_changed(row: Floats, last: Floats) -> bool:
    moved = 0
    for column in range(len(row)):
        moved += abs(row[column] - last[column]) > 0
    return moved == len(row)


@subroutine
def _count(
    row: Floats, number: int, most: Integers, last: Floats, since: Integers, counts: Integers
) -> None:
    """Short loops that read all they need before they choose, since those vectorise."""
    missings, frozens, roundeds = counts[MISSING], counts[FROZEN], counts[ROUNDED]
    for column in range(len(row)):
        value, rounded = row[column], roundeds[column]
        change = REPEAT if (value == last[column]) & (frozens[column] == 0) else -1
        changed = min(max(rounded + change, 0), most[column])
        roundeds[column] = rounded if math.isnan(value) else changed
    for column in range(len(row)):
        value, before, frozen, began = row[column], last[column], frozens[column], since[column]
        missing, same = math.isnan(value), value == before
        since[column] = number if same & (frozen == 0) else began
        frozens[column] = frozen if missing else frozen + 1 if same else 0
        last[column] = before if missing else value
    for column in range(len(row)):
        missed = missings[column]
        missings[column] = missed + 1 if math.isnan(row[column]) else 0
