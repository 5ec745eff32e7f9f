"""Noticing a sensor that has gone missing, has frozen, or is rounded more coarsely than before."""

from datetime import datetime

import numpy as np

from tocsin.detection.clock import Clock
from tocsin.formats.json_records import iso
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Outage, OutageKind
from tocsin.kernels.outage_signs import FROZEN, count_signs, take_news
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
        self._counts = np.zeros_like(limits)
        self._reported = np.zeros_like(limits)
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
        for start, stop in runs(running):
            index = count_signs(rows[:stop], start, clock.first_row, *self._arrays)
            news += self._report(rows[:stop], index, clock)
        return news

    def _report(self, rows: Floats, index: int, clock: Clock) -> list[Outage]:
        """Go on from the row `index`, which has been counted and brings news."""
        news: list[Outage] = []
        first_row = clock.first_row
        while index < len(rows):
            row = first_row + index
            self._excuse_stop()
            for sign, column, start in take_news(row, *self._arrays).tolist():
                name, kind = self._columns[column], _KINDS[sign]
                if ended := self.outages.pop((sign, column), None):
                    news.append(Outage(name, kind, ended.start, row, ended.noticed_time))
                else:
                    news.append(Outage(name, kind, start, None, clock(row)))
                    self.outages[sign, column] = news[-1]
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
