"""Telling a wrong clock from time that has passed. Times are microseconds since 1970."""

import time
from typing import NamedTuple

import numpy as np

from tocsin.detection.clock import Clock
from tocsin.formats.json_records import iso
from tocsin.live.rows import Rows
from tocsin.support.arrays import Flags
from tocsin.support.times import NO_TIME

_DAY = 86_400_000_000  # more than any zone is ahead
_NEARER = 10  # times as near to the row before a leap as to the leap, for a row to undo it


def machine_time() -> int:
    return time.time_ns() // 1000


def future() -> int:
    """The time from which on a stamp is certainly wrong, if this machine's clock is right."""
    return machine_time() + _DAY


class Order(NamedTuple):
    """Of some rows."""

    latest: "Latest"  # after them
    late: Flags | None = None  # if any is
    strays: tuple[int, ...] = ()  # earlier times that they have shown to be wrong


class Latest(NamedTuple):
    """The time of the last row that had one. `before` is the last sound one before it."""

    ticks: int = NO_TIME
    utc: bool = False
    before: int = NO_TIME  # which is not saved

    def spelled(self) -> str | None:
        return iso(Clock(0, np.array([self.ticks]).view("M8[us]"), self.utc)(0))

    def after(self, rows: Rows, drop_late: bool) -> Order:
        """Rows that are dropped move no time."""
        ticks, limit = rows.times.view(np.int64), future()
        if (last := ticks.item(-1)) == NO_TIME and (len(ticks) == 1 or ticks.max() == NO_TIME):
            return Order(self)
        rises = len(ticks) == 1 or (ticks[1:] > ticks[:-1]).all()
        if rises and ticks.item(0) > self.ticks and last < limit:
            before = ticks.item(-2) if len(ticks) > 1 else self.ticks
            return Order(Latest(last, rows.utc.item(-1), before))
        (latest, utc, before), late, strays = self, np.zeros(len(ticks), bool), []
        for place, tick in enumerate(ticks.tolist()):
            if tick == NO_TIME:
                continue
            if tick > latest:
                before = latest if latest < limit else before
            elif tick > before and (
                tick < limit < latest or latest - tick > _NEARER * (tick - before)
            ):
                strays.append(latest)
            else:
                late[place] = True
                if drop_late:
                    continue
            latest, utc = tick, rows.utc.item(place)
        return Order(Latest(latest, utc, before), late if late.any() else None, tuple(strays))
