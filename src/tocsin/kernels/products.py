"""Products of rows with a matrix.

BLAS rounds a row differently in a batch than alone. These loops do not, so ties stay ties and a
stream gives the same incidents however it is cut up.
"""

import numpy as np

from tocsin.kernels.compiling import kernel, plain, subroutine, vector_kernel
from tocsin.kernels.tiles import multiply_row, multiply_tile
from tocsin.kernels.vectors import DOUBLES, HEIGHT, aligned_zeros
from tocsin.support.arrays import Floats

BLOCK = 4 * HEIGHT  # rows that are enough to make a pass over a matrix pay

Chain = tuple[Floats, Floats]  # two matrices in panels, of which the first may be empty


def in_panels(matrix: Floats) -> Floats:
    """A matrix (terms, columns) as panels (panels, terms, DOUBLES), for `multiply`."""
    terms, columns = matrix.shape
    panels = aligned_zeros((-(-columns // DOUBLES), terms, DOUBLES), np.float64)
    for panel, start in zip(panels, range(0, columns, DOUBLES), strict=True):
        panel[:, : columns - start] = matrix[:, start : start + DOUBLES]
    return panels


def chain(encoder: Floats, decoder: Floats) -> Chain:
    """encoder.T @ decoder, both (rank, columns), multiplied out if that makes it smaller."""
    rank, columns = encoder.shape
    if 2 * rank <= columns:
        return in_panels(encoder.T), in_panels(decoder)
    whole = multiply(plain(encoder.T), in_panels(decoder))[:, :columns]
    return in_panels(np.empty((0, 0))), in_panels(whole)


@kernel
def multiply(rows: Floats, panels: Floats) -> Floats:
    """Rows (rows, terms) @ a matrix `in_panels`. Gives (rows, panels * DOUBLES), padded with 0."""
    products = np.empty((len(rows), len(panels), DOUBLES))
    tiled = len(rows) - len(rows) % HEIGHT
    for panel in range(len(panels)):
        for row in range(0, tiled, HEIGHT):
            multiply_tile(rows, row, panels, panel, products)
        for row in range(tiled, len(rows)):
            multiply_row(rows, row, panels, panel, products)
    return products.reshape(len(rows), len(panels) * DOUBLES)


@kernel
def through(rows: Floats, matrices: Chain) -> Floats:
    """Like `multiply`, for rows (rows, columns) and the product that `chain` made."""
    for panels in matrices:
        if len(panels):
            rows = multiply(rows, panels)
    return rows


@vector_kernel
def dot(left: Floats, right: Floats) -> float:
    """Of two vectors, over the length of `left`."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@subroutine
def add_multiple(weight: float, row: Floats, total: Floats) -> None:
    for i in range(len(row)):
        total[i] += weight * row[i]
