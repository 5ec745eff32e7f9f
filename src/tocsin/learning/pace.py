"""The usual step in time from row to row, and the gaps that break it."""

from dataclasses import dataclass

import numpy as np

from tocsin.kernels.breaks import NO_TIME, find_breaks
from tocsin.support.arrays import Times

_GAP = 5  # times a long ordinary step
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

    def breaks(self, times: Times, before: int = NO_TIME) -> tuple[list[int], int]:
        """The rows that follow a gap or a step back in time, and the next call's `before`."""
        numbers = times.astype(np.int64)
        count, last = find_breaks(numbers, before, self.longest)
        return numbers[:count].tolist() if count else [], last

    def gaps(self, times: Times, before: int, breaks: list[int]) -> dict[int, float]:
        """For each of these breaks, how many rows would fit in the time since the last one."""
        ticks = np.append(before, times.astype(np.int64))
        known = np.maximum.accumulate(np.where(ticks != NO_TIME, np.arange(len(ticks)), 0))
        return {row: (ticks[row + 1] - ticks[known[row]]) / 1e6 / self.step for row in breaks}

    def spell(self, rows: float) -> str:
        """How long so many rows take.

        >>> Pace(step=60.0, longest=300.0).spell(90)
        '90 min'
        """
        seconds = rows * self.step
        unit, size = next((u for u in _UNITS.items() if seconds >= 2 * u[1]), ("ms", 1e-3))
        unit, size = ("s", 1) if 0.1 <= seconds < 2 else (unit, size)
        return f"{float(f'{seconds / size:.3g}'):,g} {unit}"
