"""The latest rows of a stream, for a refit to learn from."""

from datetime import datetime

import numpy as np

from tocsin.detection.scoring import Batch
from tocsin.formats.json_records import iso
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Event
from tocsin.learning.settings import WINDOW_ROWS
from tocsin.support.arrays import Flags, Floats, Singles
from tocsin.support.stretches import Stretch, Stretches, is_kept
from tocsin.support.times import NO_TIME

_LATEST = 128


class Window:
    """A ring of fixed size that reaches `horizon` rows back."""

    def __init__(self, horizon: int, columns: int) -> None:
        self.capacity = min(horizon, WINDOW_ROWS)  # a longer one is covered by pieces from all over
        self.share = self.capacity / horizon  # of the stream's rows that are kept
        self._rows = np.empty((self.capacity, columns))
        self._times = np.zeros(self.capacity, np.int64)  # in microseconds
        self._numbers = np.zeros(self.capacity, np.int64)
        self._usable = np.zeros(self.capacity, bool)
        self._follows = np.zeros(self.capacity, bool)  # no break in time since the row before
        self._p_values = np.full(self.capacity, np.nan, np.float32)  # by today's baseline, or NaN
        self._stored = 0

    def add(
        self, first_row: int, stretch: Stretch, p_values: Floats, usable: Flags, follows: bool
    ) -> None:
        rows = stretch.values
        numbers = np.arange(first_row, first_row + len(rows))
        places = np.flatnonzero(is_kept(numbers, self.share) & ~np.isnan(rows).all(axis=1))
        slots = (self._stored + np.arange(len(places))) % self.capacity
        self._stored += len(places)
        places, slots = places[-self.capacity :], slots[-self.capacity :]
        self._rows[slots], self._numbers[slots] = rows[places], numbers[places]
        self._times[slots] = NO_TIME if stretch.times is None else stretch.times[places]
        self._usable[slots], self._follows[slots] = usable[places], follows | (places > 0)
        self._p_values[slots] = p_values[places]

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
            "window/p_values": self._p_values,
            "window/rows": self._rows[:stored],
        }

    def restart_from(self, start: int, stop: int) -> None:
        """Take these rows as normal, and no others."""
        numbers = self._numbers[: self._stored]
        self._usable[: self._stored] = (numbers >= start) & (numbers < stop)

    def renew(self, shift: Floats) -> None:
        """Rows are from now on lower by `shift`, or judged by another baseline."""
        self._rows[: self._stored] -= shift
        self._p_values[:] = np.nan

    def p_values(self, before: int) -> Singles:
        """Of the normal rows before this one, since the last renewal."""
        return self._p_values[self._usable & (self._numbers < before) & ~np.isnan(self._p_values)]

    def disown(self, start: int, stop: int) -> None:
        """These rows have turned out not to be normal."""
        self._usable &= (self._numbers < start) | (self._numbers >= stop)

    def stretches(self, before: int, since: int | None = None) -> Stretches:
        """The normal rows before this one, oldest first. Or all of them `since` another."""
        slots = np.arange(max(0, self._stored - self.capacity), self._stored) % self.capacity
        usable = self._usable[slots] if since is None else self._numbers[slots] >= since
        slots = slots[usable & (self._numbers[slots] < before)]
        joined = (np.diff(self._numbers[slots]) == 1) & self._follows[slots[1:]]
        rows = Stretch(self._rows[slots], self._times[slots].view("M8[us]"))
        return rows.split(np.flatnonzero(~joined) + 1)


class Latest:
    """The last rows of the open incident, in case it is accepted. Far lighter than a `Window`."""

    def __init__(self, columns: int) -> None:
        self._ring, self._count = np.empty((0, columns)), 0
        self.time: datetime | None = None  # of the last row

    def state(self) -> Fields:
        rows = self._ring[: self._count]
        return {"latest": rows, "latest/count": self._count, "latest/time": iso(self.time)}

    def restore(self, saved: Saved) -> None:
        self._ring = np.empty((_LATEST, self._ring.shape[1]))
        self._count, self.time = saved.count("latest/count"), saved.time("latest/time")
        saved.fill("latest", self._ring[: self._count])

    def add(self, batch: Batch, events: list[Event]) -> None:
        """Take a batch that ends in alarm."""
        rows = values = batch.layers[0]
        for event in events:
            if event.kind == "opened":
                self._ring, self._count = np.empty((_LATEST, rows.shape[1])), 0
                rows = values[event.row - batch.first_row :]
        self._count += len(rows)
        if len(rows) == 1:  # the same, several times as fast
            self._ring[(self._count - 1) % _LATEST] = rows
        else:
            rows = rows[-_LATEST:]
            self._ring[np.arange(self._count - len(rows), self._count) % _LATEST] = rows
        self.time = batch.clock(batch.first_row + len(values) - 1)

    def rows(self) -> Floats:
        """Oldest first."""
        return self._ring[np.arange(max(self._count - _LATEST, 0), self._count) % _LATEST]
