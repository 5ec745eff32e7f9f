"""The times of a stream's rows, and Python's form of them."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from tocsin.formats.state import Fields, Saved
from tocsin.kernels.breaks import NO_TIME
from tocsin.support.arrays import Flags, Times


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
            latest = np.cumsum(timed)
            ticks = np.concatenate([[self._ticks], ticks[timed]])[latest]
            utc = np.concatenate([[self._utc], utc[timed]])[latest]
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
