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
        observed: Its mean over the rows that raised the alarm.
        expected: Its normal value, given the columns that are not to blame.
        change: What changed: its "level", or only its spread, to "noisier" or "quieter".
        word: For a column of `states`, the one that was never seen. The two values are then NaN.
    """

    name: str
    share: float
    observed: float
    expected: float
    change: Change = "level"
    word: str | None = None


@dataclass(frozen=True)
class Incident:
    """One change, from its first sign until normal behaviour is back.

    Attributes:
        onset: The row after the statistic last stood at zero: about where the change began.
        opened: The first row in alarm.
        closed: The row that closed it, or None while it lasts. Unless it was superseded, that is
            the first row no longer in alarm.
        columns: The columns to blame, largest share first.
        accepted: Whether it became the new normal, by `Monitor.accept` or by outlasting `adapt`.
        ended: The first row that looked normal again. None while it lasts, and if it was accepted
            or superseded.
        superseded: Whether it closed because a further change opens the next, on the next row.
        onset_time, opened_time, closed_time, ended_time: Those rows' times, if rows have times.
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
