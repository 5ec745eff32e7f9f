"""The usual step in time from row to row, and the gaps that break it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tocsin.kernels.preparing.breaks import find_odd_steps
from tocsin.support.arrays import Floats, Times
from tocsin.support.times import NO_TIME

_GAP = 5  # times a long ordinary step
_REGULAR = 1.25  # the most that a long ordinary step may differ from the mean, as a factor
_UNITS = {"years": 365 * 86400, "days": 86400, "h": 3600, "min": 60, "s": 1.0}
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Pace:
    """In seconds: the mean step from row to row, and the longest one that is not a gap."""

    step: float
    longest: float

    @classmethod
    def fit(cls, recordings: list[Times]) -> "Pace | None":
        """None if the times never advance."""
        steps = np.concatenate([np.diff(times) / _SECOND for times in recordings] or [np.empty(0)])
        if not (steps > 0).any():
            return None
        longest = _GAP * float(np.quantile(steps[steps > 0], 0.9, method="lower"))
        return cls(float(steps[(steps >= 0) & (steps <= longest)].mean()), longest)

    @cached_property
    def is_regular(self) -> bool:
        """Whether rows come at one step, so that another can be told from it."""
        return 1 / _REGULAR < self.longest / _GAP / self.step < _REGULAR

    def breaks(self, times: Times) -> list[int]:
        """The rows that follow a gap or a step back in time."""
        numbers = times.astype(np.int64)
        count, _ = find_odd_steps(numbers, NO_TIME, 0.0, self.longest)
        rows: list[int] = numbers[:count].tolist()
        return rows

    def spell(self, rows: float) -> str:
        """How long so many rows take.

        >>> Pace(step=60.0, longest=300.0).spell(90)
        '90 min'
        """
        seconds = rows * self.step
        unit, size = next((u for u in _UNITS.items() if seconds >= 2 * u[1]), ("ms", 1e-3))
        unit, size = ("s", 1) if 0.1 <= seconds < 2 else (unit, size)
        return f"{float(f'{seconds / size:.3g}'):,g} {unit}"


class Stopwatch:
    """The time that has passed in a stream. Where its own times do not tell, a row takes a step."""

    def __init__(self, pace: Pace | None) -> None:
        self._step = max(round(1e6 * pace.step), 1) if pace else 1
        self._has_times = pace is not None
        self.elapsed, self.time = 0, NO_TIME  # in microseconds; the latter is the last row's

    def advance(self, times: Times | None, count: int) -> Floats:
        """For so many rows, at least one, in steps of the normal data."""
        steps = np.full(count, self._step)
        if times is not None and self._has_times:
            ticks = np.append(self.time, times.astype(np.int64))
            is_told = (ticks[:-1] != NO_TIME) & (ticks[1:] >= ticks[:-1])
            steps[is_told], self.time = np.diff(ticks)[is_told], ticks.item(-1)
        else:
            self.time = NO_TIME
        # Whole numbers, so that no bit depends on the batch.
        self.elapsed = (elapsed := self.elapsed + np.cumsum(steps)).item(-1)
        clock: Floats = elapsed / self._step
        return clock
