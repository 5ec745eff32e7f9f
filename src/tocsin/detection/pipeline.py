"""The way of a row, for one stream: intake, scoring, the alarm, and refits."""

from copy import copy, deepcopy
from typing import Any

import numpy as np

from tocsin.detection.adaptation import SETTLING, Adapter, horizon
from tocsin.detection.clock import Clock
from tocsin.detection.intake import Intake, Part
from tocsin.detection.lifecycle import Alarm
from tocsin.detection.scoring import Batch, Scored, Scoring
from tocsin.detection.window import Latest
from tocsin.formats.model_file import baseline_fields, baseline_from
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Event, Incident
from tocsin.learning.learned import Learned
from tocsin.scores.scorer import batch_rows
from tocsin.support.arrays import Floats
from tocsin.support.stretches import Stretch

Piece = tuple[Floats, list[Event]]  # the figures of consecutive rows, and their events


class Stream:
    def __init__(self, learned: Learned, first_row: int) -> None:
        self.row = first_row  # the next one
        self.intake, self._alarm = Intake(learned), Alarm(learned, first_row)
        self._latest = Latest(len(learned.columns))
        self._batch, self._may_fail = batch_rows(len(learned.columns)), learned.own is not None
        self._follows = False  # whether there is a row before the next
        self._calls = 0  # since this object was made
        self._adapter: Adapter | None
        self._use(learned)

    @property
    def incident(self) -> Incident | None:
        return self._alarm.incident(self._scoring.baseline) if self._alarm.is_open else None

    def state(self, learned: Learned) -> Fields:
        """The large and slowly changing parts first. The arrays are not copies."""
        baseline = self._scoring.baseline
        fields = {} if baseline is self._learned.baseline else baseline_fields(baseline)
        fields |= self._adapter.state() if self._adapter else {}
        fields |= self._latest.state() if self._alarm.in_alarm else {}
        fields |= {} if self._learned is learned else {"timeless": True}
        fields |= self.intake.state() | self._scoring.state() | self._alarm.state()
        return fields | {"row": self.row, "follows": self._follows}

    def restore(self, saved: Saved, learned: Learned) -> None:
        self.row, self._follows = saved.count("row"), saved.value("follows", bool)
        if "timeless" in saved.fields and learned.timeless:
            self._use(learned := learned.timeless)
        if "baseline" in saved.fields:
            baseline = baseline_from(saved.fields, len(learned.columns))
            baseline = baseline.with_scorer(learned.own.scorer) if learned.own else baseline
            self._scoring = Scoring(baseline, learned.taught)
        if saved.fields.get("until") is not None:
            self._adapter = Adapter(learned, self.row, saved.count("until"))
        for part in (self._adapter, self.intake, self._scoring):
            if part is not None:
                part.restore(saved)
        self._alarm.restore(saved, self.row)
        if self._alarm.in_alarm:
            self._latest.restore(saved)

    def advance(self, rows: Floats, clock: Clock) -> list[Piece]:
        """Judge rows (m, columns) that are C-contiguous, writable, and finite or NaN.

        They are cut wherever anything but the kernels' memory changes. Those places depend on the
        stream alone, so the answers do not depend on the batches that it arrives in.
        If the user's own scorer raises, nothing changes.
        """
        stretch = Stretch(rows, clock.times)
        if not self._may_fail:
            return self._advance(stretch, clock)
        before = self._snapshot(len(rows))
        try:
            return self._advance(stretch, clock)
        except BaseException:
            vars(self).update(before)
            raise

    def step(self, row: Floats, clock: Clock) -> Piece:
        """The same for a lone row, whose figures the next call may overwrite.

        Most rows need no cutting and stay clear of an alarm, and for those microseconds count.
        """
        if self._adapter or self._may_fail or not self.intake.passes(clock.times):
            return self.advance(row, clock)[0]
        scoring, alarm = self._scoring, self._alarm
        residuals, figures, _ = scored = scoring.run(row, clock.times)
        if (evidence := alarm.cusum.step(figures, self.row)) is None:
            return self._judge(Stretch(row, clock.times), scored, clock)
        if evidence > 0:
            alarm.gather(scoring.baseline, row, residuals, figures, clock)
        self.row, self._follows = self.row + 1, True
        return figures, []

    def accept(self) -> tuple[Event, int] | None:
        """Close the open incident at the last row. Also says how many rows learning still needs."""
        if not self._alarm.is_open:
            return None
        until = None if horizon(self._learned) <= SETTLING else self.row + SETTLING
        adapter, old = Adapter(self._learned, self.row, until), self._scoring.baseline
        baseline = adapter.begin_with(Stretch(self._latest.rows()), self.row)
        self._adapter, self._scoring = adapter, Scoring(baseline or old, self._learned.taught)
        event = self._alarm.accept(old, self.row - 1, self._latest.time)
        return event, adapter.blind_rows(self.row)

    def calm(self) -> None:
        """Drop the evidence so far, and any incident, without a word."""
        self._alarm = Alarm(self._learned, self.row)
        self._scoring.calm()

    def _use(self, learned: Learned) -> None:
        """Begin afresh with the model, or with its twin for rows without times."""
        self._learned, self._scoring = learned, Scoring(learned.baseline, learned.taught)
        self._adapter = Adapter(learned, self.row) if learned.settings.adapt else None

    def _snapshot(self, count: int) -> dict[str, Any]:
        """A lone row that brings no refit is scored before anything but the memory changes."""
        refits = self._adapter is not None and self._adapter.undisturbed(self.row) == 1
        if count > 1 or refits:
            return deepcopy(vars(self))
        intake, scoring = copy(self.intake), copy(self._scoring)
        intake.memory, scoring.memory = intake.memory.copy(), scoring.memory.copy()
        return vars(self) | {"intake": intake, "_scoring": scoring}

    def _advance(self, rows: Stretch, clock: Clock) -> list[Piece]:
        pieces = []
        for part in self.intake.parts(rows, self.row, self._batch):
            if part.learned is not self._learned:
                self._use(part.learned)
            if part.is_fresh:
                self._scoring.forget()
                self._follows = False
            while self._adapter and (most := self._adapter.undisturbed(self.row)) < len(part.rows):
                pieces.append(self._score(part.cut(slice(most)), clock))
                part = part.cut(slice(most, None))
            pieces.append(self._score(part, clock))
        # A monitor that is restored for one call would begin on the same refit each time.
        if self._adapter and self._calls:
            self._adapter.hurry()
        self._calls += 1
        return pieces

    def _score(self, part: Part, clock: Clock) -> Piece:
        rows, shown, loose = part.rows, None, None
        if adjusted := part.adjusted:
            shown, loose = np.array([rows.values, adjusted.spreads]), adjusted.loose
            rows = Stretch(adjusted.values, rows.times)
        judged = rows.values * np.nan if self._adapter and self._adapter.is_blind else rows.values
        scored = self._scoring.run(judged, rows.times, loose)
        figures, events = self._judge(rows, scored, clock, shown)
        return figures.copy() if len(rows) == 1 else figures, events

    def _judge(
        self, rows: Stretch, scored: Scored, clock: Clock, shown: Floats | None = None
    ) -> Piece:
        (residuals, figures, findings), adapter = scored, self._adapter
        batch = Batch(self.row, rows.values, residuals, figures, clock, findings, shown)
        baseline, follows = self._scoring.baseline, self._follows
        events = self._alarm.advance(baseline, batch)
        self.row, self._follows = self.row + len(residuals), True
        if self._alarm.in_alarm:
            self._latest.add(batch, events)
        elif events:
            self._latest = Latest(rows.values.shape[1])
        if adapter is None:
            return figures, events
        if renewal := adapter.advance(rows, follows, batch, events, self._alarm, baseline):
            if renewal.is_break:
                self._scoring = Scoring(renewal.baseline, self._learned.taught)
            self._scoring.renew(renewal.baseline)
        if adapter.is_spent(self.row):
            self._adapter = (
                Adapter(self._learned, self.row) if self._learned.settings.adapt else None
            )
        return figures, events
