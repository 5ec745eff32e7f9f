"""Learning a column's pattern over a cycle, where whole cycles that are held out show a gain."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from tocsin.expectation.aims import LEVEL, Aim
from tocsin.expectation.calendar import DAY, WEEK, YEAR
from tocsin.expectation.terms import Season, around
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.columns import column_means

_MONDAY = 4 * DAY  # the first since 1970
_MOST_KNOTS, _ROUGH_KNOTS = 1440, 24  # a day, or a cycle of another length
_KNOTS_A_YEAR = 52  # whole weeks, or the pattern would learn the weather of single days
_MOST_CELLS, _CELLS_AT_ONCE = 2**19, 2**22  # of a table, and of the rows that are worked on
_FOLDS = 6
_WIDTHS = (1, 3, 7, 15, 41, 121)  # knots that a pattern may be smoothed over
_AGREEING = 0.7  # share of the folds that must gain, since slow swings mimic a pattern in a few
_WHOLE = 0.75  # of the fullest cycle's rows, for the mean of another to be comparable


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
    if aim is LEVEL:
        target = rough.without_drift(places, target)
    columns = np.flatnonzero(rough.in_parts(rough.promise, target, aim)[0] > least / 2)
    if not len(columns):
        return None
    grid = _Grid.of(cycle, places, min(_MOST_KNOTS, _MOST_CELLS // len(columns) // rough.days))
    table, held = grid.in_parts(grid.fit, target[:, columns], aim)
    gains = [aim.gain(target[own][:, columns], held[own]) for own in grid.row_folds()]
    is_clear = aim.gain(target[:, columns], held) > least + 3 / np.sqrt(len(target))
    if not (used := is_clear & (np.mean(np.greater(gains, 0), axis=0) >= _AGREEING)).any():
        return None
    table = np.ascontiguousarray(table[:, used])
    return Season(columns[used], table, cycle.period, grid.origin, cycle.by_time), held[:, used]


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
        most = _KNOTS_A_YEAR if cycle.by_time and cycle.period == YEAR else most
        knots = days * max(min(round(cycle.period / days / cycle.step), most), 1)
        width = cycle.period / knots
        origin = _MONDAY * cycle.by_time + round(int(places[0]) % width)  # rows lie on knots
        nearest = np.round((places - origin) / width).astype(np.int64)
        # Cycles count from the first row, so that no fold is a mere stub.
        seen, cycles = np.unique((nearest - nearest.min()) // knots, return_inverse=True)
        sizes = np.bincount(cycles)
        count = len(seen) - (len(seen) > 2 and sizes[-1] < sizes.max() / 4)
        folds = np.minimum(np.arange(len(seen)), count - 1) * min(count, _FOLDS) // count
        phases = (places - origin) % cycle.period / cycle.period
        return cls(knots, days, origin, phases, cycles * knots + nearest % knots, folds)

    def in_parts(
        self, work: Callable[[Floats, Aim], tuple[Floats, ...]], target: Floats, aim: Aim
    ) -> list[Floats]:
        """Some columns at a time. With gaps in time, the grid is larger than the rows."""
        cells = max(len(target), len(self.folds) * self.knots) * target.shape[1]
        parts = np.array_split(target, min(cells // _CELLS_AT_ONCE + 1, target.shape[1]), axis=1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # of knots that have no values
            found = [work(part, aim) for part in parts]
        return [np.concatenate(own, axis=-1) for own in zip(*found, strict=True)]

    def row_folds(self) -> Iterator[Flags]:
        return (self.folds[self.cells // self.knots] == fold for fold in np.unique(self.folds))

    def without_drift(self, places: Integers, target: Floats) -> Floats:
        """Less the line through the cycles' means, in the columns where those change smoothly.

        Elsewhere the means are noise, as a solar plant's are, and would only blur the pattern.
        """
        cycles = self.cells // self.knots
        sizes = np.bincount(cycles)
        if len(whole := np.flatnonzero(sizes >= _WHOLE * sizes.max())) < 3:
            return target
        means = np.array(self.in_parts(self._cycle_means, target, LEVEL)[0])[whole]
        bends, moves = abs(np.diff(means, 2, axis=0)), abs(means - column_means(means))
        if not len(drifting := np.flatnonzero(column_means(bends, np.inf) < column_means(moves))):
            return target
        times, target = (places - places.min()).astype(float), target.copy()
        middles = (np.bincount(cycles, times) / sizes)[whole]
        for column in drifting:
            seen = ~np.isnan(own := means[:, column])
            target[:, column] -= _line_through(middles[seen], own[seen], times)
        target[:, drifting] -= LEVEL.typical(target[:, drifting])
        return target

    def _cycle_means(self, target: Floats, _: Aim) -> tuple[Floats]:
        return (np.nanmean(self._cube(target), axis=1),)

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
                yield np.maximum(_smoothed(filled, width, aim), aim.lowest)


def _smoothed(pattern: Floats, width: int, aim: Aim) -> Floats:
    """A moving average flattens a peak, so that of what it left is added back (Tukey's twicing).

    Not to a spread, which would then dip beside each step, and be far too tight there.
    """
    if width == 1:
        return pattern
    once = scipy.ndimage.uniform_filter1d(pattern, width, axis=0, mode="wrap")
    return once + (aim is LEVEL) * scipy.ndimage.uniform_filter1d(
        pattern - once, width, axis=0, mode="wrap"
    )


def _line_through(knots: Floats, heights: Floats, places: Floats) -> Floats:
    """Straight from knot to knot, and on beyond the outer ones."""
    left = np.searchsorted(knots[1:-1], places)
    line: Floats = (
        heights[left] + (places - knots[left]) * (np.diff(heights) / np.diff(knots))[left]
    )
    return line


def _filled(pattern: Floats, neutral: float) -> Floats:
    """With straight lines across the knots that have no value."""
    filled, knots = pattern.copy(), np.arange(len(pattern))
    for column in filled.T if np.isnan(pattern).any() else ():
        known = np.flatnonzero(~np.isnan(column))
        column[:] = (
            np.interp(knots, known, column[known], period=len(knots)) if len(known) else neutral
        )
    return filled
