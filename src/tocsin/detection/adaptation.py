"""Following drift (the paper's section 6): refitting, now and then, on the recent normal rows."""

import math

import numpy as np

from tocsin.formats.state import Fields, Saved
from tocsin.kernels.breaks import NO_TIME
from tocsin.learning.baseline import Baseline
from tocsin.learning.learner import Learner
from tocsin.learning.settings import FEWEST_ROWS
from tocsin.support.arrays import Flags
from tocsin.support.stretches import (
    Stretch,
    Stretches,
    borders_of,
    is_kept,
    length,
    times_of,
    values_of,
)

_CAPACITY = 4000  # rows; a longer horizon is covered by pieces from all over it
_SHORTEST_HORIZON = 500  # fewer rows could not vouch for any useful period
_KNOWN = 250  # values of each column that outlast its absence
_REFITS = 6  # in the time that the window takes to fill


def horizon(adapt: int) -> int:
    """How many rows back the baseline reaches."""
    return max(2 * adapt, _SHORTEST_HORIZON)


def recent_part(stretches: Stretches, adapt: int) -> Stretches:
    """What a window needs of the normal data to start from."""
    window = Window(adapt, stretches[0].values.shape[1])
    window.fill(stretches)
    return window.stretches()


class Window:
    """The latest rows of a stream, in a ring of fixed size."""

    def __init__(self, adapt: int, columns: int) -> None:
        capacity = min(horizon(adapt), _CAPACITY)
        self.share = capacity / horizon(adapt)  # of the stream's rows that are kept
        self._rows = np.empty((capacity, columns))
        self._times = np.zeros(capacity, np.int64)  # in microseconds
        self._numbers = np.zeros(capacity, np.int64)
        self._usable = np.zeros(capacity, bool)
        self._follows = np.zeros(capacity, bool)  # no break in time since the row before
        self._stored = 0

    def fill(self, stretches: Stretches, whole: bool = False) -> None:
        """Take normal data as the stream's past; all of it, if `whole`."""
        number = -sum(len(stretch) + 1 for stretch in stretches)
        for stretch in stretches:
            self.add(number, stretch, np.ones(len(stretch), bool), follows=False, whole=whole)
            number += len(stretch) + 1

    def add(
        self, first_row: int, stretch: Stretch, usable: Flags, follows: bool, whole: bool = False
    ) -> None:
        rows = stretch.values
        numbers = np.arange(first_row, first_row + len(rows))
        kept = is_kept(numbers, 1 if whole else self.share)
        places = np.flatnonzero(kept & ~np.isnan(rows).all(axis=1))
        slots = (self._stored + np.arange(len(places))) % len(self._rows)
        self._stored += len(places)
        places, slots = places[-len(self._rows) :], slots[-len(self._rows) :]
        self._rows[slots], self._numbers[slots] = rows[places], numbers[places]
        self._times[slots] = NO_TIME if stretch.times is None else stretch.times[places]
        self._usable[slots], self._follows[slots] = usable[places], follows | (places > 0)

    def state(self) -> Fields:
        return self._arrays(self._stored) | {"window/stored": self._stored}

    def restore(self, saved: Saved) -> None:
        self._stored = saved.count("window/stored")
        for name, array in self._arrays(self._stored).items():
            saved.fill(name, array)

    def _arrays(self, stored: int) -> Fields:
        return {
            "window/numbers": self._numbers,
            "window/times": self._times,
            "window/usable": self._usable,
            "window/follows": self._follows,
            "window/rows": self._rows[:stored],
        }

    def restart_from(self, row: int) -> None:
        """Take the rows since this one as normal, and forget the earlier ones."""
        self._usable[: self._stored] = self._numbers[: self._stored] >= row

    def stretches(self) -> Stretches:
        slots = np.arange(max(0, self._stored - len(self._rows)), self._stored) % len(self._rows)
        slots = slots[self._usable[slots]]
        joined = (np.diff(self._numbers[slots]) == 1) & self._follows[slots[1:]]
        rows = Stretch(self._rows[slots], self._times[slots].view("M8[us]"))
        return rows.split(np.flatnonzero(~joined) + 1)


class Adapter:
    """Says when one stream's baseline is due for a refit, and makes it."""

    def __init__(self, learner: Learner, adapt: int, past: Stretches, first_row: int) -> None:
        self._learner, self.adapt = learner, adapt
        columns = past[0].values.shape[1]
        self.window = Window(adapt, columns)
        self.window.fill(past, whole=True)
        self._known = np.resize(values_of(past)[-_KNOWN:], (_KNOWN, columns))
        self.due = first_row + self._wait(length(past))  # the first row after a refit

    def state(self) -> Fields:
        return {"due": self.due, "known": self._known} | self.window.state()

    def restore(self, saved: Saved) -> None:
        self.due = saved.count("due")
        saved.fill("known", self._known)
        self.window.restore(saved)

    def refit(self, row: int, baseline: Baseline) -> Baseline:
        """The baseline for the rows from this one on: the old one, if too few rows are normal."""
        stretches = self.window.stretches()
        count = length(stretches)
        self.due = row + self._wait(count)
        if count < max(FEWEST_ROWS, 2 * self._learner.settings.k):
            return baseline
        return self._learner.learn(self._with_absent_columns(stretches))[0]

    def _with_absent_columns(self, stretches: Stretches) -> Stretches:
        """A sensor that is away keeps its last known values, or it could come back at any."""
        rows = values_of(stretches)
        latest = np.resize(rows[-_KNOWN:], self._known.shape)
        present = np.isnan(latest).mean(axis=0) < 0.5
        self._known[:, present] = latest[:, present]
        absent = (~np.isnan(rows)).sum(axis=0) < min(FEWEST_ROWS, len(rows) / 2)
        rows[:, absent] = np.resize(self._known, rows.shape)[:, absent]
        return Stretch(rows, times_of(stretches)).split(borders_of(stretches))

    def _wait(self, count: int) -> int:
        span = count / self.window.share
        return max(FEWEST_ROWS, math.ceil(min(span, horizon(self.adapt)) / _REFITS))
