"""Counting, for each column, the signs of a broken sensor."""

import math

from tocsin.arrays import Floats, Integers
from tocsin.kernels.compiling import kernel

MISSING, FROZEN, ROUNDED = range(3)

# A rounded column falls onto the same value again and again. Each time adds this much to a count
# that otherwise shrinks by one a row, so it grows when that happens in over 1 row in 20.
REPEAT = 20


@kernel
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

    Return that row, or the row count. `limits`, `counts` and `reported` are (3, columns).
    `since` is the row where each column first repeated its `last` value.
    """
    for row in range(start, len(rows)):
        news = False
        for column in range(len(last)):
            value = rows[row, column]
            missing, frozen, rounded = 0, counts[FROZEN, column], counts[ROUNDED, column]
            if math.isnan(value):
                missing = counts[MISSING, column] + 1
            else:
                same = value == last[column]
                rounded += REPEAT if same and frozen == 0 else -1
                rounded = min(max(rounded, 0), limits[ROUNDED, column])
                frozen = frozen + 1 if same else 0
                last[column] = value
                if frozen == 1:
                    since[column] = first_row + row
            for kind, count in enumerate((missing, frozen, rounded)):
                counts[kind, column] = count
                news |= count == 0 if reported[kind, column] else count >= limits[kind, column]
        if news:
            return row
    return len(rows)
