"""The CUSUM of one stream, and the incidents that come of it."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from tocsin.detection.blame import contributions
from tocsin.detection.clock import Clock
from tocsin.formats.json_records import iso
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Contribution, Event, Incident
from tocsin.kernels.cusum import NOW, ONSET, OPENED, WEIGHT, accumulate
from tocsin.learning.learner import Baseline
from tocsin.support.arrays import Floats


class Alarm:
    def __init__(self, columns: tuple[str, ...]) -> None:
        self._columns = columns
        self._level = np.zeros(2)
        self._marks = np.full(2, -1)
        self._tally = np.zeros((2, 3, len(columns)))
        self._onset_time: datetime | None = None
        self._opened_time: datetime | None = None
        self._blamed: tuple[Baseline, bytes, list[Contribution]] | None = None

    @property
    def is_open(self) -> bool:
        return bool(self._marks.item(OPENED) >= 0)

    @property
    def is_above_zero(self) -> bool:
        """Whether the statistic is above zero, so that `onset` means something."""
        return self._level.item(NOW) > 0

    @property
    def onset(self) -> int:
        return int(self._marks.item(ONSET))

    def state(self) -> Fields:
        fields: Fields = {"level": self._level, "marks": self._marks}
        if self.is_above_zero:  # or else the rest is left from an earlier stir
            fields["tally"] = self._tally
            fields |= {"onset_time": iso(self._onset_time), "opened_time": iso(self._opened_time)}
        return fields

    def restore(self, saved: Saved, next_row: int) -> None:
        saved.fill("level", self._level)
        saved.fill("marks", self._marks)
        if self.is_above_zero or self.is_open:
            saved.fill("tally", self._tally)
            self._onset_time, self._opened_time = map(saved.time, ("onset_time", "opened_time"))
        amounts = np.append(self._level, self._tally[WEIGHT])
        if not (0 <= amounts.min() <= amounts.max() < 1e300 and self._marks.max() < next_row):
            raise ValueError("the alarm is out of range")

    def advance(
        self,
        baseline: Baseline,
        first_row: int,
        rows: Floats,
        deviations: Floats,
        figures: Floats,
        clock: Clock,
    ) -> list[Event]:
        """Fill in the figures that follow from the p-values, and return the events among them."""
        rule, marks, count = baseline.calibration.rule, self._marks, len(rows)
        start, events = 0, []
        while start < count:
            opened = marks.item(OPENED)
            index = accumulate(
                rule, figures, rows, deviations, start, first_row, self._level, marks, self._tally
            )
            if marks.item(ONSET) >= first_row + start:
                self._onset_time = clock(self.onset)
            row, start = first_row + index, index + 1
            if index < count and self.is_open:
                self._opened_time = clock(row)
                events.append(Event("opened", row, self.incident(baseline)))
            elif index < count:
                events.append(self._closing(baseline, opened, row, clock, accepted=False))
        return events

    def accept(self, baseline: Baseline, row: int, clock: Clock) -> Event:
        """Close the open incident as the new normal, and start again from zero."""
        event = self._closing(baseline, int(self._marks[OPENED]), row, clock, accepted=True)
        self._level[:], self._marks[OPENED] = 0.0, -1
        return event

    def incident(self, baseline: Baseline) -> Incident:
        """The open incident, as it stands."""
        return Incident(
            self.onset,
            int(self._marks[OPENED]),
            None,
            self._blame(baseline),
            onset_time=self._onset_time,
            opened_time=self._opened_time,
        )

    def _blame(self, baseline: Baseline) -> list[Contribution]:
        """Every result of a lasting incident asks for it, but its tally soon stands still."""
        tally = self._tally.tobytes()
        if self._blamed is None or self._blamed[0] is not baseline or self._blamed[1] != tally:
            found = contributions(self._columns, self._tally, baseline.scorer.imputer)
            self._blamed = baseline, tally, found
        return list(self._blamed[2])

    def _closing(
        self, baseline: Baseline, opened: int, row: int, clock: Clock, accepted: bool
    ) -> Event:
        incident = replace(
            self.incident(baseline),
            opened=opened,
            closed=row,
            accepted=accepted,
            closed_time=clock(row),
        )
        return Event("closed", row, incident)
