"""Noticing a sensor that has gone missing, has frozen, or is rounded more coarsely than before."""

from datetime import datetime

import numpy as np

from tocsin.detection.clock import Clock
from tocsin.formats.json_records import iso
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Outage, OutageKind
from tocsin.kernels.preparing.outage_signs import FROZEN, MISSING, count_signs, take_news
from tocsin.learning.learned import Learned
from tocsin.support.arrays import Flags, Floats
from tocsin.support.stretches import runs
from tocsin.support.wording import listed

_KINDS: tuple[OutageKind, ...] = ("missing", "frozen", "rounded")
_TROUBLES = {
    "missing": "{names} stopped giving values at {when}. Rows are judged on what they have.",
    "frozen": "{names} froze at one value at {when}, for longer than ever in the normal data.",
    "rounded": (
        "{names} kept repeating values by {when}, unlike in the normal data. Slower updates or "
        "coarser rounding can pass for a fault: if the export has changed, mend it or fit again."
    ),
}


class Sensors:
    """Watches the columns of one stream."""

    def __init__(self, learned: Learned) -> None:
        columns, limits, self._learned = learned.columns, learned.sensor_limits, learned
        self._columns = columns
        self._last = np.full(len(columns), np.nan)
        self._since = np.zeros(len(columns), np.int64)
        self._counts = np.zeros(limits.shape, limits.dtype)
        self._reported = self._counts.copy()
        self._arrays = limits, self._last, self._since, self._counts, self._reported
        self.outages: dict[tuple[int, int], Outage] = {}  # those that last, by sign and column

    def state(self) -> Fields:
        lasting = [[*place, o.start, iso(o.noticed_time)] for place, o in self.outages.items()]
        return {
            "last": self._last,
            "since": self._since,
            "counts": self._counts,
            "outages": lasting,
        }

    def restore(self, saved: Saved) -> None:
        for name, array in (("last", self._last), ("since", self._since), ("counts", self._counts)):
            saved.fill(name, array)
        for sign, column, start, time in saved.value("outages", list):
            if min(sign, column, start) < 0:
                raise ValueError("an outage is out of range")
            noticed = None if time is None else datetime.fromisoformat(time)
            outage = Outage(self._columns[column], _KINDS[sign], int(start), None, noticed)
            self.outages[sign, column], self._reported[sign, column] = outage, True

    def advance(self, rows: Floats, clock: Clock, running: Flags | None) -> list[Outage]:
        """The outages that began (with no end yet) or ended in these rows, in order."""
        if running is None:
            index = count_signs(rows, 0, clock.first_row, *self._arrays)
            return self._report(rows, index, clock) if index < len(rows) else []
        news: list[Outage] = []
        for start, stop in sorted([*runs(running), *runs(~running)]):
            if running[start]:
                index = count_signs(rows[:stop], start, clock.first_row, *self._arrays)
                news += self._report(rows[:stop], index, clock)
            else:
                news += self._follow_switches(rows[start:stop], clock.first_row + start, clock)
        return news

    def _follow_switches(self, rows: Floats, first_row: int, clock: Clock) -> list[Outage]:
        """In a stop only the columns of `when` must go on, or the start would pass unseen."""
        assert self._learned.condition is not None
        places, changes = np.arange(len(rows)), []
        for column in {*self._learned.condition.columns}:
            before, limit = self._counts[MISSING, column], self._arrays[0][MISSING, column]
            seen = np.where(np.isnan(rows[:, column]), -1 - before, places)
            counts = places - np.maximum.accumulate(seen)
            self._counts[MISSING, column] = counts[-1]
            flips = np.diff(counts >= limit, prepend=self._reported[MISSING, column] > 0)
            changes += [(row, column, counts.item(row)) for row in np.flatnonzero(flips).tolist()]
        news = []
        for place, column, count in sorted(changes):
            self._reported[MISSING, column], row = count > 0, first_row + place
            news.append(self._note(MISSING, column, row + 1 - count, row, clock))
        return news

    def _note(self, sign: int, column: int, start: int, row: int, clock: Clock) -> Outage:
        """One begins at this row, or else ends."""
        name, kind = self._columns[column], _KINDS[sign]
        if ended := self.outages.pop((sign, column), None):
            return Outage(name, kind, ended.start, row, ended.noticed_time)
        self.outages[sign, column] = outage = Outage(name, kind, start, None, clock(row))
        return outage

    def _report(self, rows: Floats, index: int, clock: Clock) -> list[Outage]:
        """Go on from the row `index`, which has been counted and brings news."""
        news: list[Outage] = []
        first_row = clock.first_row
        while index < len(rows):
            row = first_row + index
            self._excuse_stop()
            for sign, column, start in take_news(row, *self._arrays).tolist():
                news.append(self._note(sign, column, start, row, clock))
            index = count_signs(rows, index + 1, first_row, *self._arrays)
        return news

    def _excuse_stop(self) -> None:
        """One signal at zero may be a dead sensor. Several that are seldom so are a stop."""
        scaling = self._learned.baseline.imputer.scaling
        stopped = (self._last == 0) & (abs(scaling.centre) > scaling.scale / 2)
        if np.count_nonzero(stopped) > 1:
            counts, is_new = self._counts[FROZEN], self._reported[FROZEN] == 0
            counts[stopped & is_new & (counts > 0)] = 1  # from 0, it would count as a new repeat


def describe(outages: list[Outage]) -> list[str]:
    """A sentence for each kind of outage, however many columns and times it struck."""
    sentences = []
    for kind, trouble in _TROUBLES.items():
        if found := [outage for outage in outages if outage.kind == kind]:
            first = min(outage.start for outage in found)
            later = any(outage.start > first for outage in found)
            names = listed(list(dict.fromkeys(outage.column for outage in found)))
            when = f"row {first:,}{' or later' if later else ''}"
            sentences.append(trouble.format(names=names, when=when))
    return sentences
