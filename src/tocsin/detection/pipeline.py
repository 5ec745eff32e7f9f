"""The way of a row, for one stream: score, p-value, CUSUM, and refits under `adapt`."""

import numpy as np

from tocsin.detection.adaptation import Adapter
from tocsin.detection.clock import Clock
from tocsin.detection.lifecycle import Alarm
from tocsin.formats.model_file import baseline_fields, baseline_from
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Event, Incident
from tocsin.kernels.breaks import NO_TIME
from tocsin.kernels.figures import IN_ALARM, P_VALUE, STATISTIC
from tocsin.learning.learned import Learned, with_scorer
from tocsin.learning.learner import BATCH_CELLS
from tocsin.support.arrays import Floats

Piece = tuple[Floats, list[Event]]  # the figures of consecutive rows, and their events


class Stream:
    def __init__(self, learned: Learned, first_row: int) -> None:
        self.row = first_row  # the next one
        self._pace, self._preparation = learned.pace, learned.preparation
        self._baseline = learned.baseline
        self._forget()
        self._alarm = Alarm(learned.columns)
        self._time = NO_TIME  # the last one, in microseconds
        self._batch = BATCH_CELLS // len(learned.columns) + 1
        self._age = 0  # rows with values since the onset; kept only under `adapt`
        self._adapter = None
        if adapt := learned.settings.adapt:
            past = np.split(learned.recent, learned.recent_borders)
            self._adapter = Adapter(learned.learner(), adapt, past, first_row)

    @property
    def incident(self) -> Incident | None:
        return self._alarm.incident(self._baseline) if self._alarm.is_open else None

    def state(self, learned: Learned) -> Fields:
        """The large and slowly changing parts first. The arrays are not copies."""
        fields = {} if self._baseline is learned.baseline else baseline_fields(self._baseline)
        if self._adapter is not None:
            fields |= self._adapter.state() | {"age": self._age}
        if self._preparation.is_needed:
            fields["preparation"] = self._preparation_memory
        fields |= {"scorer": self._scorer_memory, "ranks": self._rank_memory}
        time = None if self._time == NO_TIME else self._time
        return (
            fields | self._alarm.state() | {"row": self.row, "time": time, "follows": self._follows}
        )

    def restore(self, saved: Saved, learned: Learned) -> None:
        if "baseline" in saved.fields:
            self._baseline = baseline_from(saved.fields, len(learned.columns))
            if learned.own:
                self._baseline = with_scorer(self._baseline, learned.own.scorer)
            self._forget()
        if self._adapter is not None:
            self._adapter.restore(saved)
            self._age = saved.count("age")
        if self._preparation.is_needed:
            saved.fill("preparation", self._preparation_memory)
        saved.fill("scorer", self._scorer_memory)
        saved.fill("ranks", self._rank_memory)
        self.row, self._follows = saved.count("row"), saved.value("follows", bool)
        self._alarm.restore(saved, self.row)
        if saved.fields["time"] is not None:
            self._time = int(np.int64(saved.value("time", int)))  # refuses one out of range

    def advance(self, rows: Floats, clock: Clock) -> list[Piece]:
        """Judge rows (m, columns) that are C-contiguous, writable, and finite or NaN.

        They are cut wherever anything but the kernels' memory changes. Those places depend on the
        stream alone, so the answers do not depend on the batches that it arrives in.
        """
        count = len(rows)
        breaks: list[int] = []
        if clock.times is not None and self._pace is not None:
            breaks, self._time = self._pace.breaks(clock.times, self._time)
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
                part = self._preparation.apply(part, self._preparation_memory)
            if adapter is None:
                pieces.append(self._judge(part, clock))
            else:
                pieces.append(self._judge_and_adapt(adapter, part, clock))
            start = stop
        return pieces

    def _forget(self) -> None:
        """Let the next row have no past: at the start, and after a gap in time."""
        self._preparation_memory = self._preparation.start()
        self._scorer_memory = self._baseline.scorer.start()
        self._rank_memory = self._baseline.calibration.start()
        self._follows = False

    def _judge(self, rows: Floats, clock: Clock) -> Piece:
        baseline = self._baseline
        views, deviations = baseline.scorer.score(rows, self._scorer_memory)
        figures = baseline.calibration.rank(views, self._rank_memory)
        events = self._alarm.advance(baseline, self.row, rows, deviations, figures, clock)
        self.row += len(rows)
        self._follows = True
        return figures, events

    def _undisturbed(self, adapter: Adapter) -> int:
        """How many rows can be judged before a refit or an acceptance may fall due."""
        return max(1, min(self._batch, adapter.due - self.row, adapter.adapt - self._age))

    def _judge_and_adapt(self, adapter: Adapter, rows: Floats, clock: Clock) -> Piece:
        first_row, follows, alarm = self.row, self._follows, self._alarm
        figures, events = self._judge(rows, clock)
        adapter.window.add(first_row, rows, figures[IN_ALARM] == 0, follows)
        judged = np.count_nonzero(~np.isnan(figures[P_VALUE, max(alarm.onset - first_row, 0) :]))
        earlier = self._age if alarm.onset < first_row else 0
        self._age = earlier + int(judged) if alarm.is_above_zero else 0
        just_opened = bool(events) and events[-1].row == self.row - 1
        if alarm.is_open and not just_opened and self._age >= adapter.adapt:
            adapter.window.restart_from(alarm.onset)
            events.append(alarm.accept(self._baseline, self.row - 1, clock))
            figures[[STATISTIC, IN_ALARM], -1] = 0.0
            adapter.due, self._age = self.row, 0
        if self.row >= adapter.due:
            self._baseline = adapter.refit(self.row, self._baseline)
        return figures, events
