"""The life of one stream's incidents: they open and close as the statistic says, and are blamed."""

from dataclasses import replace
from datetime import datetime

from tocsin.detection.blame import SETTLING, Tally
from tocsin.detection.clock import Clock
from tocsin.detection.statistic import Cusum
from tocsin.formats.json_records import iso
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Event, Incident
from tocsin.learning.baseline import Baseline
from tocsin.support.arrays import Floats


class Alarm:
    def __init__(self, columns: tuple[str, ...]) -> None:
        self.cusum, self._tally = Cusum(), Tally(columns)
        self._opened = -1  # outside an incident
        self._onset_time: datetime | None = None
        self._opened_time: datetime | None = None

    @property
    def is_open(self) -> bool:
        return self._opened >= 0

    def state(self) -> Fields:
        fields = self.cusum.state() | {"opened": self._opened}
        if self.cusum.level:  # or else the rest is left from an earlier rise
            fields |= self._tally.state()
            fields |= {"onset_time": iso(self._onset_time), "opened_time": iso(self._opened_time)}
        return fields

    def restore(self, saved: Saved, next_row: int) -> None:
        self.cusum.restore(saved, next_row)
        self._opened = saved.earlier_row("opened", next_row)
        if self.is_open != (self.cusum.peak > 0):
            raise ValueError("the incident and the statistic disagree")
        if self.cusum.level or self.is_open:
            self._tally.restore(saved)
            self._onset_time, self._opened_time = map(saved.time, ("onset_time", "opened_time"))

    def advance(
        self,
        baseline: Baseline,
        first_row: int,
        rows: Floats,
        deviations: Floats,
        figures: Floats,
        clock: Clock,
    ) -> list[Event]:
        """Fill in the figures that follow from the evidence, and return the events among them."""
        cusum, count = self.cusum, len(rows)
        start, events = 0, []
        while start < count:
            stop = cusum.run(baseline.calibration, figures, start, first_row)
            # Only now is it known which rise lasted. Those that died down need no blame.
            if cusum.level or self.is_open:
                if (onset := cusum.onset - first_row) >= start:
                    start, self._onset_time = onset, clock(cusum.onset)
                    self._tally.clear()
                last = min(stop, self._opened + SETTLING - first_row) if self.is_open else stop
                if start <= last:
                    self._tally.add(figures, rows, deviations, start, min(last + 1, count))
            row, start = first_row + stop, stop + 1
            if stop < count and self.is_open:
                events.append(self._close(baseline, row, clock, accepted=False))
            elif stop < count:
                self._opened, self._opened_time = row, clock(row)
                events.append(Event("opened", row, self.incident(baseline)))
        return events

    def accept(self, baseline: Baseline, row: int, clock: Clock) -> Event:
        """Close the open incident as the new normal, and start again from zero."""
        self.cusum.reset()
        return self._close(baseline, row, clock, accepted=True)

    def incident(self, baseline: Baseline) -> Incident:
        """The open incident, as it stands."""
        return Incident(
            self.cusum.onset,
            self._opened,
            None,
            self._tally.contributions(baseline.scorer.imputer),
            onset_time=self._onset_time,
            opened_time=self._opened_time,
        )

    def _close(self, baseline: Baseline, row: int, clock: Clock, accepted: bool) -> Event:
        incident = self.incident(baseline)
        self._opened = -1
        closed = replace(incident, closed=row, accepted=accepted, closed_time=clock(row))
        return Event("closed", row, closed)
