"""A monitor's answers, for one row and for many."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from tocsin.arrays import Flags, Floats, Times
from tocsin.incidents import Event, Incident
from tocsin.sensors import Outage


@dataclass(frozen=True, slots=True)
class Step:
    """What came of one row.

    Attributes:
        score: How strange the row is; higher is stranger. NaN if it gave nothing to go on.
        p_value: The share of normal rows that are at least as strange.
        statistic: The evidence gathered so far (the paper's g).
        in_alarm: Whether an incident is open.
        event: Set on the row where an incident opens or closes.
    """

    score: float
    p_value: float
    statistic: float
    in_alarm: bool
    event: Event | None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What came of consecutive rows. Indexing or iterating gives each row's `Step`.

    Attributes:
        score, p_value, statistic, in_alarm: Arrays with one entry a row; see `Step`.
        threshold: The same, for the threshold, which moves only under `adapt`.
        incidents: Those that were open at some point in these rows, as they stand at the end.
        events: The openings and closings in these rows.
        outages: The sensors that were out of order at some point in these rows.
        first_row: The number of the first of these rows in the stream.
        times: Each row's time, or None. Times that had a zone are in UTC.
    """

    score: Floats
    p_value: Floats
    statistic: Floats
    in_alarm: Flags
    threshold: Floats
    incidents: list[Incident] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    outages: list[Outage] = field(default_factory=list)
    first_row: int = 0
    times: Times | None = None

    def __len__(self) -> int:
        return len(self.score)

    def __getitem__(self, index: int) -> Step:
        row = self.first_row + range(len(self))[index]
        return self._step(index, next((e for e in self.events if e.row == row), None))

    def __iter__(self) -> Iterator[Step]:
        events = {event.row - self.first_row: event for event in self.events}
        return (self._step(index, events.get(index)) for index in range(len(self)))

    def __repr__(self) -> str:
        alarmed = int(self.in_alarm.sum())
        return f"<Result: rows={len(self)}, incidents={len(self.incidents)}, in_alarm={alarmed}>"

    def _step(self, index: int, event: Event | None) -> Step:
        columns = (self.score, self.p_value, self.statistic)
        score, p_value, statistic = (float(column[index]) for column in columns)
        return Step(score, p_value, statistic, bool(self.in_alarm[index]), event)
