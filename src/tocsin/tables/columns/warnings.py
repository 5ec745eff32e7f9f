"""Signs of a misread that only show in the values, gathered over a source and told at its end."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tocsin.support.arrays import Floats, Integers, Times
from tocsin.support.wording import counted, listed, option, quoted
from tocsin.tables.columns.roles import looks_like_label

_NINES = [999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 9999999]
_SURE_CODES = [*(-code for code in _NINES), -32768, -32767, -6999, -7999, -8888]
_CODES = np.array([*_SURE_CODES, *_NINES, 32767, 65535, -99, -99.9, -99.99, -127, -200, -1000])
_HOUR = 3_600_000_000


@dataclass
class Count:
    """How often something happened, and where it first did."""

    total: int = 0
    first: int = 0

    def add(self, places: Integers | Sequence[int]) -> None:
        if len(places):
            self.first = self.first if self.total else int(places[0])
            self.total += len(places)

    def phrase(self, noun: str, at: Callable[[int], str]) -> str:
        """As in "3 rows (the first on line 7)"."""
        return f"{counted(self.total, noun)} ({'the first on ' * (self.total > 1)}{at(self.first)})"


class TimeOrder:
    """Follows the times of the rows as they come. The first block settles their direction."""

    def __init__(self, may_sort: bool) -> None:
        self.newest_first = self.is_shuffled = False
        self._may_sort = may_sort
        self._repeats, self._backward, self._clock_changes = Count(), Count(), Count()
        self._last = np.empty(0, np.int64)
        self._step: int | None = None

    def restart(self) -> None:
        """The next rows are of another unit."""
        self._last = self._last[:0]

    def add(self, times: Times, places: Integers, *, utc: bool) -> None:
        ticks = np.concatenate([self._last, times.view(np.int64)])
        steps = np.diff(ticks)
        places = places[len(places) - len(steps) :]
        self._last = ticks[-1:]
        if self._step is None:
            moves = np.sort(steps[steps != 0])
            self.newest_first = bool(np.sum(moves < 0) > 3 * np.sum(moves > 0))
            self._step = abs(int(moves[len(moves) // 2])) if len(moves) else 0
            # Rows in no order step back and forth alike, and by many of their own steps.
            ordered = np.diff(np.sort(ticks))
            is_mixed = len(moves) >= 10 and 0.25 < np.mean(moves < 0) < 0.75 and ordered.all()
            is_far = is_mixed and np.median(abs(moves)) > 3 * np.median(ordered)
            self.is_shuffled = bool(self._may_sort and is_far)
        steps = -steps if self.newest_first else steps
        if self.is_shuffled or (steps > 0).all():
            return
        an_hour = (np.abs(steps - self._step + _HOUR) <= self._step / 4) & (steps < 0) & (not utc)
        self._repeats.add(places[steps == 0])
        self._clock_changes.add(places[an_hour])
        self._backward.add(places[(steps < 0) & ~an_hour])

    def warnings(self, at: Callable[[int], str]) -> Iterator[str]:
        if self._repeats.total:
            yield (
                f"The time is the same as the one before in {self._repeats.phrase('row', at)}. "
                "All are kept."
            )
        if self._clock_changes.total:
            yield (
                f"The time goes back an hour in {self._clock_changes.phrase('row', at)}, as it "
                "does when clocks change. The rows keep their order."
            )
        if self._backward.total:
            yield (
                f"The time is out of order in {self._backward.phrase('row', at)}. The rows keep "
                "their order: if that is not the order of events, sort them by time."
            )


class SentinelValues:
    """Looks for customary missing-value codes that lie far from a column's other values."""

    def __init__(self) -> None:
        self._columns: dict[float, set[int]] = defaultdict(set)

    def add(self, values: Floats) -> None:
        if not len(values):
            return
        extremes = np.stack([np.fmin.reduce(values), np.fmax.reduce(values)])
        customary = (np.abs(extremes[..., None] - _CODES) < 1e-3).any(axis=-1)
        for end, column in np.argwhere(customary | (np.abs(extremes) > 1e30)).tolist():
            code, cells = extremes[end, column], values[:, column]
            rest = cells[(cells != code) & ~np.isnan(cells)]
            if np.abs(rest - code).min() > np.ptp(rest) / 2 if len(rest) else code in _SURE_CODES:
                self._columns[float(code)].add(column)

    def warnings(self, names: Sequence[str]) -> Iterator[str]:
        for code, columns in list(self._columns.items())[:5]:
            spelled = f"{code:.7g}" if abs(code) < 1e30 else repr(code)
            yield (
                f"{spelled} looks like a code for a missing value in "
                f"{listed([names[column] for column in sorted(columns)], most=3)}. "
                f"If it is one, give {option('missing', spelled)}."
            )


def suspect_signals(names: Sequence[str], values: Floats) -> Iterator[str]:
    """Warnings of signals that were kept, but seem to be labels or a row counter."""
    labels = [name for n, name in enumerate(names) if looks_like_label(name, values[:, n])]
    if labels:
        yield (
            f"{listed(labels)} {'look like labels' if labels[1:] else 'looks like a label'}, and "
            f"a label among the signals gives the answer away. If so, give "
            f"{option('ignore', ','.join(labels))}."
        )
    steps = np.diff(values[:, 0])
    if len(steps) >= 20 and np.ptp(steps) < steps[0] / 100:
        yield (
            f"{quoted(names[0])} goes up evenly. If it only counts rows or time, give "
            f"{option('ignore', names[0])}."
        )
