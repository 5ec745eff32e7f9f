"""The way of a row, for one stream: intake, scoring, the alarm, and refits."""

from collections.abc import Iterator
from copy import copy, deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from tocsin.detection.adaptation import Adapter, horizon
from tocsin.detection.band import band_of
from tocsin.detection.clock import Clock
from tocsin.detection.intake import Intake, Part
from tocsin.detection.kinds import Kinds
from tocsin.detection.lessons import Lessons
from tocsin.detection.lifecycle import Alarm
from tocsin.detection.rebase import LEARNING_ROWS, Rebase
from tocsin.detection.refit import MAX_TAIL_FRACTION, Renewal, tail_fraction
from tocsin.detection.scoring import Batch, Scored, Scoring
from tocsin.detection.unit import Unit
from tocsin.detection.window import Latest
from tocsin.formats.model_file import baseline_fields, baseline_from
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Backoff, Event, Incident
from tocsin.kernels.alarms.alarm import QUIET
from tocsin.kernels.alarms.signals import AGE, ALL
from tocsin.kernels.figures import IN_ALARM
from tocsin.learning.learned import Learned
from tocsin.learning.settings import FEWEST_ROWS
from tocsin.scores.scorer import batch_rows
from tocsin.support.arrays import Flags, Floats, Times
from tocsin.support.columns import quantiles
from tocsin.support.stretches import Stretch

Piece = tuple[Floats, list[Event]]  # the figures of consecutive rows, and their events

REFIT_ROWS = 100  # of an incident, for more than its levels to be accepted


