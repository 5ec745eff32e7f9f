"""Measuring a row against its neighbours in float64, however they were found."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.tiles import four_sums
from tocsin.support.arrays import Floats, Integers


@kernel
def compare(
    rows: Floats, reference: Floats, nearest: Integers, totals: Floats, departures: Floats
) -> None:
    """Measure rows against neighbours that were found in another way.

    Args:
        rows: (rows, columns).
        reference: (reference rows, columns).
        nearest: (rows, k), indices into `reference`. Gets sorted, nearest first.
        totals: (rows,). Gets the sum of the distances to the neighbours.
        departures: (rows, columns). Gets each row less the mean of its neighbours.
    """
    distances = np.empty(nearest.shape[1])
    for row in range(len(rows)):
        measure(rows[row], reference, nearest[row], distances)
        totals[row] = sum_up(rows[row], reference, nearest[row], distances, departures[row])


@subroutine
def measure(row: Floats, reference: Floats, indices: Integers, distances: Floats) -> None:
    """Fill `distances` (k,) from the row to `reference[indices]`, and sort both by distance."""
    # Two loops, so that the processor can wait for all the rows' memory at once.
    for rank in range(len(indices)):
        distances[rank] = distance(row, reference[indices[rank]])
    for rank in range(len(indices)):
        insert(distances[rank], indices[rank], rank, distances, indices)


@subroutine
def offer(row: Floats, reference: Floats, index: int, distances: Floats, indices: Integers) -> None:
    """Measure one more reference row, which replaces the last neighbour if it precedes it."""
    candidate, last = distance(row, reference[index]), len(indices) - 1
    if precedes(candidate, index, distances[last], indices[last]):
        insert(candidate, index, last, distances, indices)


@subroutine
def sum_up(
    row: Floats, reference: Floats, indices: Integers, distances: Floats, departure: Floats
) -> float:
    """Sum `distances` (k,). `departure` (columns,) gets the row less the neighbours' mean."""
    total, weight = 0.0, 1 / len(indices)
    for column in range(len(row)):
        departure[column] = 0.0
    for rank in range(len(indices)):
        total += distances[rank]
        neighbour = reference[indices[rank]]
        for column in range(len(row)):
            departure[column] += weight * (row[column] - neighbour[column])
    return total


@subroutine
def insert(candidate: float, index: int, rank: int, distances: Floats, indices: Integers) -> None:
    """Overwrite the neighbour at `rank` of the (k,) arrays, and move it forward into order."""
    while rank > 0 and precedes(candidate, index, distances[rank - 1], indices[rank - 1]):
        distances[rank], indices[rank] = distances[rank - 1], indices[rank - 1]
        rank -= 1
    distances[rank], indices[rank] = candidate, index


@subroutine
def precedes(candidate: float, index: int, other: float, other_index: int) -> bool:
    """Whether one neighbour is nearer than another, or as near with a lower index."""
    return candidate < other or (candidate == other and index < other_index)


@subroutine
def distance(left: Floats, right: Floats) -> float:
    """Every distance, of two rows (columns,). Four sums in a fixed order hide their latency."""
    first, second, third, fourth = four_sums(left, right)
    for column in range(len(left) - len(left) % 4, len(left)):
        first += (left[column] - right[column]) ** 2
    return math.sqrt((first + second) + (third + fourth))
