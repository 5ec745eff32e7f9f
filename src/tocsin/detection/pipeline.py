"""The way of a row, for one stream: score, p-value, CUSUM, and refits under `adapt`."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tocsin.detection.adaptation import Adapter
from tocsin.detection.clock import Clock
from tocsin.detection.gaps import Gaps
from tocsin.detection.lifecycle import Alarm, Batch
from tocsin.formats.model_file import baseline_fields, baseline_from
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Event, Incident
from tocsin.kernels.breaks import NO_TIME
from tocsin.kernels.figures import IN_ALARM, P_VALUE, STATISTIC
from tocsin.kernels.jumps import find_spikes
from tocsin.learning.learned import Learned
from tocsin.scores.scorer import batch_rows
from tocsin.support.arrays import Floats
from tocsin.support.stretches import Stretch

Piece = tuple[Floats, list[Event]]  # the figures of consecutive rows, and their events


@dataclass(slots=True)
class _Memory:
    """What each stage remembers of the last rows."""

    preparation: Floats
    scorer: Floats
    ranks: Floats
    follows: bool = False  # whether there is a row before the next


class Stream:
    def __init__(self, learned: Learned, first_row: int) -> None:
        self.row = first_row  # the next one
        self._pace, self._preparation = learned.pace, learned.preparation
        self._baseline = learned.baseline
        self._forget()
        self._spikes = learned.baseline.calibration.start_spikes()
        self._new_alarm = partial(Alarm, learned.columns, bool(learned.settings.adapt))
        self._alarm = self._new_alarm()
        self._time = NO_TIME  # the last one, in microseconds
        self._batch = batch_rows(len(learned.columns))
        self.gaps = Gaps()
        self._age = 0  # rows with values since the onset; kept only under `adapt`
        self._may_fail = learned.own is not None
        self._adapter = None
        if adapt := learned.settings.adapt:
            self._adapter = Adapter(learned, adapt, first_row)

    @property
    def incident(self) -> Incident | None:
        return self._alarm.incident(self._baseline) if self._alarm.is_open else None

    def state(self, learned: Learned) -> Fields:
        """The large and slowly changing parts first. The arrays are not copies."""
        fields = {} if self._baseline is learned.baseline else baseline_fields(self._baseline)
        if self._adapter is not None:
            fields |= self._adapter.state() | {"age": self._age}
        if self._preparation.is_needed:
            fields["preparation"] = self._memory.preparation
        fields |= {"scorer": self._memory.scorer, "ranks": self._memory.ranks}
        if self._spikes is not None:
            fields["spikes"] = self._spikes
        time = None if self._time == NO_TIME else self._time
        place = {"row": self.row, "time": time, "follows": self._memory.follows}
        return fields | self._alarm.state() | place

    def restore(self, saved: Saved, learned: Learned) -> None:
        if "baseline" in saved.fields:
            self._baseline = baseline_from(saved.fields, len(learned.columns))
            if learned.own:
                self._baseline = self._baseline.with_scorer(learned.own.scorer)
            self._forget()
        if self._adapter is not None:
            self._adapter.restore(saved)
            self._age = saved.count("age")
        if self._preparation.is_needed:
            saved.fill("preparation", self._memory.preparation)
        saved.fill("scorer", self._memory.scorer)
        saved.fill("ranks", self._memory.ranks)
        if self._spikes is not None:
            saved.fill("spikes", self._spikes)
        self.row, self._memory.follows = saved.count("row"), saved.value("follows", bool)
        self._alarm.restore(saved, self.row)
        if saved.fields["time"] is not None:
            self._time = int(np.int64(saved.value("time", int)))  # refuses one out of range

    def advance(self, rows: Floats, clock: Clock) -> list[Piece]:
        """Judge rows (m, columns) that are C-contiguous, writable, and finite or NaN.

        They are cut wherever anything but the kernels' memory changes. Those places depend on the
        stream alone, so the answers do not depend on the batches that it arrives in.
        If the user's own scorer raises, nothing changes.
        """
        if not self._may_fail:
            return self._advance(Stretch(rows, clock.times), clock)
        before = self._snapshot(len(rows))
        try:
            return self._advance(Stretch(rows, clock.times), clock)
        except BaseException:
            vars(self).update(before)
            raise

    def calm(self) -> None:
        """Drop the evidence so far, and any incident, without a word."""
        self._alarm, self._age = self._new_alarm(), 0

    def _snapshot(self, count: int) -> dict[str, Any]:
        """A lone row that brings no refit is scored before anything but the memory changes."""
        if count > 1 or (self._adapter is not None and self._undisturbed(self._adapter) == 1):
            return deepcopy(vars(self))
        memory = self._memory
        kept = replace(memory, preparation=memory.preparation.copy(), scorer=memory.scorer.copy())
        return {"_memory": kept, "_time": self._time}

    def _advance(self, rows: Stretch, clock: Clock) -> list[Piece]:
        count = len(rows.values)
        breaks: list[int] = []
        if clock.times is not None and self._pace is not None:
            before = self._time
            breaks, self._time = self._pace.breaks(clock.times, before)
            if breaks:
                self.gaps.note(self.row, self._pace.gaps(clock.times, before, breaks))
            breaks.reverse()
        pieces, start, adapter = [], 0, self._adapter
        while start < count:
            if breaks and breaks[-1] == start:
                breaks.pop()
                self._forget()
            most = self._batch if adapter is None else self._undisturbed(adapter)
            stop = breaks[-1] if breaks else count
            stop = stop if stop - start <= most else start + most
            part = rows if stop - start == count else rows[start:stop]
            if self._preparation.is_needed:
                part = self._preparation.apply(part, self._memory.preparation)
            if adapter is None:
                pieces.append(self._judge(part, clock))
            else:
                pieces.append(self._judge_and_adapt(adapter, part, clock))
            start = stop
        return pieces

    def _forget(self) -> None:
        """Let the next row have no past: at the start, and after a gap in time."""
        scorer, calibration = self._baseline.scorer, self._baseline.calibration
        self._memory = _Memory(self._preparation.start(), scorer.start(), calibration.start())

    def _judge(self, rows: Stretch, clock: Clock) -> Piece:
        baseline = self._baseline
        views, residuals = baseline.scorer.score(rows, self._memory.scorer)
        figures = baseline.calibration.rank(views, self._memory.ranks)
        if self._spikes is not None and (jumps := baseline.calibration.jumps) and jumps.spike:
            find_spikes(residuals, jumps.spike, self._spikes, figures)
        batch = Batch(self.row, rows.values, residuals, figures, clock)
        events = self._alarm.advance(baseline, batch)
        self.row += len(views)
        self._memory.follows = True
        return figures, events

    def _undisturbed(self, adapter: Adapter) -> int:
        """How many rows can be judged before a refit or an acceptance may fall due."""
        return max(1, min(self._batch, adapter.due - self.row, adapter.adapt - self._age))

    def _earlier_changes_last(self, adapt: int) -> bool:
        """Further changes must not keep the first from being accepted, once it can be learned."""
        began, onset = self._alarm.began, self._alarm.cusum.onset
        return self._alarm.is_open and self.row - began >= adapt and onset - began >= adapt / 2

    def _judge_and_adapt(self, adapter: Adapter, rows: Stretch, clock: Clock) -> Piece:
        first_row, follows, alarm = self.row, self._memory.follows, self._alarm
        cusum = alarm.cusum
        figures, events = self._judge(rows, clock)
        adapter.window.add(first_row, rows, figures[IN_ALARM] == 0, follows)
        for event in events:
            if event.kind == "opened":
                adapter.window.disown(event.incident.onset, event.row)
        judged = np.count_nonzero(~np.isnan(figures[P_VALUE, max(cusum.onset - first_row, 0) :]))
        earlier = self._age if cusum.onset < first_row else 0
        self._age = earlier + int(judged) if alarm.is_rising else 0
        just_opened = bool(events) and events[-1].row == self.row - 1
        if accepted := alarm.is_open and not just_opened and self._age >= adapter.adapt:
            adapter.window.restart_from(cusum.onset, self.row)
            events.append(alarm.accept(self._baseline, self.row - 1, clock(self.row - 1)))
            figures[[STATISTIC, IN_ALARM], -1] = 0.0
            adapter.due, self._age = self.row, 0
        elif self.row >= adapter.due and (accepted := self._earlier_changes_last(adapter.adapt)):
            adapter.window.restart_from(alarm.began, cusum.onset)
            alarm.accept_earlier()
        if self.row >= adapter.due:
            before = cusum.onset if alarm.is_rising else self.row  # a rise may be an onset
            self._baseline = adapter.refit(self.row, before, self._baseline, accepted)
            if accepted:  # what was remembered is on the old normal's scale
                self._forget()
                self._spikes = self._baseline.calibration.start_spikes()
        return figures, events
