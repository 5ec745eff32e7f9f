"""Following drift (the paper's section 6), and taking a change as the new normal.

A refit takes effect a fixed number of rows after it is planned. So it can be computed meanwhile,
and the answers still depend on the rows alone.
"""

import math

import numpy as np

from tocsin.detection.lifecycle import Alarm
from tocsin.detection.rebase import LEARNING_ROWS
from tocsin.detection.refit import Refit, Renewal
from tocsin.detection.scoring import Batch
from tocsin.detection.window import Window
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Event
from tocsin.kernels.figures import IN_ALARM, P_VALUE, STATISTIC, TAUGHT
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.learning.settings import FEWEST_ROWS
from tocsin.support.stretches import Stretch, Stretches, borders_of, length, times_of, values_of

_SHORTEST_HORIZON = 500  # fewer rows could not vouch for any useful period
_KNOWN = 250  # values of each column that outlast its absence
_REFITS = 6  # in the time that the window takes to fill
_LAG, _LEAD, _LONGEST_LAG = 0.75, 0.25, 500  # shares of the wait and of `adapt`, and rows
_NEVER = 2**61


class Adapter:
    """Plans the refits of one stream. One that serves only `accept` does so `until` a row."""

    def __init__(self, learned: Learned, first_row: int, until: int | None = None) -> None:
        self._learned, self._adapt = learned, learned.settings.adapt or _NEVER
        self._horizon = horizon(learned) if until is None else LEARNING_ROWS
        self._window, self.until = Window(self._horizon, len(learned.columns)), until
        known = learned.recent[-_KNOWN:] if len(learned.recent) else np.nan
        self._known = np.resize(known, (_KNOWN, len(learned.columns)))
        self._due = first_row + self._wait(self._window.capacity)  # the row to plan a refit at
        self._age = 0  # rows with values since the onset
        self._planned: Refit | None = None
        self._lead = min(int(_LEAD * self._adapt), _LONGEST_LAG)

    def state(self) -> Fields:
        fields: Fields = {"due": self._due, "age": self._age, "until": self.until}
        fields |= {"known": self._known} | self._window.state()
        return fields | (self._planned.state if self._planned else {})

    def restore(self, saved: Saved) -> None:
        self._due, self._age = saved.count("due"), saved.count("age")
        saved.fill("known", self._known)
        self._window.restore(saved)
        if "refit/rows" in saved.fields:
            self._planned = Refit.restored(saved, self._learned)

    def start_refit(self) -> None:
        """Begin on the planned refit. The user's own code runs only in the user's thread."""
        if self._planned and self._learned.own is None:
            self._planned.renewal.start()

    def is_spent(self, row: int) -> bool:
        return self.until is not None and row >= self.until

    def rows_until_due(self, row: int) -> int:
        """How many rows can be judged before anything may fall due."""
        rows = [self._due, self.until or _NEVER, (self._planned and self._planned.row) or _NEVER]
        mark = self._adapt - self._lead * (self._age < self._adapt - self._lead)
        return max(1, min(min(rows) - row, mark - self._age))

    def begin_with(self, rows: Stretch, row: int, baseline: Baseline) -> Renewal:
        """Take the rows just before `row` as the new normal."""
        self._window.add(row - len(rows), rows, np.ones(len(rows), bool), follows=False)
        return self._renewal(self._plan(row, row), baseline, is_break=True)

    def drop_plan(self) -> None:
        """The levels have been moved by other means."""
        self._planned, self._age = None, 0

    def advance(
        self,
        rows: Stretch,
        follows: bool,
        batch: Batch,
        events: list[Event],
        alarm: Alarm,
        baseline: Baseline,
    ) -> Renewal | None:
        """Take in rows that were just judged, at most `rows_until_due`. May add an event."""
        figures, row, age = batch.scored.figures, batch.first_row + len(rows), self._age
        self._window.add(batch.first_row, rows, figures[IN_ALARM] + figures[TAUGHT] == 0, follows)
        self._update_age(batch, events, alarm)
        just_opened = bool(events) and events[-1].row == row - 1
        if alarm.is_open and not just_opened and self._age >= self._adapt:
            ready = self._planned if self._planned and not self._planned.row else None
            self._window.restart_from(alarm.onset, row)
            refit, self._planned, self._age = self._plan(row, row), None, 0
            events.append(alarm.accept(baseline, row - 1, batch.clock(row - 1)))
            figures[[STATISTIC, IN_ALARM], -1] = 0.0
            refit = ready or refit
            return self._renewal(refit, baseline, is_break=True)
        renewal = None
        if self._planned and self._planned.row == row:
            renewal = self._renewal(self._planned, baseline, is_break=not self._planned.enough)
            baseline, self._planned = renewal.baseline, None
        if age < self._adapt - self._lead == self._age:
            lasting = self._window.stretches(row, since=alarm.onset)
            self._planned = self._refit(lasting, enough=0, row=0)
        if row >= self._due:
            self._plan_next(row, alarm, baseline)
        return renewal

    def _renewal(self, refit: Refit | None, baseline: Baseline, is_break: bool) -> Renewal:
        """The rows that are kept move with the levels."""
        renewal = refit and refit.renewal.result()
        renewal = renewal or Renewal(baseline, np.zeros(self._known.shape[1]))
        self._window.lower(renewal.shift)
        self._known -= renewal.shift
        return renewal._replace(is_break=is_break)

    def _update_age(self, batch: Batch, events: list[Event], alarm: Alarm) -> None:
        since = alarm.onset
        for event in events:
            if event.kind == "opened":
                self._window.disown(event.incident.onset, event.row)
            elif event.incident.superseded:
                since = max(since, event.row)
        judged = ~np.isnan(batch.scored.figures[P_VALUE, max(since - batch.first_row, 0) :])
        goes_on = since < batch.first_row and alarm.is_rising
        self._age = self._age * goes_on + int(np.count_nonzero(judged)) * alarm.is_rising
        if self._planned and not self._planned.row and not goes_on:
            self._planned = None

    def _plan_next(self, row: int, alarm: Alarm, baseline: Baseline) -> None:
        onset, enough = (
            alarm.onset,
            min(len(baseline.calibration.normal), self._window.capacity) // 2,
        )
        if self._planned:
            self._due = row + FEWEST_ROWS
        else:
            # Further changes must not keep the first from being accepted, once it can be learned.
            earlier = alarm.is_open and row - alarm.began >= self._adapt <= 2 * (
                onset - alarm.began
            )
            if earlier:
                self._window.restart_from(alarm.began, onset)
                alarm.accept_earlier()
            before = onset if alarm.is_rising else row  # a rise may be an onset
            self._planned = self._plan(row, before, 0 if earlier else enough)

    def _plan(self, row: int, before: int, enough: int = 0) -> Refit | None:
        recent = self._window.stretches(before)
        self._due = row + (wait := self._wait(length(recent)))
        return self._refit(recent, enough, row + _lag(wait))

    def _refit(self, recent: Stretches, enough: int, row: int) -> Refit | None:
        if length(recent) < max(FEWEST_ROWS, 2 * self._learned.settings.k):
            return None
        return Refit(self._learned, self._with_absent_columns(recent), enough, row)

    def _with_absent_columns(self, stretches: Stretches) -> Stretches:
        """A sensor that is away keeps its last known values, or it could come back at any."""
        rows = values_of(stretches)
        latest = np.resize(rows[-_KNOWN:], self._known.shape)
        present = np.isnan(latest).mean(axis=0) < 0.5
        self._known[:, present] = latest[:, present]
        absent = (~np.isnan(rows)).sum(axis=0) < min(FEWEST_ROWS, len(rows) / 2)
        rows[:, absent] = np.resize(self._known, rows.shape)[:, absent]
        return Stretch(rows, times_of(stretches)).split(borders_of(stretches))

    def _wait(self, count: int) -> int:
        span = min(count / self._window.share, self._horizon)
        # After `accept`, a refit each time that the rows have doubled is enough.
        refits = _REFITS if self.until is None else 1
        return max(FEWEST_ROWS, math.ceil(span / refits))


def _lag(wait: int) -> int:
    return min(int(_LAG * wait), _LONGEST_LAG)


def horizon(learned: Learned) -> int:
    """How many rows back a refit looks."""
    return max(2 * (learned.settings.adapt or _NEVER), _SHORTEST_HORIZON)
