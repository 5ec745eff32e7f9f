"""Putting columns on one scale, unmoved by wild values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.residuals import LARGEST, standardise
from tocsin.support.arrays import Floats

UNKNOWN = 1e100  # the scale of a column without data, which leaves it no say
_GLITCHES = 6  # fewer rows than this cannot make a constant column a varying one
_HANDFUL = 0.002  # nor can a smaller share than this
# Fences: the share of rows beyond each of two quantiles, and the margin in units of their distance.
_WIDE, _CLOSE = (0.025, 2.0), (0.005, 0.25)
_SINGLE = 2e-7  # the relative precision of float32
_TINY = 1e-12  # the scale of a constant 0
_OF_A_STEP = 1e-3  # the most scale of a constant whole number


@dataclass(frozen=True)
class Scaling:
    centre: Annotated[Floats, "columns"]
    scale: Annotated[Floats, "columns"]
    bounds: Annotated[Floats, "2 columns"]  # of the ordinary values, scaled

    def __post_init__(self) -> None:
        if not np.isfinite(self.scale).all():
            raise ValueError("a scale is out of range")

    @classmethod
    def fit(cls, rows: Floats, least_scale: Floats | None = None) -> Self:
        bounds = ordinary_bounds(rows)
        winsorized = np.clip(rows, *bounds)
        constant = bounds[0] == bounds[1]
        centre = np.where(constant, bounds[0], column_means(winsorized))
        scale = np.sqrt(column_means((winsorized - centre) ** 2))
        # Any real move of a constant column is evidence; a pass through float32 is not a move.
        whole = centre == np.round(centre)
        least = np.clip(_SINGLE * abs(centre), _TINY, np.where(whole, _OF_A_STEP, np.inf))
        scale = np.where(scale > 0, scale, least)
        scale[np.isnan(rows).all(axis=0)] = UNKNOWN
        if least_scale is not None:
            scale = np.maximum(scale, least_scale)
        return cls(centre, scale, (bounds - centre) / scale)

    def apply(self, rows: Floats) -> Floats:
        scaled = np.empty(rows.shape)
        standardise(rows, self.centre, self.scale, scaled)
        return scaled

    def winsorize(self, scaled: Floats) -> Floats:
        return np.clip(scaled, self.bounds[0], self.bounds[1])


def ordinary_bounds(rows: Floats) -> Floats:
    """Low and high fences (2, columns) that only wild values pass. Zero for an empty column."""
    rows = np.clip(rows, -LARGEST, LARGEST)
    ordered = np.sort(rows, axis=0)
    wide = _fences(ordered, *_WIDE)
    varies = wide[0] < wide[1]
    # A column that is nearly always the same has no spread to judge by. Its rare values are
    # taken as real, unless they are a mere handful or the whole row is wild.
    outside = (rows[:, varies] < wide[0, varies]) | (rows[:, varies] > wide[1, varies])
    wild = outside.sum(axis=1) > varies.sum() / 2
    if wild.any() and not wild.all():
        ordered = np.sort(rows[~wild], axis=0)
    close = _fences(ordered, *_CLOSE)
    handful = _fences(ordered, tail=min(_HANDFUL, _GLITCHES / len(ordered)), margin=0)
    rare = np.where(handful[0] < handful[1], _fences(ordered, tail=0, margin=0), handful)
    bounds = np.where(close[0] < close[1], close, rare)
    return np.where(varies, np.clip(bounds, wide[0], wide[1]), bounds)


def _fences(ordered: Floats, tail: float, margin: float) -> Floats:
    last = np.maximum((~np.isnan(ordered)).sum(axis=0) - 1, 0)
    skipped = (tail * last).astype(int)
    low, high = np.nan_to_num(np.take_along_axis(ordered, np.array([skipped, last - skipped]), 0))
    return np.array([low - margin * (high - low), high + margin * (high - low)])


def quantiles(rows: Floats, shares: Sequence[float]) -> Floats:
    """(shares, columns): the nearest of the values that are there, or NaN where there are none."""
    last = np.maximum((~np.isnan(rows)).sum(axis=0) - 1, 0)
    places = np.round(np.outer(shares, last)).astype(int)
    return np.take_along_axis(np.sort(rows, axis=0), places, 0)


def column_means(rows: Floats, empty: float = 0.0) -> Floats:
    """Means of the cells that are there, or `empty` where there are none."""
    present = ~np.isnan(rows)
    counts = present.sum(axis=0)
    return np.where(counts, np.sum(rows, axis=0, where=present) / np.maximum(counts, 1), empty)
