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
from tocsin.support.arrays import Floats

Shorts = NDArray[np.int16]
Singles = NDArray[np.float32]


def _probe() -> None:
    doubles, singles = np.zeros((1, 1, DOUBLES)), np.zeros((1, 2, WIDTH), np.float32)
    queries, panels = np.zeros((1, 1, GROUP), np.int16), np.zeros((1, 1, WIDTH, GROUP), np.int16)
    intrinsics.argmin(singles[0, 0], 0)
    intrinsics.four_sums(doubles[0, 0], doubles[0, 0])
    intrinsics.multiply_row(doubles[0], 0, doubles, 0, doubles)
    intrinsics.screen_row(queries, singles[0, 0], 0, panels, singles, 0, singles, singles[0])


if uses_private():
    with falling_back():
        from tocsin.kernels import intrinsics

        kernel(_probe)()


@subroutine
def argmin(array: Singles, start: int) -> int:
    """The place of the first least of `array[start : start + WIDTH]`, which holds no NaN."""
    least = start
    for place in range(start, start + WIDTH):
        least = place if array[place] < array[least] else least
    return least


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
        queries: (rows, terms, GROUP), with their quantisation `steps` (rows,).
        panels: (panels, terms, WIDTH, GROUP).
        terms: (panels, 2, WIDTH), each lane's `offset` and `step`.
        proxies: (rows, panels, WIDTH).
        minima: (rows, panels or more). Gets the least of the proxies that were set.
    """
    for lane in range(WIDTH):
        total = 0
        for term in range(panels.shape[1]):
            for part in range(GROUP):
                total += queries[row, term, part] * panels[panel, term, lane, part]
        product = steps[row] * np.float32(total)
        proxies[row, panel, lane] = terms[panel, 0, lane] + terms[panel, 1, lane] * product
    minima[row, panel] = proxies[row, panel, argmin(proxies[row, panel], 0)]


@subroutine
def screen_tile(
    queries: Shorts, steps: Singles, first: int, panels: Shorts, terms: Singles, panel: int,
    proxies: Singles, minima: Singles,
) -> None:  # fmt: skip
    """`screen_row` for the HEIGHT rows from `first`."""
    for row in range(first, first + HEIGHT):
        screen_row(queries, steps, row, panels, terms, panel, proxies, minima)


if uses_private():
    argmin, four_sums = intrinsics.argmin, intrinsics.four_sums
    multiply_row, multiply_tile = intrinsics.multiply_row, intrinsics.multiply_tile
    screen_row, screen_tile = intrinsics.screen_row, intrinsics.screen_tile
