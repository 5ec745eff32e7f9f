"""Loops that score each row by itself, for the paper's methods."""

import math

import numpy as np

from tocsin.arrays import Floats, Integers
from tocsin.kernels.compiling import kernel
from tocsin.kernels.products import add_through, dot

LARGEST = 1e150  # squares of it can still be added up
_ROUNDING = 1e-11  # a residual below this share of its row is arithmetic, not data


@kernel
def standardise(rows: Floats, centre: Floats, scale: Floats, scaled: Floats) -> bool:
    """Fill `scaled`, and say whether any cell is missing."""
    gaps = False
    for row in range(len(rows)):
        for column in range(len(centre)):
            value = (rows[row, column] - centre[column]) / scale[column]
            gaps |= value != value
            scaled[row, column] = (
                LARGEST if value > LARGEST else -LARGEST if value < -LARGEST else value
            )
    return gaps


@kernel
def depart_from_neighbours(rows: Floats, reference: Floats, nearest: Integers) -> Floats:
    """Each row less the mean of its neighbours."""
    departures = np.zeros(rows.shape)
    weight = 1 / nearest.shape[1]
    for row in range(len(rows)):
        departure = departures[row]
        for index in nearest[row]:
            for column in range(len(departure)):
                departure[column] += weight * (rows[row, column] - reference[index, column])
    return departures


@kernel
def add_up(distances: Floats) -> Floats:
    totals = np.zeros(len(distances))
    for row in range(len(distances)):
        for distance in distances[row]:
            totals[row] += distance
    return totals


@kernel
def subspace_residuals(
    rows: Floats, mean: Floats, axes: Floats, lengths: Floats, residuals: Floats
) -> None:
    centred = np.empty(len(mean))
    for row in range(len(rows)):
        residual = residuals[row]
        for column in range(len(mean)):
            residual[column] = centred[column] = rows[row, column] - mean[column]
        add_through(axes, axes, -1.0, centred, residual)
        length = math.sqrt(dot(residual, residual))
        lengths[row] = length if length > _ROUNDING * math.sqrt(dot(centred, centred)) else 0.0


@kernel
def manifold_residuals(
    rows: Floats, landmarks: Floats, width: float, affinity: Floats, axes: Floats, lengths: Floats
) -> None:
    """Distance from the principal subspace in a Gaussian kernel's feature space.

    `affinity` is each landmark's mean kernel value; `axes` (rank, landmarks) sum to zero.
    """
    offset = np.empty(landmarks.shape[1])
    similarity = np.empty(len(landmarks))
    overall = affinity.mean()
    for row in range(len(rows)):
        squared = 1 + overall
        for landmark in range(len(landmarks)):
            for column in range(len(offset)):
                offset[column] = rows[row, column] - landmarks[landmark, column]
            value = math.exp(-dot(offset, offset) / width)
            squared -= 2 * value / len(landmarks)
            similarity[landmark] = value - affinity[landmark]
        for axis in range(len(axes)):
            squared -= dot(axes[axis], similarity) ** 2
        lengths[row] = math.sqrt(squared) if squared > _ROUNDING else 0.0