class Stream:
    def __init__(self, learned: Learned, first_row: int, unit: str | None = None) -> None:
        self.row = first_row  # the next one
        self.intake, self.rebase = Intake(learned, unit, first_row), Rebase(len(learned.columns))
        self._kinds, self.lessons = Kinds(len(learned.columns)), Lessons(learned)
        self._alarm = Alarm(learned, first_row, self.rebase, self._kinds)
        self._latest = Latest(len(learned.columns))
        self._batch, self._may_fail = batch_rows(len(learned.columns)), learned.own is not None
        self._follows = False  # whether there is a row before the next
        self._calls = 0  # since this object was made
        self._adapter: Adapter | None
        self._ratio = 1.0  # of the stream's step to that of the normal data
        self._begin(learned)

    @property
    def incident(self) -> Incident | None:
        return self._alarm.incident(self._scoring.baseline) if self._alarm.is_open else None

    @property
    def signature(self) -> Floats:
        """Of the open incident."""
        return self._alarm.whole_signature(self._scoring.baseline)

    def state(self, learned: Learned) -> Fields:
        """The large and slowly changing parts first. The arrays are not copies."""
        baseline = self._scoring.baseline
        fields = {} if baseline is self._learned.at_step(self._ratio) else baseline_fields(baseline)
        fields |= self._adapter.state() if self._adapter else {}
        fields |= self._latest.state() if self._alarm.in_alarm else {}
        fields |= {} if self._learned is learned else {"timeless": True}
        fields |= self.intake.state() | self._scoring.state() | self._alarm.state()
        fields |= self.rebase.state() | self._kinds.state() | self.lessons.state()
        return fields | {"row": self.row, "follows": self._follows}

    def restore(self, saved: Saved, learned: Learned) -> None:
        self.row, self._follows = saved.count("row"), saved.value("follows", bool)
        self.intake.restore(saved, self.row)
        self._set_ratio(self.intake.pacing.ratio)
        if "timeless" in saved.fields and learned.timeless:
            self._use(learned := learned.timeless)
        if "baseline" in saved.fields:
            baseline = baseline_from(saved.fields, len(learned.columns))
            baseline = baseline.with_scorer(learned.own.scorer) if learned.own else baseline
            if baseline.bank is None and (bank := learned.baseline.bank):  # from an older format
                baseline = replace(baseline, bank=bank.rescaled(baseline.imputer.scaling))
            self._scoring = Scoring(baseline, self.lessons.taught(learned))
        if saved.fields.get("until") is not None:
            self._adapter = Adapter(learned, self.row, saved.count("until"))
        for part in (self._adapter, self._scoring, self.rebase, self._kinds, self.lessons):
            if part is not None:
                part.restore(saved)
        self._alarm.restore(saved, self.row)
        if self._alarm.in_alarm:
            self._latest.restore(saved)
        if "accepted" in saved.fields:  # an older format, which was still waiting for more rows
            rows = np.empty((len(saved.fields["accepted"]), len(learned.columns)))
            saved.fill("accepted", rows)
            self._accept_levels(rows, self._unlikely(rows, []))

    def advance(self, rows: Floats, clock: Clock, bands: list[Floats] | None = None) -> list[Piece]:
        """Judge rows (m, columns) that are C-contiguous, writable, and finite or NaN.

        They are cut wherever anything but the kernels' memory changes. Those places depend on the
        stream alone, so the answers do not depend on the batches that it arrives in.
        If the user's own scorer raises, nothing changes. Each piece's band is added to `bands`.
        """
        stretch = Stretch(rows, clock.times)
        if not self._may_fail:
            return self._advance(stretch, clock, bands)
        before = self._snapshot(len(rows))
        try:
            return self._advance(stretch, clock, bands)
        except BaseException:
            vars(self).update(before)
            raise

    def step(self, row: Floats, clock: Clock, bands: list[Floats] | None = None) -> Piece:
        """The same for a lone valid row, whose figures the next call may overwrite.

        Most rows need no cutting and stay clear of an alarm, and for those microseconds count.
        """
        rebase = self.rebase
        is_plain = not (self._adapter or self._may_fail or rebase.is_learning)
        if not (is_plain and self.intake.passes(clock.times)):
            return self.advance(row, clock, bands)[0]
        scoring = self._scoring
        if bands is not None:
            part = Part(Stretch(row), None, self._learned, False, self._ratio)
            bands.append(band_of(part, scoring.baseline, rebase.offset))
        scored = scoring.run(rebase.apply(row), clock.times)
        if (outcome := self._alarm.step(scoring.baseline, scored)) == QUIET:
            self.row, self._follows = self.row + 1, True
            return scored.figures, []
        return self._judge(Batch(self.row, row[None], scored, clock), clock.times, outcome)

    def accept(self, columns: Flags | None) -> tuple[Event, bool] | None:
        """Close the open incident at the last row, and take it as the normal of these columns.

        By default they are those to blame. Also says whether that describes the incident's rows.
        """
        if not self._alarm.is_open:
            return None
        baseline, latest = self._scoring.baseline, self._latest.rows()
        event = self._alarm.accept(baseline, self.row - 1, self._latest.time)
        if columns is not None:
            self._accept_levels(latest, columns)
            return event, True
        top = event.incident.columns[0].share
        blamed = [column.name for column in event.incident.columns if column.share > top / 4]
        self._accept_levels(latest, self._unlikely(latest, blamed))
        self._release_all()
        rows = Stretch(self.rebase.apply(latest))
        if len(rows) < FEWEST_ROWS or tail_fraction(baseline, [rows]) <= MAX_TAIL_FRACTION:
            return event, True
        if len(rows) < max(REFIT_ROWS, 2 * self._learned.settings.k):
            return event, False
        until = None if horizon(self._learned) <= LEARNING_ROWS else self.row + LEARNING_ROWS
        self._adapter = Adapter(self._learned, self.row, until)
        self._renew(self._adapter.begin_with(rows, self.row, baseline))
        return event, True

    def _accept_levels(self, rows: Floats, columns: Flags) -> None:
        scoring = self._scoring
        if self.intake.unit:
            self.intake.unit.finish(columns)
        shift = self.rebase.accept(rows, columns, scoring.baseline.imputer, self.row)
        if scoring.charts:
            scoring.charts.release(columns)
        scoring.renew(scoring.baseline, shift)
        if self._adapter:
            self._adapter.drop_plan()

    def _unlikely(self, rows: Floats, blamed: list[str]) -> Flags:
        """The columns that are `blamed`, and any other whose level in these rows is unlikely."""
        middle = self.rebase.apply(quantiles(rows, [0.5])[0])
        rest = np.where(np.isin(self._learned.columns, blamed), np.nan, middle)
        changed: Flags = self._scoring.baseline.imputer.repaired(rest) != rest
        return changed & ~np.isnan(middle)

    def normal(self) -> Learned:
        """What rows are now judged against: the model with its latest baseline."""
        return replace(self._learned, baseline=self._scoring.baseline)

    def with_same_levels(self, learned: Learned) -> "Stream":
        """A new stream of another model, whose levels stay where those of this one now are."""
        stream = Stream(learned, 0)
        stream.rebase.offset, stream.intake.unit = self.rebase.offset, deepcopy(self.intake.unit)
        if stream.intake.unit:
            stream.intake.unit.finish(True)
        return stream

    def backoff(self) -> Backoff:
        charts, names = self._scoring.charts, self._learned.columns
        raised = charts.backoff() if charts else {}
        return Backoff(self._alarm.threshold_backoff, {names[n]: raised[n] for n in raised})

    def calm(self) -> None:
        """Drop the evidence so far, and any incident, without a word."""
        self._alarm = Alarm(self._learned, self.row, self.rebase, self._kinds)
        self._alarm.set_ratio(self._ratio)
        self._release_all()

    def _release_all(self) -> None:
        if charts := self._scoring.charts:
            charts.release(np.ones(len(self._learned.columns), bool))

    def _use(self, learned: Learned) -> None:
        """Begin afresh with the model, or with its twin for rows without times."""
        self.rebase.reset()
        self._begin(learned)

    def _begin(self, learned: Learned) -> None:
        self._learned, baseline = learned, learned.at_step(self._ratio)
        self._scoring = Scoring(baseline, self.lessons.taught(learned))
        self._adapter = Adapter(learned, self.row) if learned.settings.adapt else None

    def _set_ratio(self, ratio: float) -> None:
        """A baseline that was refitted has learned from the stream's own step, or soon will."""
        at_step = self._learned.at_step
        if self._scoring.baseline is at_step(self._ratio):
            self._scoring.renew(at_step(ratio), np.zeros(len(self._learned.columns)))
        self._ratio = ratio
        self._alarm.set_ratio(ratio)
        self.lessons.set_ratio(ratio)

    def _snapshot(self, count: int) -> dict[str, Any]:
        """A lone row that brings no refit is scored before anything but the memory changes."""
        refits = self._adapter is not None and self._adapter.rows_until_due(self.row) == 1
        if count > 1 or refits or self.intake.pacing.is_changing:
            return deepcopy(vars(self))
        intake, scoring = self.intake.copy(), copy(self._scoring)
        scoring.memory = scoring.memory.copy()
        return vars(self) | {"intake": intake, "_scoring": scoring}

    def _advance(self, rows: Stretch, clock: Clock, bands: list[Floats] | None) -> list[Piece]:
        pieces = []
        for part in self._parts(rows):
            if part.learned is not self._learned:
                self._use(part.learned)
            if part.ratio != self._ratio:
                self._set_ratio(part.ratio)
            if part.is_fresh:
                self._scoring.forget()
                self._follows = False
            while (most := self._rows_until_due()) < len(part.rows):
                pieces.append(self._score(part.cut(slice(most)), clock, bands))
                part = part.cut(slice(most, None))
            pieces.append(self._score(part, clock, bands))
        # A monitor that is restored for one call would begin on the same refit each time.
        if self._adapter and self._calls:
            self._adapter.start_refit()
        self._calls += 1
        return pieces

    def _parts(self, rows: Stretch) -> Iterator[Part]:
        """A unit's levels are taken out before all else, so rows wait until those are settled."""
        while (unit := self.intake.unit) and (most := max(unit.due - self.row, 1)) < len(rows):
            yield from self.intake.parts(rows[:most], self.row, self._batch)
            rows = rows[most:]
        yield from self.intake.parts(rows, self.row, self._batch)

    def _rows_until_due(self) -> int:
        """How many rows can be judged before the levels or the baseline may change."""
        most = self.rebase.rows_until_due(self.row)
        return min(most, self._adapter.rows_until_due(self.row)) if self._adapter else most

    def _score(self, part: Part, clock: Clock, bands: list[Floats] | None) -> Piece:
        if bands is not None:
            bands.append(band_of(part, self._scoring.baseline, self.rebase.offset))
        adjusted, (came, times) = part.adjusted, (part.rows.values, part.rows.times)
        layers = np.array([adjusted.values, came, adjusted.spreads]) if adjusted else came[None]
        scored = self._scoring.run(self.rebase.apply(layers[0]), times, adjusted and adjusted.loose)
        figures, events = self._judge(Batch(self.row, layers, scored, clock), times)
        return figures.copy() if len(came) == 1 else figures, events

    def _judge(self, batch: Batch, times: Times | None, outcome: int | None = None) -> Piece:
        adapter, baseline, follows = self._adapter, self._scoring.baseline, self._follows
        figures, values = batch.scored.figures, batch.layers[0]
        events = self._alarm.advance(baseline, batch, outcome)
        self.row, self._follows = self.row + len(values), True
        if self._alarm.in_alarm:
            self._latest.add(batch, events)
        elif events:
            self._latest = Latest(values.shape[1])
        rows = Stretch(self.rebase.apply(values), times) if adapter else None
        if self.rebase.is_learning:
            self._learn_levels(values, batch.scored)
        if (unit := self.intake.unit) and unit.is_learning:
            self._try_levels(unit, batch.scored, events)
        if adapter is None or rows is None:
            return figures, events
        if renewal := adapter.advance(rows, follows, batch, events, self._alarm, baseline):
            self._renew(renewal)
        if adapter.is_spent(self.row):
            self._adapter = (
                Adapter(self._learned, self.row) if self._learned.settings.adapt else None
            )
        return figures, events

    def _learn_levels(self, rows: Floats, scored: Scored) -> None:
        """From the cells that are within their limits, since another column may be in alarm."""
        rebase, baseline, sizes = self.rebase, self._scoring.baseline, scored.sizes
        usable = abs(sizes[:, ALL]) < 1 if len(sizes) else scored.figures[IN_ALARM, :, None] == 0
        if (shift := rebase.learn(rows, usable, baseline.imputer, self.row)) is not None:
            self._scoring.renew(baseline, shift)

    def _try_levels(self, unit: Unit, scored: Scored, events: list[Event]) -> None:
        if len(scored.sizes):
            unit.doubt(scored.sizes[:, AGE].max(axis=0) > 0)
        for event in events:
            if event.kind == "closed":
                unit.doubt(self._moved(event.incident))
        if self.row >= unit.due:
            unit.end_trial(self._moved(self.incident), self.row)

    def _moved(self, incident: Incident | None) -> Flags:
        flags, places = np.zeros(len(self._learned.columns), bool), self._learned.places
        for column in incident.columns if incident else ():
            flags[places[column.name]] = column.onset is not None
        return flags

    def _renew(self, renewal: Renewal) -> None:
        self.rebase.move(renewal.shift)
        learned, baseline = self._learned, renewal.baseline
        if self.intake.unit:
            self.intake.unit.finish((renewal.shift != 0) | (baseline is not learned.baseline))
        baseline = learned.at_step(self._ratio) if baseline is learned.baseline else baseline
        if renewal.is_break:
            self._scoring = Scoring(baseline, self.lessons.taught(learned))
        else:
            self._scoring.renew(baseline, renewal.shift)
