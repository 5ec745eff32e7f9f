"""Measuring a row of residuals against their normal covariance, on the cells that it has."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from tocsin.arrays import Floats, Integers
from tocsin.kernels.compiling import kernel
from tocsin.kernels.products import add_through, dot

# Residuals count in full up to about this many standard deviations and by their logarithm beyond,
# so that one heavy-tailed column cannot drown the others.
KNEE = 2.0


class Whitening(NamedTuple):
    """With u = squash(residual / scale) / spread, the precision of u is I - factors.T @ factors."""

    scale: Annotated[Floats, "columns"]
    spread: Annotated[Floats, "columns"]
    factors: Annotated[Floats, "rank columns"]
    pivot: Annotated[Floats, "columns"]  # square root of the precision's diagonal
    typical: Annotated[Floats, "columns"]  # what each column adds to a normal row's squared length


@kernel
def whiten(whitening: Whitening, residual: Floats, squashed: Floats, surprise: Floats) -> float:
    """The Mahalanobis length of a residual, NaN if all of its cells are missing.

    Fills `squashed` with each cell in standard deviations, and `surprise` with how far it is from
    what the other cells suggest. A missing cell is given its likeliest value in `residual`, and
    zero in the other two. The length is raised by what such cells usually add to it.
    """
    scale, spread, factors, pivot, typical = whitening
    whitened = np.zeros(len(residual))
    gaps = np.empty(len(residual), np.int64)
    count, largest, usual, absent = 0, 0.0, 0.0, 0.0
    for column in range(len(residual)):
        usual += typical[column]
        if math.isnan(residual[column]):
            gaps[count] = column
            count += 1
            squashed[column] = 0.0
            absent += typical[column]
        else:
            squashed[column] = KNEE * math.asinh(residual[column] / (KNEE * scale[column]))
            whitened[column] = squashed[column] / spread[column]
            largest = max(largest, abs(squashed[column]))
    if count and len(factors):
        _complete(factors, gaps[:count], whitened)

    for column in range(len(residual)):
        surprise[column] = whitened[column]
    add_through(factors, factors, -1.0, whitened, surprise)
    squared = dot(whitened, surprise)
    for column in range(len(residual)):
        surprise[column] /= pivot[column]
    for column in gaps[:count]:
        likeliest = min(max(whitened[column] * spread[column], -largest), largest)
        residual[column] = KNEE * scale[column] * math.sinh(likeliest / KNEE)
        surprise[column] = 0.0
    # A length, unlike its square, varies about as much however many cells it has.
    shortfall = math.sqrt(usual) - math.sqrt(max(usual - absent, 0.0))
    return math.sqrt(max(squared, 0.0)) + shortfall if count < len(residual) else np.nan


@kernel
def _complete(factors: Floats, gaps: Integers, whitened: Floats) -> None:
    """Set the gaps to the values that make the row shortest, by conjugate gradients."""
    block = np.empty((len(factors), len(gaps)))
    slope = np.zeros(len(gaps))
    for component in range(len(factors)):
        amount = dot(factors[component], whitened)
        for i in range(len(gaps)):
            block[component, i] = factors[component, gaps[i]]
            slope[i] += amount * block[component, i]
    direction, image = slope.copy(), np.empty(len(gaps))
    steepness = dot(slope, slope)
    for _ in range(2 * len(gaps)):
        if steepness < 1e-16:
            break
        for i in range(len(gaps)):
            image[i] = direction[i]
        add_through(block, block, -1.0, direction, image)
        step = steepness / dot(direction, image)
        for i in range(len(gaps)):
            whitened[gaps[i]] += step * direction[i]
            slope[i] -= step * image[i]
        before, steepness = steepness, dot(slope, slope)
        for i in range(len(gaps)):
            direction[i] = slope[i] + steepness / before * direction[i]


@kernel
def fill_gaps(whitening: Whitening, residuals: Floats) -> None:
    """Give every missing cell its likeliest value, in place."""
    squashed, surprise = np.empty(residuals.shape[1]), np.empty(residuals.shape[1])
    for row in range(len(residuals)):
        if math.isnan(dot(residuals[row], residuals[row])):
            whiten(whitening, residuals[row], squashed, surprise)
