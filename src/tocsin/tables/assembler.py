"""Single readings -> rows, for files and live sources alike. Times are microseconds since 1970."""

import base64
from typing import Any, NamedTuple

import numpy as np

from tocsin.support.arrays import Floats, Integers

LONGEST_GAP = 1000  # rows without a reading that are made; the rest of a gap is a jump in time
LONGEST_REST = 100_000  # further rows, for signals that all stand still
OPEN_ROWS = 1000  # that may wait for late readings
_CELLS_AT_ONCE = 1_000_000
_NEVER = -(2**62)


class _Cells(NamedTuple):
    """The readings of one signal in one open row, merged. Sorted by row, and then by signal."""

    row: Integers
    signal: Integers
    present: Integers  # how many had a value
    tick: Integers  # the time of the latest
    total: Floats
    last: Floats  # the value of the latest, or NaN if it had none


_TYPES = ("<i8", "<i8", "<i8", "<i8", "<f8", "<f8")


class Assembler:
    """Makes the rows of one stream. They do not depend on how readings are cut into calls.

    A cell is the mean of a signal's readings from the row's time up to the next row's. Without
    any, it is the signal's latest reading until that is stale, and else NaN.

    Args:
        step: The span of a row, or None for a row at each time that has a reading.
        stale: Shape (signals,): the age up to which a reading stands, or 0.

    >>> rows = Assembler(10, np.array([0, 15]))
    >>> rows.add(np.array([0, 0, 1, 0]), np.array([1, 2, 3, 21]), np.array([1.0, 2.0, 7.0, 4.0]))
    0
    >>> rows.take(rows.end)[1].tolist()
    [[1.5, 7.0], [nan, 7.0], [4.0, nan]]
    """

    def __init__(self, step: int | None, stale: Integers) -> None:
        self._is_even, self._step, self._stale = step is not None, step or 1, stale
        self._cells = _Cells(*(np.empty(0, kind) for kind in _TYPES))
        self._standing = np.full(len(stale), np.nan)  # the latest value in the rows taken
        self._since = np.full(len(stale), _NEVER)  # its time
        self._next = _NEVER  # the first row that is still open
        self._anchor = _NEVER  # the latest row taken that had a reading
        self.latest = _NEVER  # the time of the latest reading

    @property
    def has_begun(self) -> bool:
        return self.latest != _NEVER

    @property
    def end(self) -> int:
        """When the row of the latest reading ends."""
        return (self.latest // self._step + 1) * self._step

    @property
    def stands_until(self) -> int:
        """The time up to which every signal's value is known without a further reading."""
        if len(self._cells.row) or not self._stale.all() or np.isnan(self._standing).all():
            return self.end
        return max(int((self._since + self._stale)[~np.isnan(self._standing)].min()), self.end)

    def widen(self, stale: Integers) -> None:
        """Take on further signals, after the others."""
        self._stale = np.concatenate([self._stale, stale])
        self._standing = np.concatenate([self._standing, np.full(len(stale), np.nan)])
        self._since = np.concatenate([self._since, np.full(len(stale), _NEVER)])

    def add(self, signals: Integers, ticks: Integers, values: Floats) -> int:
        """Take readings in any order. NaN is a bad one. Returns how many were too late."""
        late = ticks // self._step < self._next
        if count := int(late.sum()):
            # A change that missed its row still holds for those to come.
            for place in np.flatnonzero(late & (self._stale[signals] > 0)).tolist():
                if ticks[place] >= self._since[signal := signals[place]]:
                    self._standing[signal], self._since[signal] = values[place], ticks[place]
            signals, ticks, values = signals[~late], ticks[~late], values[~late]
        if len(ticks):
            if not self.has_begun:
                self._since[~np.isnan(self._standing)] = ticks.min()
            self.latest = max(self.latest, int(ticks.max()))
            present = ~np.isnan(values)
            totals = np.where(present, values, 0)
            self._merge(_Cells(ticks // self._step, signals, 1 * present, ticks, totals, values))
        return count

    def assume(self, signal: int, value: float) -> None:
        """Let a value of unknown age stand from now on, such as one that a server had kept."""
        if not self.has_begun:
            self._standing[signal] = value
            return
        tick = max(self.latest, self._next * self._step)
        cell = (tick // self._step, signal, 0, tick, 0.0, value)
        self._merge(_Cells(*(np.array([part]) for part in cell)))

    def take(self, until: int) -> tuple[Integers, Floats]:
        """The times and values (rows, signals) of the next rows that end by `until`.

        These are closed. There may be more: call again until none comes.
        """
        rows = self._due(until // self._step)
        values = np.full((len(rows), len(self._stale)), np.nan)
        if len(rows):
            count = np.searchsorted(self._cells.row, rows[-1], "right")
            cells = _Cells._make(part[:count] for part in self._cells)
            self._cells = _Cells._make(part[count:].copy() for part in self._cells)
            places = np.searchsorted(rows, cells.row)
            values[places, cells.signal] = cells.total / np.where(
                cells.present, cells.present, np.nan
            )
            self._hold(rows * self._step, values, places, cells)
            self._next = int(rows[-1]) + 1
            self._anchor = int(cells.row[-1]) if count else self._anchor
        return rows * self._step, values

    def state(self) -> dict[str, Any]:
        """As JSON. It holds at most OPEN_ROWS rows, once all that are due were taken."""
        arrays = zip(
            [*self._cells, self._since, self._standing], [*_TYPES, "<i8", "<f8"], strict=True
        )
        return {
            "marks": [self._next, self._anchor, self.latest],
            "arrays": [base64.b64encode(a.astype(kind).tobytes()).decode() for a, kind in arrays],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Raises ValueError if `state` is not one of these signals."""
        arrays = zip(state["arrays"], [*_TYPES, "<i8", "<f8"], strict=True)
        *parts, since, standing = (np.frombuffer(base64.b64decode(a), t).copy() for a, t in arrays)
        cells, width = _Cells(*parts), len(self._stale)
        is_whole = len(set(map(len, cells))) == 1 and len(since) == len(standing) == width
        if not is_whole or ((cells.signal < 0) | (cells.signal >= width)).any():
            raise ValueError("the open rows do not fit the signals")
        self._cells, self._since, self._standing = cells, since, standing
        self._next, self._anchor, self.latest = map(int, state["marks"])

    def _merge(self, new: _Cells) -> None:
        cells = _Cells._make(map(np.concatenate, zip(self._cells, new, strict=True)))
        order = np.lexsort((cells.tick, cells.signal, cells.row))
        row, signal = cells.row[order], cells.signal[order]
        is_last = np.append((row[1:] != row[:-1]) | (signal[1:] != signal[:-1]), True)
        group = np.empty(len(order), np.int64)
        group[order] = np.cumsum(is_last) - is_last
        last = order[is_last]
        # bincount adds in the order of arrival, so the sums round alike however calls are cut.
        present, total = (np.bincount(group, part) for part in (cells.present, cells.total))
        self._cells = _Cells(
            row[is_last],
            signal[is_last],
            present.astype(np.int64),
            cells.tick[last],
            np.asarray(total, np.float64),
            cells.last[last],
        )

    def _due(self, end: int) -> Integers:
        """The rows before `end`: those with readings, each followed by a limited run without."""
        row = self._cells.row
        occupied = np.concatenate([row[:1], row[1:][row[1:] != row[:-1]]])
        if len(occupied) > OPEN_ROWS:
            end = max(end, int(occupied[-OPEN_ROWS]))
        if end <= self._next or not len(self._stale):
            return row[:0]
        rest = min(int(self._stale.min()) // self._step, LONGEST_REST)
        run = 1 + (LONGEST_GAP + rest) * self._is_even
        anchors = np.concatenate([[self._anchor], occupied[occupied < end]])
        starts = np.maximum(anchors, self._next)
        stops = np.minimum(np.append(anchors[1:], end), anchors + run)
        lengths = np.maximum(stops - starts, 0)
        lengths[0] *= self._anchor != _NEVER
        ends = np.cumsum(lengths)
        index = np.arange(min(int(ends[-1]), _CELLS_AT_ONCE // len(self._stale) + 1))
        return np.asarray(index + (stops - ends)[np.searchsorted(ends, index, "right")])

    def _hold(self, times: Integers, values: Floats, places: Integers, cells: _Cells) -> None:
        """Fill the empty cells of `values` with the readings that still stand."""
        held = np.flatnonzero(self._stale)
        if not len(held):
            return
        own = np.flatnonzero(self._stale[cells.signal])
        ticks = np.concatenate([self._since[held], cells.tick[own]])
        lasts = np.concatenate([self._standing[held], cells.last[own]])
        latest = np.tile(np.arange(len(held)), (len(times), 1))  # as places in those two
        latest[places[own], np.searchsorted(held, cells.signal[own])] = np.arange(
            len(held), len(ticks)
        )
        np.maximum.accumulate(latest, out=latest)
        stands = np.isnan(values[:, held]) & (times[:, None] - ticks[latest] <= self._stale[held])
        values[:, held] = np.where(stands, lasts[latest], values[:, held])
        self._standing[held], self._since[held] = lasts[latest[-1]], ticks[latest[-1]]
