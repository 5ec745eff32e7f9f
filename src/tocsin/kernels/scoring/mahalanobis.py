"""Measuring rows of residuals against their normal covariance, on the cells that they have."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.elementary import asinh, count_gaps
from tocsin.kernels.products import Chain, add_multiple, dot, through
from tocsin.support.arrays import Floats

# Residuals count in full up to about this many standard deviations and by their logarithm beyond,
# so that one heavy-tailed column cannot drown the others.
KNEE = 2.0

# The scale, spread, pivot and typical share (columns,) of a `Whitening`, its transposed factors,
# and their product. A plain tuple, since numba takes several times as long to accept a named one.
Whitener = tuple[Floats, Floats, Floats, Floats, Floats, Chain]


@kernel
def whiten(whitener: Whitener, residuals: Floats) -> tuple[Floats, Floats, Floats]:
    """The Mahalanobis length (m,) of `residuals` (m, columns), NaN if all cells are missing.

    Also gives each cell in standard deviations, and its surprise: how far it is from what the other
    cells suggest, both (m, columns). A missing cell is given its likeliest value in `residuals`,
    and zero in those two. The length is raised by what such cells usually add to it.
    """
    scale, spread, pivot, typical, loadings, shared = whitener
    count, columns = residuals.shape
    lengths, squashed = np.empty(count), np.empty((count, columns))
    whitened, surprises = np.empty((count, columns)), np.empty((count, columns))
    for row in range(count):
        _squash(residuals[row], scale, spread, squashed[row], whitened[row])
        if count_gaps(residuals[row]):
            complete(loadings, whitened[row])
    explained = through(whitened, shared)
    for row in range(count):
        surprise = surprises[row]
        for column in range(columns):
            surprise[column] = whitened[row, column] - explained[row, column]
        lengths[row] = math.sqrt(max(dot(whitened[row], surprise), 0.0))
        for column in range(columns):
            surprise[column] /= pivot[column]
        gaps = count_gaps(residuals[row])
        if gaps:
            lengths[row] += _shortfall(residuals[row], typical) if gaps < columns else np.nan
            _fill(residuals[row], scale, spread, whitened[row], squashed[row], surprise)
    return lengths, squashed, surprises


@kernel
def squash(residuals: Floats, scale: Floats) -> Floats:
    """Residuals (m, columns) in standard deviations, and by their logarithm beyond the knee."""
    squashed = np.empty(residuals.shape)
    for row in range(len(residuals)):
        for column in range(len(scale)):
            squashed[row, column] = KNEE * asinh(residuals[row, column] / (KNEE * scale[column]))
    return squashed


@subroutine
def _squash(
    residual: Floats, scale: Floats, spread: Floats, squashed: Floats, whitened: Floats
) -> None:
    for column in range(len(residual)):
        squashed[column] = KNEE * asinh(residual[column] / (KNEE * scale[column]))
    for column in range(len(residual)):
        whitened[column] = squashed[column] / spread[column]


@subroutine
def _shortfall(residual: Floats, typical: Floats) -> float:
    """A length, unlike its square, varies about as much however many cells it has."""
    usual = absent = 0.0
    for column in range(len(residual)):
        usual += typical[column]
        absent += typical[column] if math.isnan(residual[column]) else 0.0
    return math.sqrt(usual) - math.sqrt(max(usual - absent, 0.0))


@subroutine
def _fill(
    residual: Floats,
    scale: Floats,
    spread: Floats,
    whitened: Floats,
    squashed: Floats,
    surprise: Floats,
) -> None:
    largest = 0.0
    for column in range(len(residual)):
        if abs(squashed[column]) > largest:
            largest = abs(squashed[column])
    for column in range(len(residual)):
        if math.isnan(residual[column]):
            likeliest = min(max(whitened[column] * spread[column], -largest), largest)
            residual[column] = KNEE * scale[column] * math.sinh(likeliest / KNEE)
            squashed[column] = surprise[column] = 0.0


@kernel
def complete(loadings: Floats, whitened: Floats) -> None:
    """Set the gaps to the values that make the row shortest, by conjugate gradients."""
    gaps, count = np.empty(len(whitened), np.int64), 0
    amounts = np.zeros(loadings.shape[1])
    for column in range(len(whitened)):
        if math.isnan(whitened[column]):
            gaps[count], whitened[column] = column, 0.0
            count += 1
        else:
            add_multiple(whitened[column], loadings[column], amounts)
    slope, direction, image = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        direction[i] = slope[i] = dot(loadings[gaps[i]], amounts)
    steepness = dot(slope, slope)
    for _ in range(2 * count):
        if steepness < 1e-16:
            break
        amounts[:] = 0.0
        for i in range(count):
            add_multiple(direction[i], loadings[gaps[i]], amounts)
        for i in range(count):
            image[i] = direction[i] - dot(loadings[gaps[i]], amounts)
        step = steepness / dot(direction, image)
        for i in range(count):
            whitened[gaps[i]] += step * direction[i]
            slope[i] -= step * image[i]
        before, steepness = steepness, dot(slope, slope)
        for i in range(count):
            direction[i] = slope[i] + steepness / before * direction[i]


def fill_gaps(whitener: Whitener, residuals: Floats) -> None:
    """Give every missing cell its likeliest value, in place."""
    holed = np.isnan(residuals).any(axis=1)
    rows = residuals[holed]
    whiten(whitener, rows)
    residuals[holed] = rows
