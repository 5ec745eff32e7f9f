"""States, and the operating points that no column marks."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from tocsin.expectation.aims import LEVEL, SPREAD, Aim
from tocsin.expectation.terms import Known, Mode, State
from tocsin.kernels.preparing.modes import likeliest_modes
from tocsin.scores.resolution import grid_steps
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.columns import column_means, sorted_columns
from tocsin.support.stretches import is_kept

_FEWEST_ROWS = 3  # of a state, for it to have values of its own
# A mode has this share of the rows, and so many. What is rarer may well be a fault.
_LEAST_SHARE, _FEWEST_IN_MODE = 0.1, 100
_SAMPLE_ROWS = 5000
# A column parts two modes if their middles are so many times the sum of their median deviations
# apart, and the middle half of the way has few rows for those of the rarer mode.
_APART, _VALLEY = 6.0, 0.1
_RETURNS = 4  # changes of side, for both to have been left and come back to
_LEAST_STAY = 5  # rows on the rarer side at a time. A coarse sensor flickers between its steps.
_OFF_SCHEDULE = 0.25  # of the rarer side's rows, that seasons may get wrong and still explain it


@dataclass(frozen=True)
class Modes:
    """Tells the operating point of a row, from what the other terms leave of it."""

    columns: Annotated[Integers, "telling"]
    centres: Annotated[Floats, "modes telling"]
    scales: Annotated[Floats, "modes telling"]
    shares: Annotated[Floats, "modes"]  # of the normal rows

    @classmethod
    def fit(cls, rest: Floats, labels: Integers) -> Self:
        """From `rest` (rows, columns), and the mode of each row or -1."""
        columns, centres, codes, fitted = _by_code(
            np.where(labels < 0, np.nan, labels), rest, LEVEL
        )
        sizes = abs(rest[:, columns] - fitted)
        scales = np.array([column_means(sizes[labels == code]) for code in codes])
        least = np.maximum(SPREAD.lowest * column_means(sizes), 1e-3 * np.ptp(centres, axis=0))
        shares = np.array([np.mean(labels == code) for code in codes])
        return cls(columns, centres, np.maximum(scales, least), shares)

    def of(self, rest: Floats) -> Integers:
        return likeliest_modes(rest.take(self.columns, axis=1), self.centres, self.scales)


def find_modes(rest: Floats, seasonal: Floats) -> Modes | None:
    """By parting the rows again and again, wherever a column has two levels and little between.

    Both are (rows, columns). Where `seasonal`, the effect of the seasons, tells the levels apart,
    they are left to the seasons, so that the right level at the wrong time is still a fault.
    """
    rows = is_kept(np.arange(len(rest)), min(_SAMPLE_ROWS / len(rest), 1))
    rest, seasonal, steps = rest[rows], seasonal[rows], grid_steps(rest[rows])
    fewest = round(max(_LEAST_SHARE * len(rest), _FEWEST_IN_MODE))
    labels, count, waiting = np.full(len(rest), -1), 0, [np.arange(len(rest))]
    while waiting:
        own = waiting.pop()
        if (sides := _sides(rest[own], seasonal[own], steps, fewest)) is None:
            labels[own], count = count, count + 1
        else:
            waiting += [own[side] for side in sides]
    return modes if count > 1 and len((modes := Modes.fit(rest, labels)).columns) else None


def has_lone_mode(labels: Integers) -> bool:
    """Whether the rows stay in some mode only once or twice. -1 stands for none."""
    labels = labels[labels >= 0]
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    stays = labels[starts[np.diff(starts, append=len(labels)) >= _LEAST_STAY]]
    stays = stays[np.diff(stays, prepend=-1) != 0]
    return bool((np.bincount(stays) <= _RETURNS / 2).any())


def _sides(rows: Floats, seasonal: Floats, steps: Floats, fewest: int) -> list[Flags] | None:
    """The high rows and the low ones, in order of time, by the column that parts them best.

    What a lone column does may be its wandering or its rounding. So another must agree, or the
    rows must stay on each side for a while, and return.
    """
    cuts = []
    for column, ordered in enumerate(sorted_columns(rows)):
        if len(ordered := ordered[~np.isnan(ordered)]) < max(2 * fewest, len(rows) / 2):
            continue
        low, high = np.split(ordered, [_otsu(ordered, fewest)])
        start, end = low[len(low) // 2], high[len(high) // 2]
        middle = (start + end) / 2
        rarer = min(lows := int(np.searchsorted(ordered, middle)), len(ordered) - lows)
        # The levels of a switch or a count have no noise, and lie apart for lack of finer steps.
        noise = sum(map(_median_deviation, (low, high)))
        apart = (end - start) / max(noise, steps[column]) if noise else 0.0
        between = np.sum(abs(ordered - middle) < (end - start) / 4)
        if apart < _APART or rarer < fewest or between > _VALLEY * rarer:
            continue
        sides = [rows[:, column] > middle, rows[:, column] < middle]
        due = seasonal[:, column] > middle
        if np.sum(sides[0] & ~due) + np.sum(sides[1] & due) > _OFF_SCHEDULE * rarer:
            cuts.append((apart, column, rarer, sides))
    for _, _, rarer, (high, low) in sorted(cuts, reverse=True):
        unlike = (
            min(np.sum(high & a) + np.sum(low & b), np.sum(high & b) + np.sum(low & a))
            for *_, (a, b) in cuts
        )
        agreeing = sum(count <= _VALLEY * rarer for count in unlike)  # itself too
        changes = np.count_nonzero(np.diff(high[high | low]))
        if agreeing > 1 or _RETURNS <= changes <= 2 * rarer / _LEAST_STAY:
            return [high, low]
    return None


def _median_deviation(ordered: Floats) -> float:
    return float(np.median(abs(ordered - ordered[len(ordered) // 2])))


def _otsu(ordered: Floats, fewest: int) -> int:
    """Where to cut ascending values for the least variance within the parts."""
    sums, sizes = np.cumsum(ordered - ordered.mean())[:-1], np.arange(1, len(ordered))
    between = sums**2 / (sizes * sizes[::-1])
    return fewest + int(between[fewest - 1 : len(ordered) - fewest].argmax())


def fit_state(known: Known, column: int, target: Floats, aim: Aim) -> tuple[State, Floats]:
    """The term for `target` (rows, columns), and its values (rows, shaped) there."""
    used, table, codes, fitted = _by_code(known.values[:, column], target, aim)
    return State(used, table, column, codes), fitted


def fit_mode(known: Known, count: int, target: Floats, aim: Aim) -> tuple[Mode, Floats]:
    """The same for so many modes."""
    assert known.modes is not None
    used, seen, codes, fitted = _by_code(
        np.where(known.modes < 0, np.nan, known.modes), target, aim
    )
    table = np.full((count, len(used)), aim.neutral)
    table[codes.astype(int)] = seen
    return Mode(used, table), fitted


def _by_code(values: Floats, target: Floats, aim: Aim) -> tuple[Integers, Floats, Floats, Floats]:
    """The columns that gain by a value for each code, their table, the codes, and the fit.

    Nothing is held out, since a rare state may lie in one block alone.
    """
    codes = np.unique(values[~np.isnan(values)])
    table = np.full((len(codes), target.shape[1]), aim.neutral)
    fitted = np.full(target.shape, np.nan)
    for typical, code in zip(table, codes, strict=True):
        if (own := values == code).sum() >= _FEWEST_ROWS:
            typical[:] = np.nan_to_num(aim.typical(target[own]), nan=aim.neutral)
        fitted[own] = typical
    gain = aim.gain(np.where(np.isnan(fitted), np.nan, target), fitted)
    used = np.flatnonzero(gain > aim.least_gain + len(codes) / len(values))
    return used, np.ascontiguousarray(table[:, used]), codes, fitted[:, used]
