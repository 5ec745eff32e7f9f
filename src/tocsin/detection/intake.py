"""One stream's rows on their way to the scorer: cut at gaps and stops, prepared, and adjusted."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tocsin.detection.remarks import Remarks
from tocsin.expectation.expectation import Adjusted
from tocsin.expectation.local_time import local_ticks
from tocsin.expectation.terms import Known
from tocsin.formats.state import Fields, Saved
from tocsin.kernels.breaks import NO_TIME
from tocsin.learning.learned import Learned
from tocsin.support.arrays import Flags, Floats, Integers, Times
from tocsin.support.stretches import Stretch

_GUESSED = 5  # rows without a time after one with, whose time follows from the usual step


class Part(NamedTuple):
    """Consecutive rows that are all treated alike."""

    rows: Stretch  # prepared; empty ones during a stop
    adjusted: Adjusted | None
    learned: Learned  # the model, or its twin for rows without times
    is_fresh: bool  # whether the first row has no past

    def normal_range(self) -> Floats:
        """(2, rows, columns), where it moves with what is known, and else NaN."""
        expectation = self.learned.expectation
        if self.adjusted is None or expectation is None:
            return np.full((2, *self.rows.values.shape), np.nan)
        centre, ends = expectation.centre, expectation.band[:, None]
        moved = centre + self.adjusted.levels + self.adjusted.spreads * (ends - centre)
        return np.where(expectation.shaped, moved, np.nan)

    def cut(self, rows: slice) -> "Part":
        adjusted = self.adjusted and Adjusted._make(
            a if a is None else a[rows] for a in self.adjusted
        )
        return self._replace(rows=self.rows[rows], adjusted=adjusted)


class Intake:
    def __init__(self, learned: Learned, skipped: int = 0) -> None:
        """`skipped` rows of the stream came before the first that it gets."""
        self._learned, self._preparation = learned, learned.preparation
        self.memory, self.remarks = self._preparation.start(), Remarks()
        self._time = NO_TIME  # the last one, in microseconds
        self._is_plain = learned.condition is None and learned.expectation is None
        self._is_on, self._untimed, self._number = True, _GUESSED, learned.length + skipped

    def state(self) -> Fields:
        fields: Fields = {"preparation": self.memory} if self._preparation.is_needed else {}
        if self._learned.condition:
            fields["on"] = self._is_on
        if self._learned.expectation:
            fields |= {"untimed": self._untimed, "number": self._number}
        return fields | {"time": None if self._time == NO_TIME else self._time}

    def restore(self, saved: Saved) -> None:
        if self._preparation.is_needed:
            saved.fill("preparation", self.memory)
        if self._learned.condition:
            self._is_on = saved.value("on", bool)
        if self._learned.expectation:
            self._untimed, self._number = saved.count("untimed"), saved.count("number")
        if saved.fields["time"] is not None:
            self._time = int(np.int64(saved.value("time", int)))  # refuses one out of range

    def running(self, rows: Floats) -> Flags | None:
        """Which of the next rows meet `when`, if the model has that."""
        condition = self._learned.condition
        return condition.holds(rows, self._is_on) if condition and len(rows) else None

    def passes(self, times: Times | None) -> bool:
        """Whether a lone row goes to the scorer as it is. If so, it has been taken in."""
        if not self._is_plain or self._preparation.is_needed:
            return False
        if times is not None and (pace := self._learned.pace):
            breaks, last = pace.breaks(times, self._time)
            if breaks:
                return False
            self._time = last
        return True

    def parts(self, rows: Stretch, first_row: int, most: int) -> Iterable[Part]:
        """Of at most so many rows each. All must be taken."""
        learned, before = self._learned, self._time
        breaks: list[int] = []
        if rows.times is not None and learned.pace is not None:
            breaks, self._time = learned.pace.breaks(rows.times, before)
            if breaks:
                self.remarks.note_gaps(first_row, learned.pace.gaps(rows.times, before, breaks))
        if self._is_plain and not breaks and 0 < len(rows.values) <= most:  # microseconds count
            if self._preparation.is_needed:
                rows = self._preparation.apply(rows, self.memory)
            return (Part(rows, None, learned, False),)
        return self._cut(rows, first_row, most, breaks, before)

    def _cut(
        self, rows: Stretch, first_row: int, most: int, breaks: list[int], before: int
    ) -> Iterator[Part]:
        learned, count, was_on, ticks = self._learned, len(rows), self._is_on, None
        cuts = [*breaks, *range(most, count, most)]
        if (on := self.running(rows.values)) is not None:
            self._is_on = bool(on[-1])
            breaks += np.flatnonzero(on & ~np.append(was_on, on[:-1])).tolist()
            cuts += _changes(on)
        if learned.timeless and count:
            ticks = self._ticks(rows, before)
            cuts += _changes(ticks == NO_TIME)
        start = 0
        for stop in sorted({*cuts, count} - {0}):
            part = rows if stop - start == count else rows[start:stop]
            own_ticks = None if ticks is None or ticks[start] == NO_TIME else ticks[start:stop]
            is_on = on is None or bool(on[start])
            yield self._part(part, first_row + start, own_ticks, start in breaks, is_on)
            start = stop

    def _part(
        self, rows: Stretch, row: int, ticks: Integers | None, is_fresh: bool, is_on: bool
    ) -> Part:
        learned = self._learned.timeless if ticks is None else None
        learned, adjusted = learned or self._learned, None
        if is_fresh:
            self.memory = self._preparation.start()
        if not is_on:
            rows = Stretch(np.full(rows.values.shape, np.nan), rows.times)
        rows = self._preparation.apply(rows, self.memory)
        if learned.expectation:
            numbers = np.arange(self._number, self._number + len(rows))
            ticks = None if ticks is None else local_ticks(ticks, learned.settings.timezone)
            adjusted = learned.expectation.apply(Known(rows.values, numbers, ticks))
            if adjusted.loose is not None:
                self.remarks.note_context(row, rows.values, learned.expectation.contexts)
        self._number += len(rows.values)
        return Part(rows, adjusted, learned, is_fresh)

    def _ticks(self, rows: Stretch, before: int) -> Integers:
        """The rows' times, with a guess for a few that lack one, and else NO_TIME."""
        ticks = np.full(len(rows), NO_TIME) if rows.times is None else rows.times.astype(np.int64)
        if (timed := ticks != NO_TIME).all():
            self._untimed = 0
            return ticks
        assert self._learned.pace is not None
        places = np.arange(len(ticks))
        last = np.maximum.accumulate(np.where(timed, places, -1))
        ages = places - last + self._untimed * (last < 0)
        self._untimed = min(int(ages[-1]), _GUESSED)
        guesses = np.where(last < 0, before, ticks[last]) + ages * round(
            1e6 * self._learned.pace.step
        )
        return np.where(ages <= _GUESSED, guesses, NO_TIME)


def _changes(flags: Flags) -> list[int]:
    changes: list[int] = (np.flatnonzero(flags[1:] != flags[:-1]) + 1).tolist()
    return changes
