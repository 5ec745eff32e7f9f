"""Exact k nearest neighbours: the index of a reference, and whether pruning it pays."""

from functools import partial
from typing import Any

import numpy as np

from tocsin.errors import TocsinError
from tocsin.kernels.boxes import Boxes, make_boxes, share_within
from tocsin.kernels.compiling import bind, plain
from tocsin.kernels.duplicates import first_copies
from tocsin.kernels.screen import centre_and_scale, make_screen
from tocsin.kernels.search import BLOCK, search_all, search_pruned
from tocsin.support.arrays import Floats, Integers
from tocsin.support.calls import Calls, run
from tocsin.support.threads import by_rows, grain_for

_TRIAL = 48  # reference rows that stand in for queries, to see what pruning would save
_USUAL_SHARE = 0.2  # of the panels, that real rows visit; if that would not pay, there is no trial


class Neighbours:
    """The k nearest of the finite (n, p) reference rows, for 1 <= k <= n.

    The reference may be shared rather than copied, so it must not change afterwards. `prune`
    affects speed alone. By default it is on where a trial shows that it pays.

    >>> neighbours = Neighbours(np.array([[0.0, 0.0], [3.0, 4.0], [9.0, 9.0]]), k=2)
    >>> neighbours.search(np.array([[3.0, 0.0]]))
    (array([7.]), array([[0, 1]]), array([[ 1.5, -2. ]]))
    """

    def __init__(self, reference: Floats, k: int, prune: bool | None = None) -> None:
        if not 1 <= k <= len(reference):
            raise TocsinError(f"k is {k}, but must be from 1 to {len(reference)} reference rows.")
        reference = plain(reference)
        kept = first_copies(reference, k)  # later copies lose every tie
        units, size, columns = centre_and_scale(reference, kept), len(kept), reference.shape[1]
        boxes = None
        if prune or (prune is None and _pruning_pays(size, columns, _USUAL_SHARE)):
            kept, boxes = make_boxes(reference, kept, *units)
        index: tuple[Any, ...] = reference, kept, *units, *make_screen(reference, kept, *units)
        self._k, self._columns, self._kernel, self._index = k, columns, search_all, index
        if boxes and (prune or _pruning_pays(size, columns, self._share_visited(boxes))):
            self._kernel, self._index = search_pruned, (*index, *boxes)
        self._grain = grain_for(size * columns / (200 if self.prunes else 100) + 60 * k, BLOCK)

    @property
    def prunes(self) -> bool:
        return self._kernel is search_pruned

    def search(self, rows: Floats) -> tuple[Floats, Integers, Floats]:
        """For finite rows (m, p): the sum of the distances to the neighbours (m,), their indices
        (m, k), nearest first, and each row less their mean (m, p).

        Ties go to the lowest index. No bit of a row's answer depends on the other rows.
        """
        totals, nearest, departures, calls = self.prepare(plain(rows))
        run(calls)
        return totals, nearest, departures

    def prepare(self, rows: Floats) -> tuple[Floats, Integers, Floats, Calls]:
        """The same for C-contiguous and writable rows, as in support/calls.py."""
        count, columns = shape = rows.shape
        if columns != self._columns:  # the kernels would read out of bounds
            raise TocsinError(f"Rows have {columns} columns, not {self._columns}.")
        found = np.empty(count), np.empty((count, self._k), np.int64), np.empty(shape)
        if count == 1:
            return *found, [bind(self._kernel, self._index, rows, *found)]
        return *found, [partial(by_rows, self._kernel, self._index, (rows, *found), self._grain)]

    def _share_visited(self, boxes: Boxes) -> float:
        """Of the panels, by a trial on rows of the reference."""
        reference, kept, centre, scale, *_ = self._index
        trial = reference[kept[:: len(kept) // _TRIAL + 1]]
        # A new row is farther from its neighbours than one that was recorded among them.
        nearest = np.empty((len(trial), min(2 * self._k + 1, len(kept))), np.int64)
        search_all(self._index, trial, np.empty(len(trial)), nearest, np.empty(trial.shape))
        return share_within(boxes, trial, reference[nearest[:, -1]], centre, scale)


def _pruning_pays(size: int, columns: int, share: float) -> bool:
    """By the rough nanoseconds that a query takes, if it visits this share of the panels."""
    screening = size * (columns + 12) / 64
    locating = 400 + 2 * columns + size / 12
    return locating + 1.3 * share * screening < screening  # its tiles are less full
