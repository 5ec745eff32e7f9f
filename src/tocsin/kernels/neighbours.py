"""Exact k nearest neighbours: screen in float32, then measure the few survivors in float64."""

import math
from functools import partial

import numpy as np

from tocsin.arrays import Floats, Integers
from tocsin.errors import TocsinError
from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.duplicates import first_copies
from tocsin.kernels.screen import Singles, centre_and_scale, cutoff, fill_query, reference_panels
from tocsin.kernels.threads import in_parallel
from tocsin.kernels.vectors import HEIGHT, WIDTH, argmin, multiply_row, multiply_tile

_BLOCK = 4 * HEIGHT  # rows that share one pass over the reference
_WORTH_A_THREAD = 20_000_000  # multiplications


class Neighbours:
    """The k nearest of the finite (n, p) reference rows, for 1 <= k <= n.

    The reference may be shared rather than copied, so it must not change afterwards.

    >>> neighbours = Neighbours(np.array([[0.0, 0.0], [3.0, 4.0], [9.0, 9.0]]), k=2)
    >>> neighbours.search(np.array([[3.0, 0.0]]))
    (array([[3., 4.]]), array([[0, 1]]))
    """

    def __init__(self, reference: Floats, k: int) -> None:
        if not 1 <= k <= len(reference):
            raise TocsinError(f"k is {k}, but must be from 1 to {len(reference)} reference rows.")
        self.reference = _plain(reference)
        self.k = k
        kept = first_copies(self.reference, k)  # later copies lose every tie
        centre, scale = centre_and_scale(self.reference, kept)
        panels = reference_panels(self.reference, kept, centre, scale)
        self._index = (self.reference, kept, centre, scale, panels)
        self._grain = _BLOCK * math.ceil(_WORTH_A_THREAD / (_BLOCK * panels.size))

    def search(self, rows: Floats) -> tuple[Floats, Integers]:
        """Ascending distances (m, k) and reference indices (m, k) for finite rows (m, p).

        Ties go to the lowest index. No bit of a row's answer depends on the other rows.
        """
        count, columns = rows.shape
        if columns != self.reference.shape[1]:  # the kernels would read out of bounds
            raise TocsinError(f"Rows have {columns} columns, not {self.reference.shape[1]}.")
        distances = np.empty((count, self.k))
        indices = np.empty((count, self.k), np.int64)
        if count <= self._grain:
            _search(*self._index, _plain(rows), distances, indices)
        else:
            in_parallel(partial(self._fill, rows, distances, indices), count, grain=self._grain)
        return distances, indices

    def _fill(
        self, rows: Floats, distances: Floats, indices: Integers, start: int, stop: int
    ) -> None:
        piece = slice(start, stop)
        _search(*self._index, _plain(rows[piece]), distances[piece], indices[piece])


def _plain(array: Floats) -> Floats:
    """C-contiguous and writable: numba would compile everything again for any other kind."""
    return array if array.flags.carray else array.copy()


@kernel
def _search(
    reference: Floats,
    kept: Integers,
    centre: Floats,
    scale: float,
    panels: Singles,
    rows: Floats,
    distances: Floats,
    indices: Integers,
) -> None:
    block = _BLOCK if len(rows) > _BLOCK else len(rows)
    squared_norms = np.empty(block)
    queries = np.empty((block, panels.shape[1]), np.float32)
    products = np.empty((block, len(panels), WIDTH), np.float32)
    minima = np.empty((block, -(-len(panels) // WIDTH) * WIDTH), np.float32)
    minima[:] = np.inf
    for start in range(0, len(rows), _BLOCK):
        count = _BLOCK if len(rows) - start > _BLOCK else len(rows) - start
        for i in range(count):
            squared_norms[i] = fill_query(rows[start + i], centre, scale, queries[i])
        _multiply(queries, count, panels, products, minima)
        for i in range(count):
            row = start + i
            _select(
                reference, kept, scale, rows[row], squared_norms[i],
                products[i], minima[i], distances[row], indices[row],
            )  # fmt: skip


@subroutine
def _multiply(
    queries: Singles, count: int, panels: Singles, products: Singles, minima: Singles
) -> None:
    """Whole tiles where there are enough rows; a lone row streams through its own loop."""
    tiled = count - count % HEIGHT
    for panel in range(len(panels)):
        for row in range(0, tiled, HEIGHT):
            multiply_tile(queries, row, panels, panel, products, minima)
        for row in range(tiled, count):
            multiply_row(queries, row, panels, panel, products, minima)


@subroutine
def _select(
    reference: Floats,
    kept: Integers,
    scale: float,
    row: Floats,
    squared_norm: float,
    products: Singles,
    minima: Singles,
    distances: Floats,
    indices: Integers,
) -> None:
    """Find one row's neighbours from its products (panels, WIDTH) and each panel's least."""
    last = len(distances) - 1

    # The k least products are nearly always the answer, so they give a tight cutoff. Each step
    # has a loop of its own so that the processor can wait for the k rows' memory all at once.
    for rank in range(last + 1):
        indices[rank] = kept[_take_least(products, minima)]
    for rank in range(last + 1):
        distances[rank] = _distance(row, reference[indices[rank]])
    for rank in range(last + 1):
        _insert(distances[rank], indices[rank], rank, distances, indices)

    limit = cutoff(distances[last], squared_norm, scale, len(row))
    for panel in range(len(products)):
        if minima[panel] >= limit:
            continue
        for lane in range(WIDTH):
            if products[panel, lane] < limit:
                index = kept[panel * WIDTH + lane]
                distance = _distance(row, reference[index])
                if _precedes(distance, index, distances[last], indices[last]):
                    _insert(distance, index, last, distances, indices)
                    limit = cutoff(distances[last], squared_norm, scale, len(row))


@subroutine
def _take_least(products: Singles, minima: Singles) -> int:
    """Strike out the least product, and return its place among the kept rows."""
    panel: int = argmin(minima, 0)
    for start in range(WIDTH, len(minima), WIDTH):
        rival = argmin(minima, start)
        panel = rival if minima[rival] < minima[panel] else panel
    lane: int = argmin(products[panel], 0)
    products[panel, lane] = np.inf
    minima[panel] = products[panel, argmin(products[panel], 0)]
    return panel * WIDTH + lane


@subroutine
def _insert(distance: float, index: int, rank: int, distances: Floats, indices: Integers) -> None:
    """Overwrite the neighbour at `rank`, and move the new one forward until all are in order."""
    while rank > 0 and _precedes(distance, index, distances[rank - 1], indices[rank - 1]):
        distances[rank], indices[rank] = distances[rank - 1], indices[rank - 1]
        rank -= 1
    distances[rank], indices[rank] = distance, index


@subroutine
def _precedes(distance: float, index: int, other_distance: float, other_index: int) -> bool:
    return distance < other_distance or (distance == other_distance and index < other_index)


@subroutine
def _distance(left: Floats, right: Floats) -> float:
    """The source of every distance returned. Four sums, in a fixed order, hide their latency."""
    first = second = third = fourth = 0.0
    fours = len(left) // 4
    for four in range(fours):
        column = 4 * four
        first += (left[column] - right[column]) ** 2
        second += (left[column + 1] - right[column + 1]) ** 2
        third += (left[column + 2] - right[column + 2]) ** 2
        fourth += (left[column + 3] - right[column + 3]) ** 2
    for column in range(4 * fours, len(left)):
        first += (left[column] - right[column]) ** 2
    return math.sqrt((first + second) + (third + fourth))
