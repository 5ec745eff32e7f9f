"""Loops that score each row by itself, for the paper's methods."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel, lean_kernel
from tocsin.kernels.elementary import clip
from tocsin.kernels.products import BLOCK, Chain, dot, through
from tocsin.support.arrays import Floats

LARGEST = 1e150  # squares of it can still be added up
_ROUNDING = 1e-11  # a residual below this share of its row is arithmetic, not data


@lean_kernel
def blank_infinities(rows: Floats) -> None:
    """Turn the infinities of `rows` (rows, columns) into NaN, in place."""
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            value = rows[row, column]
            rows[row, column] = np.nan if math.isinf(value) else value


@lean_kernel
def standardise(rows: Floats, centre: Floats, scale: Floats, scaled: Floats) -> int:
    """Fill `scaled` with `(rows - centre) / scale`, clipped to LARGEST, and count its NaNs.

    `rows` and `scaled` are (rows, columns), and `centre` and `scale` (columns,).
    """
    gaps = 0
    for row in range(len(rows)):
        for column in range(len(centre)):
            value = (rows[row, column] - centre[column]) / scale[column]
            gaps += math.isnan(value)
            scaled[row, column] = clip(value, -LARGEST, LARGEST)
    return gaps


@kernel
def subspace_residuals(
    constants: tuple[Floats, Chain, Floats], rows: Floats, lengths: Floats, deviations: Floats
) -> None:
    """Each row's distance from a subspace.

    Args:
        constants: The mean (columns,), the projection onto the subspace, and a divisor (columns,).
        rows: (rows, columns).
        lengths: (rows,). Gets the distances.
        deviations: (rows, columns). Gets the residuals, over the divisor.
    """
    mean, projection, divisor = constants
    centred = np.empty((min(BLOCK, len(rows)), len(mean)))
    for start in range(0, len(rows), BLOCK):
        count = min(BLOCK, len(rows) - start)
        for i in range(count):
            for column in range(len(mean)):
                centred[i, column] = rows[start + i, column] - mean[column]
        projected = through(centred[:count], projection)
        for i in range(count):
            residual = deviations[start + i]
            for column in range(len(mean)):
                residual[column] = centred[i, column] - projected[i, column]
            length, whole = math.sqrt(dot(residual, residual)), dot(centred[i], centred[i])
            lengths[start + i] = length if length > _ROUNDING * math.sqrt(whole) else 0.0
            for column in range(len(mean)):
                residual[column] /= divisor[column]


@kernel
def manifold_residuals(
    rows: Floats, landmarks: Floats, width: float, affinity: Floats, axes: Floats, lengths: Floats
) -> None:
    """Each row's distance from the principal subspace in a Gaussian kernel's feature space.

    Args:
        rows: (rows, columns).
        landmarks: (landmarks, columns), the rows that span the feature space.
        width: The kernel is exp(-squared distance / width).
        affinity: (landmarks,), each landmark's mean kernel value.
        axes: (rank, landmarks), each of which sums to zero.
        lengths: (rows,). Gets the distances.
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
