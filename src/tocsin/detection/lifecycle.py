"""The life of one stream's incidents: they open, are blamed, and close or give way to the next."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Self

from tocsin.detection.blame import SETTLING, Tally
from tocsin.detection.clock import Clock
from tocsin.detection.further import Further
from tocsin.detection.scoring import Batch
from tocsin.detection.statistic import Cusum
from tocsin.formats.json_records import iso
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Event, Incident
from tocsin.kernels.figures import DEPARTURE, EVIDENCE, RAISED, SIGNAL, SPIKE, STRANGE, THRESHOLD
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.support.arrays import Floats

_PLAIN = 0.3  # of the threshold, that the statistic had gathered before a chart signalled
_SPIKE_ALONE = 0.7  # the same, under which the rows before a spike were only noise
_AHEAD = 256  # rows that are searched for a further change before it is known that the alarm lasts


@dataclass(slots=True)
class _Mark:
    """A row that may be yet to come, and its time once it has."""

    row: int = 0
    time: datetime | None = None

    @classmethod
    def restored(cls, saved: Saved, name: str) -> Self:
        return cls(saved.count(name), saved.time(f"{name}_time"))

    def state(self, name: str) -> Fields:
        return {name: self.row, f"{name}_time": iso(self.time)}

    def read_time(self, batch: Batch) -> None:
        if 0 <= self.row - batch.first_row < len(batch.values):
            self.time = batch.clock(self.row)


class Alarm:
    def __init__(self, learned: Learned, first_row: int) -> None:
        self._width, self._pace = len(learned.columns), learned.pace
        self.cusum = Cusum(learned.baseline.calibration, bool(learned.settings.adapt))
        self._tally = Tally(learned)
        self._closed = first_row - 1  # no onset lies at or before this row
        self._opened = -1  # outside an incident, and for the one row between two of a chain
        self._onset_time: datetime | None = None
        self._opened_time: datetime | None = None
        self.began = -1  # the onset of the chain's first incident that is not taken as normal
        self._settled = -1  # the last row that counts towards the blame
        self._further: Further | None = None
        # The rows after the last that showed the change, and the last that was calm.
        self._ended, self._stirred = _Mark(), _Mark()

    @property
    def in_alarm(self) -> bool:
        return self.cusum.peak > 0

    @property
    def is_open(self) -> bool:
        return self._opened >= 0

    @property
    def is_rising(self) -> bool:
        """Whether the rows since the onset are suspect, in alarm or not."""
        return self.cusum.level > 0 or self.in_alarm

    def state(self) -> Fields:
        fields = self.cusum.state() | {"opened": self._opened, "closed": self._closed}
        if self.is_rising:  # or else the rest is left from an earlier rise
            fields |= self._tally.state()
            fields |= {"onset_time": iso(self._onset_time), "opened_time": iso(self._opened_time)}
        if self.in_alarm:
            fields |= self._ended.state("ended") | self._stirred.state("stirred")
            fields |= {"began": self.began, "settled": self._settled}
            fields |= self._further.state() if self._further else {}
        return fields

    def restore(self, saved: Saved, next_row: int) -> None:
        self.cusum.restore(saved, next_row)
        self._opened, self._closed = (saved.earlier_row(n, next_row) for n in ("opened", "closed"))
        if self.is_open and not self.in_alarm:
            raise ValueError("the incident and the statistic disagree")
        if self.is_rising:
            self._tally.restore(saved)
            self._onset_time, self._opened_time = map(saved.time, ("onset_time", "opened_time"))
        if self.in_alarm:
            self._ended, self._stirred = (_Mark.restored(saved, n) for n in ("ended", "stirred"))
            self.began, self._settled = saved.earlier_row("began", next_row), saved.count("settled")
            if "further" in saved.fields:
                self._further = Further.restored(saved, self._width)

    def advance(self, baseline: Baseline, batch: Batch) -> list[Event]:
        """Fill in the figures that follow from the evidence, and return the events among them."""
        start, events = 0, []
        self.cusum.raise_threshold(baseline.calibration, batch.figures, 0, batch.first_row)
        while start < len(batch.values):
            if not self.in_alarm:
                start, event = self._await_change(baseline, batch, start)
            elif self.is_open:
                start, event = self._follow_incident(baseline, batch, start)
            else:
                start, event = start + 1, self._open_next(baseline, batch, start)
            if event:
                events.append(event)
        return events

    def gather(
        self, baseline: Baseline, row: Floats, residuals: Floats, figures: Floats, clock: Clock
    ) -> None:
        """Take the blame of a lone row that `Cusum.step` has added to the statistic."""
        if self.cusum.onset == clock.first_row:
            self._onset_time = clock(clock.first_row)
            self._tally.clear()
        self._tally.share(figures[EVIDENCE], [row], residuals, baseline)

    def accept(self, baseline: Baseline, row: int, time: datetime | None) -> Event:
        """Close the open incident as the new normal, and start again from zero."""
        self.cusum.reset()
        self._further = None
        return self._close(replace(self.incident(baseline), accepted=True), row, time)

    def accept_earlier(self) -> None:
        """Go on with the open incident, now that those before it in the chain are normal."""
        self.began, self._further = self.cusum.onset, None

    def incident(self, baseline: Baseline) -> Incident:
        """The open incident, as it stands."""
        return Incident(
            self.cusum.onset,
            self._opened,
            None,
            self._tally.contributions(baseline),
            onset_time=self._onset_time,
            opened_time=self._opened_time,
        )

    def _await_change(
        self, baseline: Baseline, batch: Batch, start: int
    ) -> tuple[int, Event | None]:
        cusum, (first_row, values, _, figures, clock, findings, _) = self.cusum, batch
        stop = cusum.rise(figures, start, first_row)
        is_spike = stop < len(values) and figures[SPIKE, stop] > figures[RAISED, stop]
        if is_spike and cusum.level < (1 + _SPIKE_ALONE) * figures[THRESHOLD, stop]:
            cusum.onset = first_row + stop
        # Only now is it known which rise lasted. Those that died down need no blame.
        if cusum.level:
            if (onset := cusum.onset - first_row) >= start:
                start, self._onset_time = onset, clock(cusum.onset)
                self._tally.clear()
            self._blame(baseline, batch, start, min(stop + 1, len(values)))
        if stop == len(values):
            return stop, None
        self._settled = first_row + stop + SETTLING
        # A change that single rows show too is dated and blamed better by them.
        is_plain = cusum.level > (1 + _PLAIN) * figures[THRESHOLD, stop]
        if (finding := findings.get(stop)) and not is_plain:
            self._settled = first_row + stop
            self._tally.take_shift(batch, stop, finding, baseline)
            self._date_back(
                max(first_row + stop - finding.age, self._closed + 1), first_row + stop, clock
            )
        self.began = cusum.onset
        return stop + 1, self._open(baseline, batch, stop)

    def _date_back(self, onset: int, row: int, clock: Clock) -> None:
        """The times of earlier rows are not kept, so the onset's goes by the usual step."""
        if onset < self.cusum.onset:
            time, self.cusum.onset, self._onset_time = clock(row), onset, None
            with suppress(OverflowError):
                if time is not None and self._pace is not None:
                    self._onset_time = time - (row - onset) * timedelta(seconds=self._pace.step)

    def _follow_incident(
        self, baseline: Baseline, batch: Batch, start: int
    ) -> tuple[int, Event | None]:
        first_row, values, residuals, figures, clock, _, _ = batch
        stop, changes = min(start + _AHEAD, len(values)), False
        if jumps := baseline.calibration.jumps:
            self._further = self._further or Further(jumps.variances)
            found, calm = self._further.run(
                jumps, residuals[start:stop], figures[RAISED, start:stop]
            )
            if calm >= 0:
                self._stirred.row = first_row + start + calm + 1
            self._stirred.read_time(batch)
            if changes := start + found < stop:
                stop = start + found + 1
        signal = figures[SIGNAL, stop - 1]
        figures[SIGNAL, stop - 1] = STRANGE if changes else signal
        end, strange = self.cusum.fall(figures, start, stop, baseline.calibration)
        figures[SIGNAL, stop - 1] = signal  # the incident may have closed before that row
        if strange >= 0:
            self._ended.row = first_row + strange + 1
        self._ended.read_time(batch)
        self._blame(baseline, batch, start, min(end + 1, stop, self._settled + 1 - first_row))
        if end < stop:
            ended, self._further = self._ended, None
            incident = replace(self.incident(baseline), ended=ended.row, ended_time=ended.time)
            return end + 1, self._close(incident, first_row + end, clock(first_row + end))
        return stop, self._give_way(baseline, batch, stop - 1) if changes else None

    def _give_way(self, baseline: Baseline, batch: Batch, place: int) -> Event:
        """Close the incident at a further change, and make ready the one that opens next."""
        jumps, further, row = baseline.calibration.jumps, self._further, batch.first_row + place
        assert jumps is not None
        assert further is not None
        incident = replace(self.incident(baseline), superseded=True)
        self.cusum.peak = self.cusum.level
        self.cusum.onset, self._onset_time = self._stirred.row, self._stirred.time
        self._tally.replace(batch, place, further.moves(jumps), baseline)
        self._settled, self._further = row, further.again(batch.residuals[place, DEPARTURE])
        return self._close(incident, row, batch.clock(row))

    def _open_next(self, baseline: Baseline, batch: Batch, place: int) -> Event:
        batch.figures[SIGNAL, place] = STRANGE
        self.cusum.fall(batch.figures, place, place + 1, baseline.calibration)
        return self._open(baseline, batch, place)

    def _blame(self, baseline: Baseline, batch: Batch, start: int, stop: int) -> None:
        if start < stop:
            self._tally.add(batch, slice(start, stop), baseline)

    def _open(self, baseline: Baseline, batch: Batch, place: int) -> Event:
        row = batch.first_row + place
        if not baseline.is_gross(batch.values[place]):  # no habit is, so it must not be excused
            self.cusum.count_incident(row)
            self.cusum.raise_threshold(
                baseline.calibration, batch.figures, place + 1, batch.first_row
            )
        self._opened, self._opened_time = row, batch.clock(row)
        self._ended, self._stirred = _Mark(row + 1), _Mark(row + 1)
        return Event("opened", row, self.incident(baseline))

    def _close(self, incident: Incident, row: int, time: datetime | None) -> Event:
        self._opened, self._closed = -1, row
        return Event("closed", row, replace(incident, closed=row, closed_time=time))
