"""Boxes round the panels of a reference, which prove that whole panels are too far.

Real rows lie near few dimensions. A row's position is its coordinates along the leading principal
axes, and then its distance from their span. Two positions are never farther apart than their rows.

The proof of `reach`, with the symbols of screen.py: a computed position errs by less than
`e = 2^-20 sqrt(p + 8)` of its row's length. Most of that is for the last coordinate, which is the
root of a difference of squares; the rest covers float32, and axes that are not quite orthonormal.
So if `|q - r| <= R`, the computed positions are within `R + e (2 L + R)`. A box is ruled out at a
squared distance of `(R + e (2 L + 2 R))^2 + 2^-50`, where the further `e R` covers the float32 sum.
"""

import math
from typing import NamedTuple

import numpy as np

from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.products import dot, in_panels, multiply
from tocsin.kernels.screen import UNDERFLOW, normalise
from tocsin.kernels.vectors import WIDTH, aligned_zeros, whole_vectors
from tocsin.support.arrays import Floats, Integers, Singles

SIDES = 8  # of a box: the coordinates of a position
_SAMPLE = 512  # rows that the axes are learned from
_ROUNDS = 3  # of subspace iteration
_ORDINARY = 0.9  # share of the rows; the longer ones are shortened, or they would take the axes
_LEAST_PART = 32  # a split leaves at least one in so many panels on each side, to bound the depth


class Boxes(NamedTuple):
    axes: Floats  # (columns, SIDES - 1 or fewer), `in_panels`
    limits: Singles  # (panels / WIDTH, SIDES, 2, WIDTH): the low and the high ends


def make_boxes(
    reference: Floats, kept: Integers, centre: Floats, scale: float
) -> tuple[Integers, Boxes]:
    """The rows `kept` in an order that puts near ones in one panel, and the panels' boxes."""
    sample = _normalised(reference, kept[:: len(kept) // _SAMPLE + 1].copy(), centre, scale)
    axes = in_panels(_leading_axes(sample))
    parts = np.array_split(kept, len(kept) // _SAMPLE + 1)  # rather than copy all the reference
    positions = np.concatenate(
        [locate(_normalised(reference, p, centre, scale), axes) for p in parts]
    )
    order, starts = _tree_order(positions), np.arange(0, len(kept), WIDTH)
    ends = np.full((whole_vectors(len(starts)), SIDES, 2), np.inf)  # unused boxes are never reached
    ends[: len(starts), :, 0] = np.minimum.reduceat(positions[order], starts)
    ends[: len(starts), :, 1] = np.maximum.reduceat(positions[order], starts)
    limits = aligned_zeros((len(ends) // WIDTH, SIDES, 2, WIDTH), np.float32)
    limits[:] = np.moveaxis(ends.reshape(-1, WIDTH, SIDES, 2), 1, -1)
    return kept[order], Boxes(axes, limits)


def share_within(boxes: Boxes, rows: Floats, others: Floats, centre: Floats, scale: float) -> float:
    """The mean share of the boxes that are as near to a row as its counterpart in `others` is."""
    every = np.arange(len(rows))
    rows, others = (_normalised(some, every, centre, scale) for some in (rows, others))
    positions = locate(rows, boxes.axes)[:, None, :, None]
    nearest = positions.clip(boxes.limits[:, :, 0], boxes.limits[:, :, 1])
    gaps = ((nearest - positions) ** 2).sum(axis=2).reshape(len(rows), -1)
    within = gaps <= ((rows - others) ** 2).sum(axis=1, keepdims=True)
    return float(within.sum() / np.isfinite(gaps).sum())


@kernel
def _normalised(reference: Floats, chosen: Integers, centre: Floats, scale: float) -> Floats:
    rows = np.empty((len(chosen), len(centre)))
    for place in range(len(chosen)):
        normalise(reference[chosen[place]], centre, scale, rows[place])
    return rows


def _leading_axes(rows: Floats) -> Floats:
    """Orthonormal columns near the principal axes. How near affects speed, never the result."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    rows = rows / np.maximum(lengths, np.quantile(lengths, _ORDINARY) or 1.0)
    axes = rows.T @ np.random.default_rng(0).normal(size=(len(rows), SIDES - 1))
    for _ in range(_ROUNDS):
        axes = np.linalg.qr(rows.T @ (rows @ axes)).Q
    scores = rows @ axes
    principal: Floats = axes @ np.linalg.eigh(scores.T @ scores).eigenvectors
    return principal


def _tree_order(positions: Singles) -> Integers:
    """The order of the leaves of a k-d tree, which each fill a panel.

    A node is split along its widest coordinate, where that explains the most variance.
    """
    coordinates, order = positions.T.astype(np.float64, order="C"), np.arange(len(positions))
    nodes = [order]
    while nodes:
        node = nodes.pop()
        if len(node) > WIDTH:
            values = coordinates.take(node, axis=1)
            values -= values.sum(axis=1, keepdims=True) / len(node)
            widest = values[np.vecdot(values, values).argmax()]
            ranks = widest.argsort()
            node[:] = node[ranks]
            margin = WIDTH * (1 + len(node) // (WIDTH * _LEAST_PART))
            cuts = np.arange(margin, len(node) - margin + WIDTH, WIDTH)
            gains = widest[ranks].cumsum()[cuts - 1] ** 2 / (cuts * (len(node) - cuts))
            cut = cuts[gains.argmax()]
            nodes += node[:cut], node[cut:]
    return order


@kernel
def locate(rows: Floats, axes: Floats) -> Singles:
    """The positions (rows, SIDES) of normalised rows (rows, columns)."""
    along, positions = multiply(rows, axes), np.zeros((len(rows), SIDES), np.float32)
    for row in range(len(rows)):
        for side in range(min(SIDES - 1, along.shape[1])):
            positions[row, side] = along[row, side]
        rest = dot(rows[row], rows[row]) - dot(along[row], along[row])
        positions[row, SIDES - 1] = math.sqrt(rest) if rest > 0 else 0.0
    return positions


@subroutine
def reach(radius: float, length: float, columns: int) -> np.float32:
    """A box whose gap reaches this holds no row within `radius`, scaled, of a query so long."""
    error = 2.0**-20 * math.sqrt(columns + 8)  # of a position, as a share of its row's length
    return np.float32((radius + error * (2 * length + 2 * radius)) ** 2 + UNDERFLOW)
