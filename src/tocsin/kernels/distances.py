"""Measuring a row against its neighbours in float64, however they were found."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.vectors import four_sums
from tocsin.support.arrays import Floats, Integers


@kernel
def compare(
    rows: Floats, reference: Floats, nearest: Integers, totals: Floats, departures: Floats
) -> None:
    """Sort each row's `nearest`. Fill in their summed distances, and the row less their mean."""
    distances = np.empty(nearest.shape[1])
    for row in range(len(rows)):
        measure(rows[row], reference, nearest[row], distances)
        totals[row] = sum_up(rows[row], reference, nearest[row], distances, departures[row])


@subroutine
def measure(row: Floats, reference: Floats, indices: Integers, distances: Floats) -> None:
    """Fill `distances`, and sort both them and `indices`."""
    # Two loops, so that the processor can wait for all the rows' memory at once.
    for rank in range(len(indices)):
        distances[rank] = distance(row, reference[indices[rank]])
    for rank in range(len(indices)):
        insert(distances[rank], indices[rank], rank, distances, indices)


@subroutine
def sum_up(
    row: Floats, reference: Floats, indices: Integers, distances: Floats, departure: Floats
) -> float:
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
def insert(apart: float, index: int, rank: int, distances: Floats, indices: Integers) -> None:
    """Overwrite the neighbour at `rank`, and move the new one forward until all are in order."""
    while rank > 0 and precedes(apart, index, distances[rank - 1], indices[rank - 1]):
        distances[rank], indices[rank] = distances[rank - 1], indices[rank - 1]
        rank -= 1
    distances[rank], indices[rank] = apart, index


@subroutine
def precedes(apart: float, index: int, other_apart: float, other_index: int) -> bool:
    return apart < other_apart or (apart == other_apart and index < other_index)


@subroutine
def distance(left: Floats, right: Floats) -> float:
    """The source of every distance. Four sums, in a fixed order, hide their latency."""
    first, second, third, fourth = four_sums(left, right)
    for column in range(len(left) - len(left) % 4, len(left)):
        first += (left[column] - right[column]) ** 2
    return math.sqrt((first + second) + (third + fourth))
