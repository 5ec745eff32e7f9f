"""Approximate neighbours, through faiss: only the cells of the reference near a row are searched.

The cells' centres are part of the model, and the exact search chooses among them. So a saved model
keeps its answers, and a row gets the same neighbours in a batch as alone.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np

from tocsin.kernels.compiling import plain
from tocsin.kernels.distances import compare
from tocsin.kernels.neighbours import Neighbours
from tocsin.kernels.screen import centre_and_scale
from tocsin.support.arrays import Floats, Integers, Singles
from tocsin.support.calls import Calls
from tocsin.support.extras import import_extra

_CELLS = 3  # times the square root of the number of reference rows
_ROUNDS = 8  # of k-means
_VISITS = 8  # cells, for each row
_ROWS_A_CELL = 32  # that its centre is learned from
_CLIP = 2.0**40


@dataclass(frozen=True)
class Cells:
    centres: Annotated[Floats, "cells width"]

    @classmethod
    def fit(cls, rows: Floats, size: int) -> Self:
        """For a reference of `size` rows like these."""
        narrow, count = _Narrowing(rows), min(math.isqrt(_CELLS**2 * size), len(rows))
        means = import_extra("faiss", "approximate").Kmeans(
            rows.shape[1], count, niter=_ROUNDS, min_points_per_centroid=1
        )
        means.train(narrow(rows[:: max(1, len(rows) // (_ROWS_A_CELL * count))]))
        return cls(narrow.undo(means.centroids))


class Nearby:
    """Like `Neighbours`, but a neighbour may be missed. Distances are still those of float64."""

    def __init__(self, reference: Floats, k: int, cells: Cells) -> None:
        faiss, columns = import_extra("faiss", "approximate"), reference.shape[1]
        homes = Neighbours(cells.centres, 1).search(reference)[1].ravel()
        # Without empty cells, k of them always hold k rows.
        occupied, homes = np.unique(homes, return_inverse=True)
        visits = min(max(_VISITS, k), len(occupied))
        self._reference, self._k, self._narrow = plain(reference), k, _Narrowing(reference)
        self._nearest_cells = Neighbours(cells.centres[occupied], visits)
        self._index: Any = faiss.IndexIVFFlat(faiss.IndexFlatL2(columns), columns, len(occupied))
        self._index.is_trained, self._index.nprobe = True, visits
        tools = import_extra("faiss.contrib.ivf_tools", "approximate")
        tools.add_preassigned(self._index, self._narrow(reference), homes.astype(np.int64))

    def search(self, rows: Floats) -> tuple[Floats, Integers, Floats]:
        rows, totals, departures = plain(rows), np.empty(len(rows)), np.empty(rows.shape)
        visited = self._nearest_cells.search(rows)[1]
        nearest = self._index.search_preassigned(self._narrow(rows), self._k, visited, None)[1]
        compare(rows, self._reference, nearest, totals, departures)
        return totals, nearest, departures

    def prepare(self, rows: Floats) -> tuple[Floats, Integers, Floats, Calls]:
        totals, departures = np.empty(len(rows)), np.empty(rows.shape)
        nearest = np.empty((len(rows), self._k), np.int64)

        def search() -> None:
            totals[:], nearest[:], departures[:] = self.search(rows)

        return totals, nearest, departures, [search]


Search = Neighbours | Nearby


def searcher(reference: Floats, k: int, cells: Cells | None, prune: bool | None = None) -> Search:
    return Neighbours(reference, k, prune) if cells is None else Nearby(reference, k, cells)


class _Narrowing:
    """Rows in float32, centred so that an offset costs no digits, and too small to overflow."""

    def __init__(self, rows: Floats) -> None:
        self._centre, self._scale = centre_and_scale(rows, np.arange(len(rows)))

    @np.errstate(over="ignore")
    def __call__(self, rows: Floats) -> Singles:
        return ((rows - self._centre) * self._scale).clip(-_CLIP, _CLIP).astype(np.float32)

    def undo(self, rows: Singles) -> Floats:
        return self._centre + rows.astype(np.float64) / self._scale
