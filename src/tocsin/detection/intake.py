"""One stream's rows on their way to the scorer: cut at gaps and stops, prepared, and adjusted."""

from collections.abc import Iterable, Iterator
from copy import copy, deepcopy
from functools import partial
from typing import NamedTuple

import numpy as np

from tocsin.detection.pacing import News, Pacing
from tocsin.detection.remarks import Remarks
from tocsin.detection.unit import Unit
from tocsin.expectation.expectation import Adjusted, Expectation
from tocsin.expectation.history import History
from tocsin.formats.state import Fields, Saved
from tocsin.learning.conditions import Gate
from tocsin.learning.learned import Learned
from tocsin.support.arrays import Flags, Floats, Integers, Times
from tocsin.support.stretches import Stretch
from tocsin.support.times import NO_TIME, stand_ins

_GUESSED = 5  # rows without a time after one with, whose time follows from the usual step


class Part(NamedTuple):
    """Consecutive rows that are all treated alike."""

    rows: Stretch  # prepared; during a stop they have only their context
    adjusted: Adjusted | None
    learned: Learned  # the model, or its twin for rows without times
    is_fresh: bool  # whether the first row has no past
    ratio: float  # of the stream's step to that of the normal data

    def cut(self, rows: slice) -> "Part":
        adjusted = self.adjusted and Adjusted._make(
            a if a is None else a[rows] for a in self.adjusted
        )
        return self._replace(rows=self.rows[rows], adjusted=adjusted)


