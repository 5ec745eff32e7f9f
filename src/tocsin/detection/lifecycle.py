"""The life of one stream's incidents: they open, are blamed, and close or give way to the next.

kernels/alarms/alarm.py decides when. This adds the onsets, the times, the blame and the kind.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, Self

import numpy as np

from tocsin.detection.blame import Tally
from tocsin.detection.course import Course
from tocsin.detection.kinds import Kinds
from tocsin.detection.rebase import Rebase
from tocsin.detection.scoring import Batch, Scored
from tocsin.formats.json_records import iso
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Event, Incident
from tocsin.kernels.alarms.alarm import (
    ALARM,
    CLOSED,
    CONFIRMED,
    DROPPED,
    FOUND,
    OPENED,
    QUIET,
    SETTLING,
    SUPERSEDED,
    Rule,
    follow,
    threshold_backoff,
)
from tocsin.kernels.alarms.persistence import NO_WAIT, WAIT
from tocsin.kernels.alarms.signals import LEVEL
from tocsin.kernels.compiling import bind
from tocsin.kernels.figures import TAUGHT
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.learning.lessons import fault_like
from tocsin.support.arrays import Floats, Records

_TOLERATED = 1.25  # incidents in a period that never raise the threshold
_AMOUNTS, _ROWS = ("level", "peak", "shown", "extent"), ("rise", "opened")
_AT_REST = np.zeros(1, ALARM)
_AT_REST[list(_ROWS)] = -1


@dataclass(slots=True)
class _Mark:
    """A row that may be yet to come, and its time once it has."""

    row: int = -1
    time: datetime | None = None

    @classmethod
    def restored(cls, saved: Saved, name: str, next_row: int) -> Self:
        return cls(saved.earlier_row(name, next_row + 1), saved.time(f"{name}_time"))

    def state(self, name: str) -> Fields:
        return {name: self.row, f"{name}_time": iso(self.time)}

    def move(self, row: int, batch: Batch) -> None:
        if row != self.row:
            self.row, self.time = row, None
        if 0 <= row - batch.first_row < batch.layers.shape[1]:
            self.time = batch.clock(row)


class Alarm:
    def __init__(self, learned: Learned, first_row: int, rebase: Rebase, kinds: Kinds) -> None:
        self._pace, self._tally = learned.pace, Tally(learned, rebase)
        self._course, self._kinds, self._learned = Course(learned, rebase), kinds, learned
        period = learned.baseline.calibration.backoff_period or 0
        # A weak change that lasts would close and open again and again, unless a raised threshold
        # also needs a larger fall. But rows in alarm are kept from a refit, which would cure it.
        self._backoff = int(min(period / _TOLERATED, 2**50)), not learned.settings.adapt
        self._machine, self._wait = np.zeros(1, ALARM), np.zeros(1, WAIT)
        self._means = np.zeros(len(learned.columns))  # as in kernels/alarms/alarm.py
        self._least_duration = learned.settings.least_duration or 0
        self._is_waiting = False  # for a first change to last, as of the last outcome
        self._restart(first_row)
        self.set_ratio(1.0)
        self._closed = first_row - 1  # no onset lies at or before this row
        self._onset, self._ended = _Mark(), _Mark()
        self._opened_time: datetime | None = None
        self.began = -1  # the onset of the chain's first incident that is not taken as normal

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lone": None}  # or a copy would work on this one's machine

    @property
    def is_open(self) -> bool:
        return self._opened >= 0

    @property
    def threshold_backoff(self) -> float:
        return threshold_backoff(self._row("cleared") - self._row("row"), self._backoff[0])

    @property
    def is_rising(self) -> bool:
        """Whether the rows since the onset are suspect, in alarm or not."""
        return self.in_alarm or self._row("rise") >= 0

    @property
    def onset(self) -> int:
        return self._onset.row

    def set_ratio(self, ratio: float) -> None:
        """Rows now come at so many times the step of the normal data."""
        self._ratio, self._least_rows = ratio, min(math.ceil(self._least_duration / ratio), 2**50)
        self._lone: tuple[Scored, Callable[[], int]] | None = None

    def state(self) -> Fields:
        fields = dict(zip(ALARM.names or (), self._machine.item(), strict=True))
        fields |= {"closed": self._closed}
        if self._wait["since"] >= 0:
            fields |= {"wait": [*self._wait.item()]}
        if self.is_rising:  # or else they are left from an earlier rise
            fields |= self._onset.state("onset") | self._tally.state()
        if self.in_alarm or self._is_waiting:
            fields |= self._course.state()
        if self.in_alarm:
            fields |= {"began": self.began, "opened_time": iso(self._opened_time)}
            fields |= self._ended.state("ended") | {"means": self._means}
        return fields

    def restore(self, saved: Saved, next_row: int) -> None:
        machine = self._machine[0]
        for name in _AMOUNTS:
            machine[name] = saved.amount(name)
        for name in _ROWS:
            machine[name] = saved.earlier_row(name, next_row)
        for name in ("in_alarm", "is_confirmed"):
            machine[name] = saved.value(name, bool)
        for name in ("cleared", "ended", "spread", "lead", "grown"):
            machine[name] = saved.count(name)
        if machine["lead"] >= len(self._means):
            raise ValueError("the lead is out of range")
        machine["row"] = next_row
        self.in_alarm, self._opened = saved.fields["in_alarm"], self._row("opened")
        if self.is_open and not self.in_alarm:
            raise ValueError("the incident and the alarm disagree")
        self._closed = saved.earlier_row("closed", next_row)
        if "wait" in saved.fields:
            since, column, *_ = wait = tuple(saved.value("wait", list))
            width = len(self._means)
            if not (0 <= since < next_row and 0 <= column < width and self._least_duration):
                raise ValueError("the wait is out of range")
            self._wait[0], self._is_waiting = wait, not self.in_alarm
        if self.is_rising:
            self._onset = _Mark.restored(saved, "onset", next_row)
            self._tally.restore(saved)
            self._course.restore(saved)
        if self.in_alarm:
            self._ended = _Mark.restored(saved, "ended", next_row)
            self.began = saved.earlier_row("began", next_row)
            if "means" in saved.fields:
                saved.fill("means", self._means)
            self._opened_time = saved.time("opened_time")

    def step(self, baseline: Baseline, scored: Scored) -> int:
        """Begin on a lone row, and give the outcome for `advance`, which a quiet row can skip."""
        if self._lone is None or self._lone[0] is not scored:
            arrays = *self._memory, scored.signals, scored.sizes, scored.figures
            self._lone = scored, bind(follow, self._rule(baseline), *arrays, 0)
        return self._lone[1]()

    def advance(self, baseline: Baseline, batch: Batch, outcome: int | None = None) -> list[Event]:
        """Fill in the figures that follow from the evidence, and return the events among them."""
        start, events, (_, figures, signals, sizes) = 0, [], batch.scored
        while start < len(signals):
            if outcome is None:
                outcome = follow(
                    self._rule(baseline), *self._memory, signals, sizes, figures, start
                )
            stop = self._row("row") - batch.first_row
            if outcome != QUIET:
                self._gather(baseline, batch, start, stop - 1, outcome)
            if outcome >= OPENED:
                events.append(self._event(baseline, batch, stop - 1, outcome))
            start, outcome = stop, None
        return events

    def accept(self, baseline: Baseline, row: int, time: datetime | None) -> Event:
        """Close the open incident as the new normal, and start again from zero."""
        event = self._close(baseline, row, time, accepted=True)
        self._restart(row + 1)
        return event

    def accept_earlier(self) -> None:
        """Go on with the open incident, now that those before it in the chain are normal."""
        self.began = self.onset

    def incident(self, baseline: Baseline, is_over: bool = False) -> Incident:
        """The open incident, as it stands."""
        blamed = self._tally.contributions(baseline)
        columns = self._course.described(blamed, self.onset, self._opened + SETTLING, is_over)
        signature, name = self._course.signature(columns), None
        if lessons := self._learned.lessons:  # a fault may come in steps, or on top of another
            name = fault_like(self._course.signature(columns, of_chain=True), lessons)
            name = name or fault_like(signature, lessons)
        return Incident(
            self.onset,
            self._opened,
            None,
            columns,
            onset_time=self._onset.time,
            opened_time=self._opened_time,
            severity=max((column.severity or 0.0 for column in columns), default=0.0),
            like=self._kinds.first_like(signature),
            name=name,
        )

    def whole_signature(self, baseline: Baseline) -> Floats:
        """Of the open incident, with those that gave way to it."""
        return self._course.signature(self.incident(baseline).columns, of_chain=True)

    def _restart(self, row: int) -> None:
        self._machine[:], self._machine["row"] = _AT_REST, row
        self._wait[0] = NO_WAIT
        self.in_alarm, self._opened = False, -1  # as of the last event

    @property
    def _memory(self) -> tuple[Records, Records, Floats]:
        return self._machine, self._wait, self._means

    def _row(self, name: str) -> int:
        row: int = self._machine[name].item()
        return row

    def _rule(self, baseline: Baseline) -> Rule:
        calibration = baseline.calibration
        return calibration.threshold, calibration.recovery, *self._backoff, self._least_rows

    def _gather(
        self, baseline: Baseline, batch: Batch, start: int, last: int, outcome: int
    ) -> None:
        """Note the onset, the blame and the end, of rows among which only the last has an event."""
        first_row, was_waiting = batch.first_row, self._is_waiting
        self._is_waiting = outcome == FOUND or (was_waiting and outcome not in (DROPPED, CONFIRMED))
        if outcome == DROPPED or (outcome == FOUND and was_waiting):
            self._closed = (
                first_row + last if outcome == DROPPED else self._wait["since"].item() - 1
            )
        if self.in_alarm:
            self._ended.move(self._row("ended"), batch)
            settled = (self._opened - first_row if self.is_open else last) + SETTLING
            stop = last if outcome in (CLOSED, SUPERSEDED) else last + 1
            self._tally.add(batch, start, min(stop, settled + 1), baseline)
            self._follow(baseline, batch, start, stop)
        elif was_waiting and outcome != FOUND:
            self._tally.add(batch, start, last + 1, baseline)
            self._follow(baseline, batch, start, last + 1)
        elif outcome in (OPENED, FOUND) and batch.scored.signals["kind"][last]:
            self._begin_at_signal(baseline, batch, last, is_further=False)
        else:
            # Only now is it known which rise lasted. Those that died down need no blame.
            rise = rise if (rise := self._row("rise")) >= 0 else first_row + last
            if rise >= first_row + start:
                start = rise - first_row
                self._onset.move(rise, batch)
                self._tally.clear()
            self._tally.add(batch, start, last + 1, baseline)
            if outcome in (OPENED, FOUND):
                self._course.clear()
                self._follow(baseline, batch, last, last + 1)

    def _follow(self, baseline: Baseline, batch: Batch, start: int, stop: int) -> None:
        if start < stop:
            is_excused = batch.scored.figures[TAUGHT, start:stop, None] > 0
            layers = np.where(is_excused, np.nan, batch.layers[:, start:stop])
            sizes = batch.scored.sizes[start:stop]
            self._course.add(layers, sizes, batch.first_row + start, baseline)

    def _event(self, baseline: Baseline, batch: Batch, place: int, outcome: int) -> Event:
        row = batch.first_row + place
        if outcome in (OPENED, CONFIRMED):
            self.began = self.began if self.in_alarm else self.onset
            self.in_alarm, self._opened, self._opened_time = True, row, batch.clock(row)
            self._ended.move(row + 1, batch)
            return Event("opened", row, self.incident(baseline))
        if outcome == CLOSED:
            ending = {"ended": self._ended.row, "ended_time": self._ended.time}
            event, self.in_alarm = self._close(baseline, row, batch.clock(row), **ending), False
        else:
            self._course.note_onsets(batch.scored.sizes[place], row)
            event = self._close(baseline, row, batch.clock(row), superseded=True)
            self._closed = event.incident.opened  # the further change may have begun since then
            self._begin_at_signal(baseline, batch, place, is_further=True)
            self._closed = row
        self._wait[0] = NO_WAIT
        return event

    def _begin_at_signal(
        self, baseline: Baseline, batch: Batch, place: int, is_further: bool
    ) -> None:
        """The times of earlier rows are not kept, so the onset's goes by the usual step."""
        row, time = batch.first_row + place, batch.clock(batch.first_row + place)
        signal, (since, column, *_) = batch.scored.signals[place].copy(), self._wait.item()
        if is_further and since >= 0:  # the one that has waited, and by now shows as a level
            signal["kind"], signal["origin"], signal["age"] = LEVEL, column, row - since
        age = min(int(signal["age"]), row - self._closed - 1)
        self._onset = _Mark(row - age, None if age else time)
        with suppress(OverflowError):
            if age and time is not None and self._pace is not None:
                seconds, is_coarse = age * self._pace.step * self._ratio, not time.microsecond
                is_coarse &= self._pace.step > 0.5  # a clock of whole seconds has no fractions
                self._onset.time = time - timedelta(
                    seconds=round(seconds) if is_coarse else seconds
                )
        self._tally.begin_at_signal(batch, place, signal, baseline, is_further)
        self._course.clear(is_further)
        self._follow(baseline, batch, place, place + 1)

    def _close(self, baseline: Baseline, row: int, time: datetime | None, **how: Any) -> Event:
        incident = replace(self.incident(baseline, True), closed=row, closed_time=time, **how)
        self._kinds.add(self._opened, self._course.signature(incident.columns))
        self._opened, self._closed = -1, row
        return Event("closed", row, incident)
