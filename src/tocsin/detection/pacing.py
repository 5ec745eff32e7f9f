"""The time of one stream: its gaps, and whether its rows come at the step of the normal data."""

from typing import NamedTuple

import numpy as np

from tocsin.formats.state import Fields, Saved
from tocsin.kernels.preparing.breaks import find_odd_steps
from tocsin.learning.pace import Pace, Stopwatch
from tocsin.support.arrays import Times
from tocsin.support.times import NO_TIME, stand_ins

# The step has changed once so many in a row are this factor longer than it, or shorter.
_STEPS, _FACTOR = 5, 1.5


class News(NamedTuple):
    """By the row of a batch."""

    breaks: dict[int, float]  # the rows without a past, and the normal steps since the row before
    ratios: dict[int, float]  # the new ratio from there on


class Pacing:
    def __init__(self, pace: Pace | None, has_stopwatch: bool) -> None:
        self._pace, self.stopwatch = pace, Stopwatch(pace) if has_stopwatch else None
        self.time = NO_TIME  # the last one, in microseconds
        self._run: tuple[float, ...] = ()  # the latest steps, while they are all long or all short
        self._use(1.0)

    def state(self) -> Fields:
        fields: Fields = {"time": None if self.time == NO_TIME else self.time}
        fields |= {"steps": [self.ratio, *self._run]} if self._run or self.ratio != 1 else {}
        if watch := self.stopwatch:
            fields |= {"elapsed": watch.elapsed, "elapsed/time": watch.time}
        return fields

    def restore(self, saved: Saved) -> None:
        if saved.fields["time"] is not None:
            self.time = int(np.int64(saved.value("time", int)))  # refuses one out of range
        if "steps" in saved.fields:
            ratio, *run = steps = [*map(float, saved.value("steps", list))]
            if not all(0 < step < 1e30 for step in steps):
                raise ValueError("a step is out of range")
            self._run = tuple(run)
            self._use(ratio)
        if (watch := self.stopwatch) and "elapsed" in saved.fields:
            watch.elapsed = int(np.int64(saved.value("elapsed", int)))
            watch.time = int(np.int64(saved.value("elapsed/time", int)))

    @property
    def is_changing(self) -> bool:
        return bool(self._run)

    def passes(self, times: Times | None) -> bool:
        """Whether a lone row comes at the usual step. If so, it has been taken in."""
        if times is not None and self._pace:
            count, last = find_odd_steps(times.astype(np.int64), self.time, *self._usual)
            if count:
                return False
            self.time = last
        self._run = ()
        return True

    def advance(self, times: Times | None, count: int) -> News | None:
        """Take in the times of so many rows. None if they all come at the usual step."""
        if not count or self.passes(times):
            return None
        assert times is not None
        assert self._pace
        ticks, news, pace = times.astype(np.int64), News({}, {}), self._pace
        latest = stand_ins(ticks != NO_TIME)
        before = np.append(ticks, self.time)[np.append(-1, latest[:-1])]
        seconds = np.where((ticks == NO_TIME) | (before == NO_TIME), np.nan, (ticks - before) / 1e6)
        self.time, last, row = ticks.item(latest[-1]), -1, 0
        while row < count:  # once for each ratio
            shortest, longest = self._usual
            odd = row + np.flatnonzero((seconds[row:] < shortest) | (seconds[row:] > longest))
            for row in odd.tolist():
                self._run, last = self._run if row == last + 1 else (), row
                if self._take(row, seconds.item(row), pace, news):
                    break
            row = row + 1 if row in news.ratios else count
        self._run = self._run if last == count - 1 else ()
        return news

    def _take(self, row: int, seconds: float, pace: Pace, news: News) -> bool:
        """Note an odd step, and say whether it has changed the ratio."""
        step, run = seconds / pace.step, self._run
        is_long = step > self.ratio
        run = run if run and is_long == (run[0] > self.ratio) else ()
        self._run = (*run, step) if step > 0 and pace.is_regular else ()
        # While long steps wait to be confirmed, the last row says too little of the next.
        if step < 0 or seconds > pace.longest * max(self.ratio, 1) or (is_long and run):
            news.breaks[row] = step
        if len(self._run) < _STEPS:
            return False
        ratio, self._run = float(f"{sorted(self._run)[_STEPS // 2]:.3g}"), ()
        self._use(1.0 if 1 / _FACTOR <= ratio <= _FACTOR else ratio)
        news.ratios[row] = self.ratio
        return True

    def _use(self, ratio: float) -> None:
        self.ratio, pace = ratio, self._pace  # the stream's step, over that of the normal data
        self._usual = 0.0, pace.longest if pace else np.inf  # in seconds
        if pace and pace.is_regular:
            self._usual = ratio * pace.step / _FACTOR, ratio * pace.step * _FACTOR