class Intake:
    def __init__(self, learned: Learned, unit: str | None = None, row: int = 0) -> None:
        self.unit = Unit(learned, unit, row) if learned.units else None
        self._learned, self._preparation = learned, learned.preparation
        self._memory, self.remarks = self._preparation.start(), Remarks()
        self._gate = Gate(own, learned.settings.settle or 0) if (own := learned.condition) else None
        self._is_plain = learned.condition is None and learned.expectation is None
        lags = (
            own.expectation.lagged for own in (learned, learned.timeless) if own and own.expectation
        )
        self.pacing = Pacing(learned.pace, has_stopwatch=bool(self._gate or any(lags)))
        self._is_on, self._untimed, self._number = True, _GUESSED, learned.length
        self._is_timeless, self._history = False, _history(learned.expectation)

    def copy(self) -> "Intake":
        """One to go back to. Where it can be shallow, it is many times as fast."""
        if not self._is_plain:
            return deepcopy(self)
        twin = copy(self)
        twin._memory, twin.pacing = self._memory.copy(), copy(self.pacing)
        return twin

    def state(self) -> Fields:
        fields: Fields = {"preparation": self._memory} if self._preparation.is_needed else {}
        if gate := self._gate:
            fields |= {"on": self._is_on, "when": gate.memory, "when/since": np.array([gate.since])}
        if self._learned.expectation:
            fields |= {"untimed": self._untimed, "number": self._number}
            fields |= {f"lags/{column}": own for column, own in self._history.memories.items()}
        return fields | self.pacing.state() | (self.unit.state() if self.unit else {})

    def restore(self, saved: Saved, row: int) -> None:
        if self._learned.units:
            self.unit = Unit(self._learned, saved.fields["unit"] and saved.value("unit", str), row)
            self.unit.restore(saved)
        if self._preparation.is_needed:
            saved.fill("preparation", self._memory)
        if gate := self._gate:
            self._is_on = saved.value("on", bool)
            saved.fill("when", gate.memory)
            saved.fill("when/since", since := np.empty(1))
            gate.since = since.item()
        if self._learned.expectation:
            self._untimed, self._number = saved.count("untimed"), saved.count("number")
            self._use("timeless" in saved.fields)
            for column, memory in self._history.memories.items():
                saved.fill(f"lags/{column}", memory)
        self.pacing.restore(saved)

    @property
    def closed_gate(self) -> Gate | None:
        """The gate of `when`, if it left the last row out."""
        return None if self._is_on else self._gate

    def sensed(self, rows: Floats) -> tuple[Floats, Flags | None]:
        """The next rows without impossible values, and which meet `when` if the model has that."""
        rows = self._preparation.validated(rows)
        return rows, self._gate.is_met(rows) if self._gate and len(rows) else None

    def passes(self, times: Times | None) -> bool:
        """Whether a lone valid row goes to the scorer as it is. If so, it has been taken in."""
        return self._is_plain and not self._preparation.is_needed and self.pacing.passes(times)

    def parts(self, rows: Stretch, first_row: int, most: int) -> Iterable[Part]:
        """Of at most so many rows each. All must be taken."""
        if self._preparation.validates:
            rows = Stretch(self._preparation.validated(rows.values), rows.times)
        before, ratio = self.pacing.time, self.pacing.ratio
        if news := self.pacing.advance(rows.times, len(rows.values)):
            self.remarks.note_times(first_row, news)
        elif self._is_plain and 0 < len(rows.values) <= most:  # microseconds count
            if self._preparation.is_needed:
                rows = self._preparation.apply(rows, self._memory)
            return (Part(rows, None, self._learned, False, ratio),)
        return self._cut(rows, first_row, most, news or News({}, {}), before, ratio) if rows else ()

    def _cut(
        self, rows: Stretch, first_row: int, most: int, news: News, before: int, ratio: float
    ) -> Iterator[Part]:
        count, watch, on, ticks = len(rows), self.pacing.stopwatch, None, None
        clock = watch.advance(rows.times, count) if watch else np.empty(0)
        cuts = [*news.breaks, *news.ratios, *range(most, count, most)]
        if self._gate:
            cuts += _changes(on := self._gate.advance(rows.values, clock))
        if self._learned.timeless:
            ticks = self._ticks(rows, before)
            cuts += _changes(ticks == NO_TIME)
        start = 0
        for stop in sorted({*cuts, count} - {0}):
            was_on, self._is_on = self._is_on, on is None or bool(on[start])
            is_fresh = start in news.breaks or (self._is_on and not was_on)
            part = self._prepared(rows[start:stop], start in news.breaks, is_fresh)
            own_ticks = None if ticks is None or ticks[start] == NO_TIME else ticks[start:stop]
            if own_ticks is None and self._learned.timeless and not self._is_timeless:
                self.remarks.untimed = first_row + start
            learned, ratio = self._use(own_ticks is None), news.ratios.get(start, ratio)
            adjusted = self._adjusted(learned, part.values, own_ticks, clock[start:stop])
            if adjusted and adjusted.lower is not None and learned.expectation:
                self.remarks.note_context(first_row + start, part.values, learned.expectation)
            yield Part(part, adjusted, learned, is_fresh, ratio)
            start = stop

    def _prepared(self, rows: Stretch, is_break: bool, is_fresh: bool) -> Stretch:
        """The context is followed through a stop, since what lags behind it still does."""
        context = self._learned.context
        if is_fresh:
            self._memory[:, ~context | is_break] = np.nan
        rows = self._preparation.apply(rows, self._memory)
        return rows if self._is_on else Stretch(np.where(context, rows.values, np.nan), rows.times)

    def _adjusted(
        self, learned: Learned, rows: Floats, ticks: Integers | None, clock: Floats
    ) -> Adjusted | None:
        first, self._number = self._number, self._number + len(rows)
        if not learned.expectation:
            return None
        averages = partial(self._history.averages, rows, clock)
        known = learned.calendar.known(rows, np.arange(first, self._number), ticks, averages)
        if not (unit := self.unit):
            return learned.expectation.apply(known)
        adjusted = learned.expectation.apply(known._replace(unit_levels=unit.levels))
        return unit.refined(rows, adjusted) if unit.is_learning else adjusted

    def _use(self, lacks_times: bool) -> Learned:
        """The model for such rows. Its twin has terms of its own, whose averages start afresh."""
        learned = (lacks_times and self._learned.timeless) or self._learned
        if self._is_timeless != (learned is not self._learned):
            self._is_timeless, self._history = not self._is_timeless, _history(learned.expectation)
        return learned

    def _ticks(self, rows: Stretch, before: int) -> Integers:
        """The rows' times, with a guess for a few that lack one, and else NO_TIME."""
        ticks = np.full(len(rows), NO_TIME) if rows.times is None else rows.times.astype(np.int64)
        if (timed := ticks != NO_TIME).all():
            self._untimed = 0
            return ticks
        assert self._learned.pace is not None
        places = np.arange(len(ticks))
        last = stand_ins(timed)
        ages = places - last + self._untimed * (last < 0)
        self._untimed = min(int(ages[-1]), _GUESSED)
        guesses = np.where(last < 0, before, ticks[last]) + ages * round(
            1e6 * self._learned.pace.step
        )
        return np.where(ages <= _GUESSED, guesses, NO_TIME)


def _history(expectation: Expectation | None) -> History:
    return History(expectation.lagged, len(expectation.centre)) if expectation else History((), 0)


def _changes(flags: Flags) -> list[int]:
    changes: list[int] = (np.flatnonzero(flags[1:] != flags[:-1]) + 1).tolist()
    return changes
