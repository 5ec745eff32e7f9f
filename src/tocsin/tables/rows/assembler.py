"""Single readings -> rows, for files and live sources alike. Times are microseconds since 1970."""

import base64
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from tocsin.support.arrays import Floats, Integers
from tocsin.tables.cells.states import is_word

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


_TYPES = ("<i8",) * 4 + ("<f8",) * 2 + ("<i8", "<i8", "<f8")  # of those, and then of the signals


def _no_cells() -> _Cells:
    return _Cells._make(np.empty(0, kind) for kind in _TYPES[:6])


class Assembler:
    """Makes the rows of one stream. They do not depend on how readings are cut into calls.

    A cell is the mean of a signal's readings from the row's time up to the next row's. Without
    any, it is the signal's latest reading until that is stale, and else NaN. Of words, which
    have no mean, it is the latest.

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
        self._cells = _no_cells()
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
    def closed(self) -> int:
        """When the first row that is still open begins."""
        return _NEVER if self._next == _NEVER else self._next * self._step

    @property
    def stands_until(self) -> int:
        """The time up to which every signal's value is known without a further reading."""
        if len(self._cells.row) or not self._stale.all() or np.isnan(self._standing).all():
            return self.end
        return max(int((self._since + self._stale)[~np.isnan(self._standing)].min()), self.end)

    def has_rows_by(self, until: int) -> bool:
        """False if `take` would give none. It is far quicker."""
        return self.has_begun and until // self._step > self._next

    def arrange(self, step: int | None, places: Integers, stale: Integers) -> None:
        """Go on with another step and other signals. `places` has where each was, or -1."""
        closed, anchor = self.closed, self._anchor * self._step
        self._is_even, self._step = step is not None, step or 1
        if self._next != _NEVER:
            self._next, self._anchor = -(-closed // self._step), anchor // self._step
        new = np.full(len(self._stale) + 1, -1)
        new[places] = np.arange(len(places))
        self._stale = stale
        self._standing = np.append(self._standing, np.nan)[places]
        self._since = np.append(self._since, _NEVER)[places]
        rows = np.maximum(self._cells.tick // self._step, self._next)
        cells = self._cells._replace(row=rows, signal=new[self._cells.signal])
        self._cells = _no_cells()
        self._merge(_Cells._make(part[cells.signal >= 0] for part in cells))

    def rewind(self) -> None:
        """Take readings of any time again. Values go on standing, and open rows are dropped."""
        self._cells = _no_cells()
        self._next = self._anchor = self.latest = _NEVER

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

    def assume(self, values: Mapping[int, float]) -> None:
        """Let values of unknown age stand from now on, such as those that a broker had kept."""
        signals = np.array([signal for signal in values if self._stale[signal]], np.int64)
        lasts = np.array([values[signal] for signal in signals.tolist()], np.float64)
        if not self.has_begun or self.latest < self.closed:
            self._standing[signals], self._since[signals] = lasts, self.closed
            return
        ticks, zeros = np.full(len(signals), self.latest), np.zeros(len(signals))
        self._merge(_Cells(ticks // self._step, signals, 0 * signals, ticks, zeros, lasts))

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
            counts = np.where(np.isfinite(cells.total) & (cells.present > 0), cells.present, np.nan)
            values[places, cells.signal] = np.where(
                is_word(cells.last), cells.last, cells.total / counts
            )
            self._hold(rows * self._step, values, places, cells)
            self._next = int(rows[-1]) + 1
            self._anchor = int(cells.row[-1]) if count else self._anchor
        return rows * self._step, values

    def state(self) -> dict[str, Any]:
        """As JSON. It holds at most OPEN_ROWS rows, once all that are due were taken."""
        arrays = zip([*self._cells, self._stale, self._since, self._standing], _TYPES, strict=True)
        return {
            "step": self._step if self._is_even else None,
            "marks": [self._next, self._anchor, self.latest],
            "arrays": [base64.b64encode(a.astype(kind).tobytes()).decode() for a, kind in arrays],
        }

    @classmethod
    def restored(cls, state: dict[str, Any], width: int) -> Self:
        """Raises ValueError if `state` is not one of so many signals."""
        arrays = zip(state["arrays"], _TYPES, strict=True)
        *parts, stale, since, standing = (
            np.frombuffer(base64.b64decode(text), kind).copy() for text, kind in arrays
        )
        cells = _Cells(*parts)
        is_whole = len(set(map(len, cells))) == 1 and {*map(len, (stale, since, standing))} == {
            width
        }
        if not is_whole or ((cells.signal < 0) | (cells.signal >= width)).any():
            raise ValueError("the open rows do not fit the signals")
        new = cls(state["step"] and int(state["step"]), stale)
        new._cells, new._since, new._standing = cells, since, standing
        new._next, new._anchor, new.latest = map(int, state["marks"])
        return new

    def _merge(self, new: _Cells) -> None:
        if not len(new.row):
            return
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
