"""Where one series of a history leaves its local level, by medians over ever longer spans.

Faults raise any limit that is learned from the highest peaks, and so hide themselves. The limits
here rest on the lower peaks.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from tocsin.support.arrays import Singles
from tocsin.support.stretches import runs

_COARSER = 4  # values of one span that make one of the next
_WINDOW = 65  # values of the next span, whose median is the local level
_AROUND = 3  # such levels, that a value is compared with
_BLOCK, _FEWEST_PEAKS = 16, 20  # values that have one peak, and the peaks that a span needs
# Quantiles of the peaks. A limit is so many times the upper one. It is also a share of the highest,
# so that what a series does every day ranks below what it does once.
_LOWER, _UPPER, _HIGHEST = 0.5, 0.8, 0.97
_TIMES_UPPER, _OF_HIGHEST = 2.5, 0.5
_RARITY = 20  # sound series, in one of which the tail alone gives a clear excursion
_STEEPEST = 2.0  # the upper peak over the lower. Above that, the upper one is itself of faults.
_RELEASE = 0.5  # of the limit, under which an excursion is over
_FOOT = 0.25  # of a move, from which rows belong to it. A fault that grows begins low.
_EDGE = 4  # values on each side of a step, over which the local level follows it


class Excursion(NamedTuple):
    start: int
    stop: int  # the series' length, if it does not come back
    level: float  # from which it went
    move: float  # how far
    limit: float
    is_clear: bool  # whether it is more than the series' own tail would give
    is_step: bool  # whether the local level went with it

    @property
    def size(self) -> float:
        return abs(self.move) / self.limit


class _Limits(NamedTuple):
    listed: float
    clear: float


def find_excursions(series: Singles, least: float) -> Iterator[Excursion]:
    """Several may be of one event. `series` has no gaps, and a move under `least` is nothing."""
    values, span = series, 1
    while len(values) >= _FEWEST_PEAKS * (_BLOCK if span > 1 else 1):
        coarser = _medians(values)
        levels = scipy.ndimage.median_filter(coarser, min(_WINDOW, len(coarser) | 1), mode="mirror")
        limit, clear = _limits(values - np.repeat(levels, _COARSER)[: len(values)], least)
        # The levels place a step only roughly, so a value may lie anywhere between the nearest.
        ends = (
            scipy.ndimage.minimum_filter1d(levels, _AROUND),
            scipy.ndimage.maximum_filter1d(levels, _AROUND),
        )
        local = values.clip(*(np.repeat(own, _COARSER)[: len(values)] for own in ends))
        departures = values - local
        for start, stop, peak in _beyond(departures, limit):
            level, move = local.item(peak), departures.item(peak)
            if span > 1:
                usual = float(np.median(departures[start:stop]))
                start, stop = _edges(series, (start - 2) * span, (stop + 2) * span, level, usual)
            yield Excursion(start, stop, level, move, limit, abs(move) > clear, False)
        values, span = coarser, span * _COARSER
        for step in _steps(series, levels, span, limit):
            yield step
            # Near an end, a longer window would take its stay for the level.
            room = min(step.start, len(series) - step.stop)
            if step.is_clear and 0 < room < step.stop - step.start:
                values[step.start // span : step.stop // span + 1] = step.level


def _medians(values: Singles) -> Singles:
    blocks = np.pad(values, (0, -len(values) % _COARSER), "edge").reshape(-1, _COARSER)
    middles: Singles = np.sort(blocks)[:, _COARSER // 2 - 1 : _COARSER // 2 + 1].mean(axis=1)
    return middles


def _limits(departures: Singles, least: float) -> _Limits:
    """The clear one follows a Pareto tail through the lower and the upper peak."""
    block = int(np.clip(len(departures) // _FEWEST_PEAKS, 1, _BLOCK))
    peaks = np.maximum.reduceat(abs(departures), np.arange(0, len(departures), block))
    ends = np.quantile(peaks, [_LOWER, _UPPER, _HIGHEST], method="lower")
    lower, upper, highest = ends.tolist()
    listed = max(_TIMES_UPPER * upper, _OF_HIGHEST * highest, least)
    index = math.log(min(upper / lower, _STEEPEST) if lower else _STEEPEST)
    index /= math.log(math.log(_LOWER) / math.log(_UPPER))
    return _Limits(listed, max(listed, upper * (_RARITY * len(peaks) * (1 - _UPPER)) ** index))


def _beyond(departures: Singles, limit: float) -> list[tuple[int, int, int]]:
    """The start, stop and peak of each run on one side that passes the limit, in order."""
    found = []
    for sizes in (departures / limit, departures / -limit):
        if len(high := np.flatnonzero(sizes > 1)):
            spans = np.array(runs(sizes > _RELEASE))
            for start, stop in spans[
                np.unique(np.searchsorted(spans[:, 1], high, "right"))
            ].tolist():
                found.append((start, stop, start + int(sizes[start:stop].argmax())))
    return sorted(found)


def _steps(series: Singles, levels: Singles, span: int, least: float) -> Iterator[Excursion]:
    """Each lasts until the level is halfway back. That way back is no step of its own."""
    ends = np.pad(levels, _EDGE, "edge")
    moves, returns = ends[2 * _EDGE :] - ends[: -2 * _EDGE], np.zeros(len(levels), bool)
    limit, clear = _limits(moves, least)
    for start, stop, peak in _beyond(moves, limit):
        if returns[start:stop].any():
            continue
        level, move = ends.item(start), (ends[stop - 1 + 2 * _EDGE] - ends[start]).item()
        move = move if abs(move) > limit else moves.item(peak)
        back = stop + np.flatnonzero((levels[stop:] - level) / move < _RELEASE)[:1]
        returns[back] = True
        last = (back.item() + _EDGE) * span if len(back) else len(series)
        first, last = _edges(series, (start - _EDGE) * span, last, level, move)
        last = last if len(back) else len(series)
        yield Excursion(first, last, level, move, limit, abs(move) > clear, True)


def _edges(series: Singles, start: int, stop: int, level: float, move: float) -> tuple[int, int]:
    """Among these rows, the run that has most clearly gone some way of the move."""
    start = max(start, 0)
    sums = np.cumsum(np.append(0, ((series[start:stop] - level) / move).clip(-1, 1) - _FOOT))
    end = max(int((sums - np.minimum.accumulate(sums)).argmax()), 1)
    return start + int(sums[:end].argmin()), start + end
