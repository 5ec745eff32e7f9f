"""What a monitor reports. Rows count from 0."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

Change = Literal["level", "noisier", "quieter"]
OutageKind = Literal["missing", "frozen", "rounded"]


@dataclass(frozen=True)
class Contribution:
    """One column's part in an incident. Values are in the column's own units.

    Attributes:
        name: The column's name; for an array, its position as text.
        share: Its share of the blame, from 0 to 1.
        observed: Its mean over the rows that raised the alarm. If it has moved on since, that over
            its latest rows outside its band, and once the incident has closed, over the worst.
        expected: Its normal value at that time, given the columns that are not to blame.
        change: What changed: its "level", or only its spread, to "noisier" or "quieter".
        word: For a column of `states`, the one that was never seen. The two values are then NaN.
        peak: Its furthest value so far.
        onset: The row where this column began to move, or None if it has not clearly moved.
        severity: How far it has gone, in its limits: 1 is at the edge of its band.
    """

    name: str
    share: float
    observed: float
    expected: float
    change: Change = "level"
    word: str | None = None
    peak: float | None = None
    onset: int | None = None
    severity: float | None = None


@dataclass(frozen=True)
class Incident:
    """One change, from its first sign until normal behaviour is back.

    Attributes:
        onset: About where the change began: the row after the last at which whatever opened the
            incident still looked normal.
        opened: The first row in alarm.
        closed: The row that closed it, or None while it lasts. Unless it was superseded, that is
            the first row no longer in alarm.
        columns: The columns to blame, largest share first.
        accepted: Whether it became the new normal, by `Monitor.accept` or by outlasting `adapt`.
        ended: The first row that looked normal again. None while it lasts, and if it was accepted
            or superseded.
        superseded: Whether it closed because a further change opens the next, on the next row.
        onset_time, opened_time, closed_time, ended_time: Those rows' times, if rows have times.
        severity: How far its worst column has gone, in that column's limits.
        like: `opened` of the stream's first incident of this kind, unless this is the first.
        name: That of the fault which it is like, if one was taught.
    """

    onset: int
    opened: int
    closed: int | None
    columns: list[Contribution] = field(hash=False)
    accepted: bool = False
    onset_time: datetime | None = None
    opened_time: datetime | None = None
    closed_time: datetime | None = None
    ended: int | None = None
    ended_time: datetime | None = None
    superseded: bool = False
    severity: float | None = None
    like: int | None = None
    name: str | None = None


@dataclass(frozen=True)
class Event:
    """An incident opened or closed at `row`. `incident` is what was known of it then."""

    kind: Literal["opened", "closed"]
    row: int
    incident: Incident


@dataclass(frozen=True)
class Outage:
    """A sensor that was out of order. It is reported beside incidents, and is not one.

    Attributes:
        column: The column's name.
        kind: "missing" (no values), "frozen" (one value) or "rounded" (far fewer digits).
        start: The first row affected; for "rounded", the row where it was noticed.
        end: The first row in order again, or None while it lasts.
        noticed_time: The time of the row where it was noticed, if rows have times.
    """

    column: str
    kind: OutageKind
    start: int
    end: int | None
    noticed_time: datetime | None = None


@dataclass(frozen=True)
class Backoff:
    """How far a stream's frequent alarms have made it less sensitive. False if not at all.

    Attributes:
        threshold: The factor on the CUSUM's threshold, for alarms that no column's chart confirmed.
        limits: The factors on the low and the high limits of each column that has one raised. None
            is above 2, so what is well beyond a limit is always reported.
    """

    threshold: float = 1.0
    limits: dict[str, tuple[float, float]] = field(default_factory=dict, hash=False)

    @property
    def most(self) -> float:
        """The largest of the factors."""
        return max([self.threshold, *map(max, self.limits.values())])

    def __bool__(self) -> bool:
        return self.threshold > 1 or bool(self.limits)

    def __str__(self) -> str:
        factors = {"the threshold": self.threshold}
        for name, (low, high) in self.limits.items():
            factors |= {f"the low limit of {name}": low, f"the high limit of {name}": high}
        parts = [f"{what} by {max(by - 1, 0.01):.0%}" for what, by in factors.items() if by > 1]
        *first, last = [*parts[:4], f"{len(parts) - 4:,} more"] if parts[4:] else parts or [""]
        listed = f"{', '.join(first)} and {last}" if first else last
        return f"Frequent alarms have widened {listed}." if parts else ""
