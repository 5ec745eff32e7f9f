"""Operations on whole vectors, and matrix products a tile of HEIGHT rows at a time.

A matrix is stored as panels: strips one tile wide, each contiguous. Every sum runs over its terms
in order, so a row gets the same bits in a tile as it gets alone.

The loops here define the operations. Those of intrinsics.py replace them, if numba can
compile them.
"""

import numpy as np
from numpy.typing import NDArray

from tocsin.kernels.compiling import falling_back, kernel, subroutine, uses_private, vector_kernel
from tocsin.kernels.vectors import DOUBLES, GROUP, HEIGHT, WIDTH
from tocsin.support.arrays import Floats, Integers, Singles

Shorts = NDArray[np.int16]


def _probe() -> None:
    doubles, singles = np.zeros((1, 1, DOUBLES)), np.zeros((1, 2, WIDTH), np.float32)
    queries, panels = np.zeros((1, GROUP), np.int16), np.zeros((1, 1, WIDTH, GROUP), np.int16)
    intrinsics.argmin(singles[0, 0])
    intrinsics.find_below(singles[0, 0], singles[0, 0, 0], np.empty(WIDTH, np.int64))
    intrinsics.box_gaps(singles[0, 0], singles.reshape(1, 1, 2, WIDTH), 0, singles[0, 1])
    intrinsics.four_sums(doubles[0, 0], doubles[0, 0])
    intrinsics.multiply_row(doubles[0], 0, doubles, 0, doubles)
    intrinsics.screen_row(queries, singles[0, 0], 0, panels, singles, 0, singles, singles[0])


if uses_private():
    with falling_back():
        from tocsin.kernels import intrinsics

        kernel(_probe)()


@subroutine
def argmin(array: Singles) -> int:
    """The place of a least number. The array holds no NaN, and its length is whole vectors."""
    least = 0
    for place in range(len(array)):
        least = place if array[place] < array[least] else least
    return least


@subroutine
def find_below(array: Singles, limit: np.float32, places: Integers) -> int:
    """Count the numbers below the limit in whole vectors, and list their `places`."""
    count = 0
    for place in range(len(array)):
        if array[place] < limit:
            places[count] = place
            count += 1
    return count


@subroutine
def box_gaps(position: Singles, limits: Singles, group: int, gaps: Singles) -> None:
    """Set a group of WIDTH `gaps` to the squared distances from a position to its boxes.

    Args:
        position: (sides,).
        limits: (groups, sides, 2, WIDTH), the low and the high ends of the boxes.
        gaps: (groups * WIDTH,).
    """
    for lane in range(WIDTH):
        total = np.float32(0)
        for side in range(len(position)):
            low, high = limits[group, side, 0, lane], limits[group, side, 1, lane]
            gap = min(max(position[side], low), high) - position[side]
            total += gap * gap
        gaps[group * WIDTH + lane] = total


@subroutine
def four_sums(left: Floats, right: Floats) -> tuple[float, float, float, float]:
    """Squared differences of two rows (columns,) in whole groups of four, in one sum a place."""
    first = second = third = fourth = 0.0
    for start in range(0, len(left) - 3, 4):
        first += (left[start] - right[start]) ** 2
        second += (left[start + 1] - right[start + 1]) ** 2
        third += (left[start + 2] - right[start + 2]) ** 2
        fourth += (left[start + 3] - right[start + 3]) ** 2
    return first, second, third, fourth


@vector_kernel  # which fuses a product with its addition, as the intrinsic does
def multiply_row(rows: Floats, row: int, panels: Floats, panel: int, products: Floats) -> None:
    """Set `products[row, panel]` to `rows[row] @ panels[panel]`.

    Args:
        rows: (rows, terms or more).
        panels: (panels, terms, DOUBLES).
        products: (rows, panels, DOUBLES).
    """
    for lane in range(DOUBLES):
        products[row, panel, lane] = 0.0
    for term in range(panels.shape[1]):
        for lane in range(DOUBLES):
            products[row, panel, lane] += rows[row, term] * panels[panel, term, lane]


@subroutine
def multiply_tile(rows: Floats, first: int, panels: Floats, panel: int, products: Floats) -> None:
    """`multiply_row` for the HEIGHT rows from `first`."""
    for row in range(first, first + HEIGHT):
        multiply_row(rows, row, panels, panel, products)


@subroutine
def screen_row(
    queries: Shorts, steps: Singles, row: int, panels: Shorts, terms: Singles, panel: int,
    proxies: Singles, minima: Singles,
) -> None:  # fmt: skip
    """Set `proxies[row, panel]` to `offset + step * (steps[row] * exact int32 products)`.

    Args:
        queries: (rows, terms * GROUP), with their quantisation `steps` (rows,).
        panels: (panels, terms, WIDTH, GROUP).
        terms: (panels, 2, WIDTH), each lane's `offset` and `step`.
        proxies: (rows, panels, WIDTH).
        minima: (rows, panels or more). Gets the least of the proxies that were set.
    """
    for lane in range(WIDTH):
        total = 0
        for term in range(panels.shape[1]):
            for part in range(GROUP):
                total += queries[row, term * GROUP + part] * panels[panel, term, lane, part]
        product = steps[row] * np.float32(total)
        proxies[row, panel, lane] = terms[panel, 0, lane] + terms[panel, 1, lane] * product
    minima[row, panel] = proxies[row, panel, argmin(proxies[row, panel])]


@subroutine
def screen_tile(
    queries: Shorts, steps: Singles, rows: Integers, panels: Shorts, terms: Singles, panel: int,
    proxies: Singles, minima: Singles,
) -> None:  # fmt: skip
    """`screen_row` for the first HEIGHT of the `rows`."""
    for place in range(HEIGHT):
        screen_row(queries, steps, rows[place], panels, terms, panel, proxies, minima)


if uses_private():
    argmin, four_sums = intrinsics.argmin, intrinsics.four_sums
    find_below, box_gaps = intrinsics.find_below, intrinsics.box_gaps
    multiply_row, multiply_tile = intrinsics.multiply_row, intrinsics.multiply_tile
    screen_row, screen_tile = intrinsics.screen_row, intrinsics.screen_tile
