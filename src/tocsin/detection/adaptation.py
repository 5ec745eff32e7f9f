"""Following drift (the paper's section 6), and taking a change as the new normal.

Most drift is a change of level, which a rebase follows for almost nothing. A refit costs as much
as judging a hundred thousand rows, and is made when the p-values call for it.

A refit takes effect a fixed number of rows after it is planned. So it can be computed meanwhile,
and the answers still depend on the rows alone.
"""

import math

import numpy as np

from tocsin.detection.lifecycle import Alarm
from tocsin.detection.rebase import LEARNING_ROWS
from tocsin.detection.refit import TAIL_P, Refit, Renewal, is_calibrated, is_outgrown, level_shift
from tocsin.detection.scoring import Batch
from tocsin.detection.window import Window
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Event
from tocsin.kernels.figures import IN_ALARM, P_VALUE, STATISTIC, TAUGHT
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.learning.settings import FEWEST_ROWS, WINDOW_ROWS
from tocsin.support.stretches import Stretch, Stretches, borders_of, length, times_of, values_of

_SHORTEST_HORIZON = 500  # fewer rows could not vouch for any useful period
_KNOWN = 250  # values of each column that outlast its absence
_REVIEWS = 6  # in the time that the window takes to fill
_LAG, _LEAD, _LONGEST_LAG = 0.75, 0.25, 500  # shares of the wait and of `adapt`, and rows
_LATE = 2  # rows by which a chart of medians may give an onset late
_NEVER = 2**61


class Adapter:
    """Plans the refits of one stream. One that serves only `accept` does so `until` a row."""

    def __init__(self, learned: Learned, first_row: int, until: int | None = None) -> None:
        self._learned, self._adapt = learned, learned.settings.adapt or _NEVER
        self._horizon = horizon(learned) if until is None else LEARNING_ROWS
        self._window, self.until = Window(self._horizon, len(learned.columns)), until
        known = learned.recent[-_KNOWN:] if len(learned.recent) else np.nan
        self._known = np.resize(known, (_KNOWN, len(learned.columns)))
        self._due = first_row + self._wait(self._window.capacity)  # the row of the next review
        self._age = 0  # rows with values since the onset
        self._planned: Refit | None = None
        self._ends = learned.usual_ends  # as in the last `Renewal`
        self._fitted = first_row  # the row at which the last refit was planned
        self._lead = min(int(_LEAD * self._adapt), _LONGEST_LAG)

    def state(self) -> Fields:
        fields: Fields = {"due": self._due, "age": self._age, "until": self.until}
        fields |= {"known": self._known, "ends": self._ends, "fitted": self._fitted}
        fields |= self._window.state()
        return fields | (self._planned.state if self._planned else {})

    def restore(self, saved: Saved) -> None:
        self._due, self._age = saved.count("due"), saved.count("age")
        saved.fill("known", self._known)
        if "ends" in saved.fields:
            self._ends, self._fitted = np.empty(self._ends.shape), saved.count("fitted")
            saved.fill("ends", self._ends)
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
        unjudged, usable = np.full(len(rows), np.nan), np.ones(len(rows), bool)
        self._window.add(row - len(rows), rows, unjudged, usable, follows=False)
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
        usable = figures[IN_ALARM] + figures[TAUGHT] == 0
        self._window.add(batch.first_row, rows, figures[P_VALUE], usable, follows)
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
        if row >= self._due and (self._planned or renewal):
            self._due = row + FEWEST_ROWS
        return self._review(row, alarm, baseline) if row >= self._due else renewal

    def _renewal(self, refit: Refit | None, baseline: Baseline, is_break: bool) -> Renewal:
        renewal = refit and refit.renewal.result()
        if renewal:
            return self._take(renewal._replace(is_break=is_break))
        return Renewal(baseline, np.zeros(self._ends.shape[1]), self._ends, is_break)

    def _take(self, renewal: Renewal) -> Renewal:
        """The rows that are kept move with the levels."""
        self._window.renew(renewal.shift)
        self._known -= renewal.shift
        self._ends = renewal.ends
        return renewal

    def _update_age(self, batch: Batch, events: list[Event], alarm: Alarm) -> None:
        since = alarm.onset
        for event in events:
            if event.kind == "opened":
                self._window.disown(event.incident.onset - _LATE, event.row)
            elif event.incident.superseded:
                since = max(since, event.row)
        judged = ~np.isnan(batch.scored.figures[P_VALUE, max(since - batch.first_row, 0) :])
        goes_on = since < batch.first_row and alarm.is_rising
        self._age = self._age * goes_on + int(np.count_nonzero(judged)) * alarm.is_rising
        if self._planned and not self._planned.row and not goes_on:
            self._planned = None

    def _review(self, row: int, alarm: Alarm, baseline: Baseline) -> Renewal | None:
        """Plan a refit if one is needed, or else move the levels that have drifted, at once."""
        before, half = alarm.onset if alarm.is_rising else row, self._window.capacity // 2
        # Further changes must not keep the first from being accepted, once it can be learned.
        if alarm.is_open and row - alarm.began >= self._adapt <= 2 * (before - alarm.began):
            self._window.restart_from(alarm.began, before)
            alarm.accept_earlier()
            self._planned = self._plan(row, before)
        elif self._needs_refit(row, before, baseline):
            self._planned = self._plan(
                row, before, min(len(baseline.calibration.normal) // 2, half)
            )
        else:
            rows = values_of(self._window.stretches(before))
            self._due = row + self._wait(len(rows))
            if len(rows) >= half and (shift := level_shift(self._ends, rows)).any():
                return self._take(Renewal(baseline, shift, self._ends))
        return None

    def _needs_refit(self, row: int, before: int, baseline: Baseline) -> bool:
        """At once if false alarms are near. A smaller error waits until there is more to learn."""
        if not len(p_values := self._window.p_values(before)):
            return False
        fraction = float(np.mean(p_values < TAIL_P))
        if row - self._fitted < min(len(baseline.calibration.normal), WINDOW_ROWS):
            return is_outgrown(baseline, fraction, len(p_values))
        return self.until is not None or not is_calibrated(fraction)

    def _plan(self, row: int, before: int, enough: int = 0) -> Refit | None:
        recent, self._fitted = self._window.stretches(before), row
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
        reviews = _REVIEWS if self.until is None else 1
        return max(FEWEST_ROWS, math.ceil(span / reviews))


def _lag(wait: int) -> int:
    return min(int(_LAG * wait), _LONGEST_LAG)


def horizon(learned: Learned) -> int:
    """How many rows back a refit looks."""
    return max(2 * (learned.settings.adapt or _NEVER), _SHORTEST_HORIZON)
