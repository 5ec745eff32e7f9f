"""Noticing a sensor that has gone missing, has frozen, or is rounded more coarsely than before."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from tocsin.detection.clock import Clock
from tocsin.formats.json_records import iso
from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Outage, OutageKind
from tocsin.kernels.outage_signs import FROZEN, MISSING, REPEAT, ROUNDED, count_signs
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.wording import listed

_KINDS: tuple[OutageKind, ...] = ("missing", "frozen", "rounded")
_NEVER = 2**60
_FEWEST_ROWS = 20
_MARGIN = 4  # times the longest such run in the normal data
_RARE_REPEATS = 0.005  # share of rows; a column with more was rounded or held all along
_TROUBLES = {
    "missing": "{names} stopped giving values at {when}. Rows are judged on what they have.",
    "frozen": "{names} froze at one value at {when}, for longer than ever in the normal data.",
    "rounded": (
        "{names} kept repeating values by {when}, unlike in the normal data. Slower updates or "
        "coarser rounding can pass for a fault: if the export has changed, mend it or fit again."
    ),
}


def fit_limits(rows: Floats) -> Integers:
    """For each sign and column (3, columns), the count that normal data does not come near."""
    limits = np.full((3, rows.shape[1]), _NEVER)
    for limit, column in zip(limits.T, rows.T, strict=True):
        gaps = np.isnan(column)
        repeats = np.diff(column[~gaps]) == 0
        if not len(repeats):
            continue
        # One or two long gaps were outages themselves. More are the sensor's habit.
        limit[MISSING] = max(_FEWEST_ROWS, _MARGIN * _longest_runs(gaps)[2])
        if (held := _MARGIN * _longest_runs(repeats)[0]) < len(repeats):
            limit[FROZEN] = max(_FEWEST_ROWS, held)
        if repeats.sum() + 1 <= _RARE_REPEATS * len(repeats):
            limit[ROUNDED] = 10 * REPEAT
    return limits


def _longest_runs(flags: Flags) -> Integers:
    """The lengths of the three longest runs of true flags, descending."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return np.sort(np.append(edges[1::2] - edges[::2], [0, 0, 0]))[:-4:-1]


class Sensors:
    """Watches the columns of one stream."""

    def __init__(self, columns: tuple[str, ...], limits: Integers) -> None:
        self._columns, self._limits = columns, limits
        self._last = np.full(len(columns), np.nan)
        self._since = np.zeros(len(columns), np.int64)
        self._counts = np.zeros_like(limits)
        self._reported = np.zeros_like(limits)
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

    def advance(self, rows: Floats, clock: Clock) -> list[Outage]:
        """The outages that began (with no end yet) or ended in these rows, in order."""
        news: list[Outage] = []
        first_row = clock.first_row
        state = (first_row, self._limits, self._last, self._since, self._counts, self._reported)
        index = count_signs(rows, 0, *state)
        while index < len(rows):
            row = first_row + index
            lasting = np.where(self._reported, self._counts > 0, self._counts >= self._limits)
            for sign, column in np.argwhere(lasting != self._reported).tolist():
                if self._reported[sign, column]:
                    news.append(replace(self.outages.pop((sign, column)), end=row))
                    continue
                start = int((row + 1 - self._counts[sign, column], self._since[column], row)[sign])
                news.append(Outage(self._columns[column], _KINDS[sign], start, None, clock(row)))
                self.outages[sign, column] = news[-1]
            self._reported[:] = lasting
            index = count_signs(rows, index + 1, *state)
        return news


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
