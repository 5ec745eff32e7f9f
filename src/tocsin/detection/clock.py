"""The times of a stream's rows, and Python's form of them."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from tocsin.errors import TocsinError
from tocsin.formats.state import Fields, Saved
from tocsin.support.arrays import Flags, Times
from tocsin.support.times import NAT, NO_TIME, stand_ins
from tocsin.tables.rows.cadence import ticks_at

Stamp = tuple[np.datetime64, bool]  # to the microsecond, and whether it is in UTC
NO_STAMP: Stamp = NAT, False


class UnreadableTime(TocsinError):
    """The field `key` should hold a row's time, but its value is no time, or could be two."""

    key = ""


class LastTime:
    """In a live stream, as in a file, the time of the row before stands in for a missing one."""

    def __init__(self) -> None:
        self._ticks, self._utc = NO_TIME, False

    def state(self) -> Fields:
        return {} if self._ticks == NO_TIME else {"last_time": self._ticks, "utc": self._utc}

    def restore(self, saved: Saved) -> None:
        if "last_time" in saved.fields:
            self._ticks = int(np.int64(saved.value("last_time", int)))  # refuses one out of range
            self._utc = saved.value("utc", bool)

    def fill(self, times: Times, utc: Flags) -> tuple[Times, Flags]:
        """For at least one row, with times in microseconds."""
        ticks = times.view(np.int64)
        if np.count_nonzero(timed := ticks != NO_TIME) < len(ticks):
            places = stand_ins(timed)
            ticks, utc = np.append(ticks, self._ticks)[places], np.append(utc, self._utc)[places]
        self._ticks, self._utc = ticks.item(-1), utc.item(-1)
        return ticks.view(times.dtype), utc


@dataclass(slots=True)  # one is made for every row, and a frozen one takes four times as long
class Clock:
    """Tells the time of the rows in one batch."""

    first_row: int
    times: Times | None
    utc: bool | Flags  # for all the rows, or for each

    def has_utc(self) -> bool:
        return bool(np.count_nonzero(self.utc) if isinstance(self.utc, np.ndarray) else self.utc)

    def __call__(self, row: int) -> datetime | None:
        time = None if self.times is None else self.times[row - self.first_row].item()
        if not isinstance(time, datetime):
            return None
        utc = self.utc[row - self.first_row] if isinstance(self.utc, np.ndarray) else self.utc
        return time.replace(tzinfo=UTC) if utc else time


def read_time(time: Any) -> Stamp:
    """A time that was given as such: a datetime, or ISO 8601 text."""
    if isinstance(time, str):
        with suppress(ValueError):
            time = datetime.fromisoformat(time)
    if not is_time(time):
        raise TocsinError(f"The time is {time!r}, but must be a datetime or ISO 8601 text.")
    if time != time:  # pandas' NaT
        return NO_STAMP
    if isinstance(time, datetime):
        return np.datetime64(ticks_at(time), "us"), time.tzinfo is not None
    return np.datetime64(time, "us"), False


def read_times(times: list[datetime]) -> tuple[Times, Flags]:
    """The same for many."""
    utc = [time.tzinfo is not None for time in times]
    return np.array([*map(ticks_at, times)], np.int64).view("M8[us]"), np.array(utc)


def iso_time(text: str) -> datetime | None:
    """The time in ISO 8601 text. It must have dashes, or a serial number could pass for a date."""
    try:
        return datetime.fromisoformat(text) if text[4:5] == "-" else None
    except ValueError:
        return None


def is_time(value: Any) -> bool:
    """Whether this is a time, whatever its field is called."""
    return isinstance(iso_time(value) if isinstance(value, str) else value, date | np.datetime64)
