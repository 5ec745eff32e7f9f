"""Learning a column's pattern over a cycle, where whole cycles that are held out show a gain."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from tocsin.expectation.aims import Aim
from tocsin.expectation.terms import Season, around
from tocsin.support.arrays import Flags, Floats, Integers

DAY = 86_400_000_000  # microseconds
WEEK = 7 * DAY
_MONDAY = 4 * DAY  # the first since 1970
_MOST_KNOTS, _ROUGH_KNOTS = 1440, 24  # a day, or a cycle of another length
_MOST_CELLS, _CELLS_AT_ONCE = 2**19, 2**22  # of a table, and of the rows that are worked on
_FOLDS = 6
_WIDTHS = (1, 3, 7, 15, 41, 121)  # knots that a pattern may be smoothed over
_AGREEING = 0.7  # share of the folds that must gain, since slow swings mimic a pattern in a few


class Cycle(NamedTuple):
    period: int
    step: float  # between rows
    by_time: bool  # whether those two are microseconds, or else rows
    is_asked: bool  # or else it is only tried, and must show a clearer gain


def fit_season(
    cycle: Cycle, places: Integers, target: Floats, aim: Aim
) -> tuple[Season, Floats] | None:
    """The term for `target` (rows, columns), and its held-out values (rows, shaped) there.

    `places` (rows,) are the rows' times or numbers.
    """
    least = aim.least_gain * (1 if cycle.is_asked else 3)
    rough = _Grid.of(cycle, places, _ROUGH_KNOTS)
    columns = np.flatnonzero(_in_parts(rough.promise, target, aim)[0] > least / 2)
    if not len(columns):
        return None
    grid = _Grid.of(cycle, places, min(_MOST_KNOTS, _MOST_CELLS // len(columns) // rough.days))
    table, held = _in_parts(grid.fit, target[:, columns], aim)
    gains = [aim.gain(target[own][:, columns], held[own]) for own in grid.row_folds()]
    is_clear = aim.gain(target[:, columns], held) > least + 3 / np.sqrt(len(target))
    if not (used := is_clear & (np.mean(np.greater(gains, 0), axis=0) >= _AGREEING)).any():
        return None
    table = np.ascontiguousarray(table[:, used])
    return Season(columns[used], table, cycle.period, grid.origin, cycle.by_time), held[:, used]


def _in_parts(
    work: Callable[[Floats, Aim], tuple[Floats, ...]], target: Floats, aim: Aim
) -> list[Floats]:
    parts = np.array_split(target, min(target.size // _CELLS_AT_ONCE + 1, target.shape[1]), axis=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of knots that have no values
        found = [work(part, aim) for part in parts]
    return [np.concatenate(own, axis=-1) for own in zip(*found, strict=True)]


@dataclass(frozen=True)
class _Grid:
    """The rows, laid out by cycle and by the nearest knot."""

    knots: int
    days: int  # 7 for a week, and else 1
    origin: int
    phases: Floats  # (rows,)
    cells: Integers  # (rows,), in a table (cycles, knots)
    folds: Integers  # (cycles,), in blocks

    @classmethod
    def of(cls, cycle: Cycle, places: Integers, most: int) -> "_Grid":
        days = 7 if cycle.by_time and cycle.period == WEEK else 1
        knots = days * max(min(round(cycle.period / days / cycle.step), most), 1)
        width = cycle.period / knots
        origin = _MONDAY * cycle.by_time + round(int(places[0]) % width)  # rows lie on knots
        nearest = np.round((places - origin) / width).astype(np.int64)
        # Cycles count from the first row, so that no fold is a mere stub.
        seen, cycles = np.unique((nearest - nearest.min()) // knots, return_inverse=True)
        folds = np.arange(len(seen)) * min(len(seen), _FOLDS) // len(seen)
        phases = (places - origin) % cycle.period / cycle.period
        return cls(knots, days, origin, phases, cycles * knots + nearest % knots, folds)

    def row_folds(self) -> Iterator[Flags]:
        return (self.folds[self.cells // self.knots] == fold for fold in np.unique(self.folds))

    def promise(self, target: Floats, aim: Aim) -> tuple[Floats]:
        """A quick guess at each column's gain, from means."""
        cube = self._cube(target)
        sums, counts = np.nansum(cube, axis=0), np.sum(~np.isnan(cube), axis=0)
        held = (sums - cube) / (counts - 1)
        held = np.where(counts > 1, held, aim.neutral).reshape(-1, target.shape[1])
        cells = cube.reshape(held.shape)
        return (aim.gain(cells, np.maximum(held, aim.lowest)),)

    def fit(self, target: Floats, aim: Aim) -> tuple[Floats, Floats]:
        """The table (knots, columns), and the held-out values (rows, columns).

        Each column gets the way of smoothing that does best on the cycles held out.
        """
        cube, folds = self._cube(target), np.unique(self.folds)
        patterns = [aim.typical(cube[self.folds != fold]) for fold in folds if len(folds) > 1]
        losses = sum(
            np.array([np.nansum(aim.loss(cube[self.folds == fold], way), axis=(0, 1))
                      for way in self._ways(pattern, aim)])
            for fold, pattern in zip(folds, patterns, strict=True)
        )  # fmt: skip
        best = np.argmin(losses, axis=0)[None, None]

        def chosen(pattern: Floats) -> Floats:
            table: Floats = np.take_along_axis(np.array([*self._ways(pattern, aim)]), best, 0)[0]
            return table

        held = np.empty(target.shape)
        for own, pattern in zip(self.row_folds(), patterns, strict=True):
            held[own] = around(chosen(pattern), self.phases[own])
        return chosen(aim.typical(cube)), held

    def _cube(self, target: Floats) -> Floats:
        """The means (cycles, knots, columns)."""
        order = np.argsort(self.cells, kind="stable")
        cells, starts = np.unique(self.cells[order], return_index=True)
        sums, counts = (
            np.add.reduceat(own[order], starts)
            for own in (np.nan_to_num(target), ~np.isnan(target) * 1.0)
        )
        cube = np.full((len(self.folds) * self.knots, target.shape[1]), np.nan)
        cube[cells] = sums / counts
        return cube.reshape(len(self.folds), self.knots, -1)

    def _ways(self, pattern: Floats, aim: Aim) -> Iterator[Floats]:
        """Smoothed over each width. For a week, also with working days alike, and the weekend's."""
        choices = [pattern]
        if self.days == 7:
            days = pattern.reshape(7, self.knots // 7, -1)
            alike = [aim.typical(days[:5])] * 5 + [aim.typical(days[5:])] * 2
            choices.append(np.concatenate(alike))
        for choice in choices:
            filled = _filled(choice, aim.neutral)
            for width in (w for w in _WIDTHS if w == 1 or w <= self.knots / self.days / 4):
                smooth = (
                    uniform_filter1d(filled, width, axis=0, mode="wrap") if width > 1 else filled
                )
                yield np.maximum(smooth, aim.lowest)


def _filled(pattern: Floats, neutral: float) -> Floats:
    """With straight lines across the knots that have no value."""
    filled, knots = pattern.copy(), np.arange(len(pattern))
    for column in filled.T if np.isnan(pattern).any() else ():
        known = np.flatnonzero(~np.isnan(column))
        column[:] = (
            np.interp(knots, known, column[known], period=len(knots)) if len(known) else neutral
        )
    return filled
