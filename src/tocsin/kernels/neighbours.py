"""Exact k nearest neighbours: screen in int16, then measure the few candidates in float64."""

import math
from typing import Any

import numpy as np

from tocsin.errors import TocsinError
from tocsin.kernels.compiling import kernel, plain, subroutine
from tocsin.kernels.distances import distance, insert, measure, precedes, sum_up
from tocsin.kernels.duplicates import first_copies
from tocsin.kernels.screen import cutoff, fill_proxies, make_screen, quantise
from tocsin.kernels.tiles import Singles, argmin
from tocsin.kernels.vectors import GROUP, HEIGHT, WIDTH
from tocsin.support.arrays import Floats, Integers
from tocsin.support.threads import by_rows, grain_for

_BLOCK = 4 * HEIGHT  # rows that share one pass over the reference


class Neighbours:
    """The k nearest of the finite (n, p) reference rows, for 1 <= k <= n.

    The reference may be shared rather than copied, so it must not change afterwards.

    >>> neighbours = Neighbours(np.array([[0.0, 0.0], [3.0, 4.0], [9.0, 9.0]]), k=2)
    >>> neighbours.search(np.array([[3.0, 0.0]]))
    (array([7.]), array([[0, 1]]), array([[ 1.5, -2. ]]))
    """

    def __init__(self, reference: Floats, k: int) -> None:
        if not 1 <= k <= len(reference):
            raise TocsinError(f"k is {k}, but must be from 1 to {len(reference)} reference rows.")
        reference = plain(reference)
        kept = first_copies(reference, k)  # later copies lose every tie
        screen = make_screen(reference, kept)
        self._k, self._columns, self._index = k, reference.shape[1], (reference, kept, *screen)
        self._grain = grain_for(screen.panels.size / 100 + 60 * k, multiple=_BLOCK)

    def search(self, rows: Floats) -> tuple[Floats, Integers, Floats]:
        """For finite rows (m, p): the sum of the distances to the neighbours (m,), their indices
        (m, k), nearest first, and each row less their mean (m, p).

        Ties go to the lowest index. No bit of a row's answer depends on the other rows.
        """
        count, columns = shape = rows.shape
        if columns != self._columns:  # the kernels would read out of bounds
            raise TocsinError(f"Rows have {columns} columns, not {self._columns}.")
        found = np.empty(count), np.empty((count, self._k), np.int64), np.empty(shape)
        if count == 1:  # a microsecond less than by way of `by_rows`
            _search(self._index, plain(rows), *found)
        else:
            by_rows(_search, self._index, (plain(rows), *found), self._grain)
        return found


@kernel
def _search(
    index: tuple[Any, ...], rows: Floats, totals: Floats, nearest: Integers, departures: Floats
) -> None:
    """Fill the three results of `Neighbours.search` for `rows` (m, p).

    `index` is the reference (n, p), the indices of its rows that are searched, and the fields of
    their `Screen`. It is a plain tuple, which numba accepts several times as fast as a named one.
    """
    reference, kept, centre, scale, panels, terms, longest = index
    block, k = min(_BLOCK, len(rows)), nearest.shape[1]
    queries = np.zeros((block, panels.shape[1], GROUP), np.int16)
    quantised = queries.reshape(block, panels.shape[1] * GROUP)
    steps, sizes = np.empty(block, np.float32), np.empty((block, 2))
    proxies = np.empty((block, len(panels), WIDTH), np.float32)
    minima = np.empty((block, -(-len(panels) // WIDTH) * WIDTH), np.float32)
    minima[:] = math.inf
    scratch, distances = np.empty(len(centre)), np.empty(k)
    for start in range(0, len(rows), _BLOCK):
        count = min(_BLOCK, len(rows) - start)
        for i in range(count):
            steps[i], sizes[i, 0], sizes[i, 1] = quantise(
                rows[start + i], centre, scale, scratch, quantised[i]
            )
        fill_proxies(queries, steps[:count], panels, terms, proxies, minima)
        # The k least proxies are nearly always the answer, so the cutoff is tight. The rows are
        # interleaved, because each pick depends on the same row's last.
        for rank in range(k):
            for i in range(count):
                nearest[start + i, rank] = kept[_take_least(proxies, minima, i)]
        for i in range(count):
            row, indices = rows[start + i], nearest[start + i]
            measure(row, reference, indices, distances)
            _measure_candidates(
                reference, kept, scale, longest, row, sizes[i], proxies[i], minima[i],
                distances, indices,
            )  # fmt: skip
            totals[start + i] = sum_up(row, reference, indices, distances, departures[start + i])


@subroutine
def _take_least(all_proxies: Singles, all_minima: Singles, query: int) -> int:
    """Set a query's least proxy to infinity, and return its place among the kept rows.

    The proxies are (queries, panels, WIDTH). Their minima are (queries, panels), padded with
    infinity to a multiple of WIDTH.
    """
    proxies, minima = all_proxies[query], all_minima[query]
    panel: int = argmin(minima, 0)
    for start in range(WIDTH, len(minima), WIDTH):
        other = argmin(minima, start)
        panel = other if minima[other] < minima[panel] else panel
    lane: int = argmin(proxies[panel], 0)
    proxies[panel, lane] = np.inf
    minima[panel] = proxies[panel, argmin(proxies[panel], 0)]
    return panel * WIDTH + lane


@subroutine
def _measure_candidates(
    reference: Floats,
    kept: Integers,
    scale: float,
    longest: float,
    row: Floats,
    sizes: Floats,
    proxies: Singles,
    minima: Singles,
    distances: Floats,
    indices: Integers,
) -> None:
    """Measure every other row whose proxy does not prove it farther than the last neighbour.

    Args:
        row: (columns,), the query.
        sizes: (2,), its length and its squared length once rounded, from `quantise`.
        proxies: (panels, WIDTH), with each panel's least in `minima`.
        distances, indices: (k,), the neighbours so far, in order. Changed in place.
    """
    last = len(distances) - 1
    limit = cutoff(scale * distances[last], sizes[0], sizes[1], longest, len(row))
    for panel in range(len(proxies)):
        if minima[panel] >= limit:
            continue
        for lane in range(WIDTH):
            if proxies[panel, lane] < limit:
                index = kept[panel * WIDTH + lane]
                candidate = distance(row, reference[index])
                if precedes(candidate, index, distances[last], indices[last]):
                    insert(candidate, index, last, distances, indices)
                    limit = cutoff(scale * distances[last], sizes[0], sizes[1], longest, len(row))
