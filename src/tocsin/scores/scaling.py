"""Putting columns on one scale, unmoved by wild values."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.scoring.residuals import LARGEST, standardise
from tocsin.support.arrays import Flags, Floats
from tocsin.support.columns import by_columns, column_means, sorted_columns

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
        centre, scale = by_columns(_winsorized_moments, rows, bounds)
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


def _winsorized_moments(rows: Floats, bounds: Floats) -> tuple[Floats, Floats]:
    winsorized = np.clip(rows, *bounds)
    centre = np.where(bounds[0] == bounds[1], bounds[0], column_means(winsorized))
    return centre, np.sqrt(column_means((winsorized - centre) ** 2))


def ordinary_bounds(rows: Floats) -> Floats:
    """Low and high fences (2, columns) that only wild values pass. Zero for an empty column."""
    wide, bounds, outside = by_columns(_both_fences, rows)
    varies = wide[0] < wide[1]
    # A column that is nearly always the same has no spread to judge by. Its rare values are
    # taken as real, unless they are a mere handful or the whole row is wild.
    wild = np.count_nonzero(outside, axis=1) > varies.sum() / 2
    if wild.any() and not wild.all():
        _, bounds, _ = by_columns(_both_fences, rows[~wild])
    ordinary: Floats = np.where(varies, np.clip(bounds, wide[0], wide[1]), bounds)
    return ordinary


def _both_fences(rows: Floats) -> tuple[Floats, Floats, Flags]:
    """The wide and the close fences, and the cells beyond the wide ones of a column that varies."""
    ordered = sorted_columns(rows)
    last = np.maximum(len(rows) - 1 - np.count_nonzero(np.isnan(ordered), axis=1), 0)

    def fences(tail: float, margin: float) -> Floats:
        skipped = (tail * last).astype(int)
        ends = ordered[np.arange(len(last)), [skipped, last - skipped]]
        low, high = np.nan_to_num(np.clip(ends, -LARGEST, LARGEST))
        return np.array([low - margin * (high - low), high + margin * (high - low)])

    wide, close = fences(*_WIDE), fences(*_CLOSE)
    handful = fences(tail=min(_HANDFUL, _GLITCHES / len(rows)), margin=0)
    extremes = fences(tail=0, margin=0)
    rare = np.where(handful[0] < handful[1], extremes, handful)
    passed = ((extremes[0] < wide[0]) | (extremes[1] > wide[1])) & (wide[0] < wide[1])
    outside, cells = np.zeros(rows.shape, bool), np.clip(rows[:, passed], -LARGEST, LARGEST)
    outside[:, passed] = (cells < wide[0, passed]) | (cells > wide[1, passed])
    return wide, np.where(close[0] < close[1], close, rare), outside
