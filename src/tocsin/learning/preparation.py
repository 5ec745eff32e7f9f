"""Columns that mean little as they come: slow sensors are held, and counters become their rise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.breaks import NO_TIME
from tocsin.kernels.counters import LINES, prepare
from tocsin.learning.pace import Pace
from tocsin.learning.settings import Settings
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.stretches import Stretch, Stretches, times_of, values_of

_SLOW = 3  # rows from reading to reading; the rows between would drain a reading's evidence
_FEWEST_RISES = 20  # a set point that was raised a few times is no counter
_JITTER = 1.2  # times as restless as its rise a row, that a counter's rise in time may be
_FOR_GOOD = 2**40  # rows for which a state stands
_RESETS = 0.005  # falls for each rise


@dataclass(frozen=True)
class Preparation:
    holds: Annotated[Integers, "columns"]  # rows for which a reading stands in for missing ones
    counters: Annotated[Flags, "columns"]
    resets: bool  # whether a counter's fall is a reset, rather than a wild row
    steps: Annotated[Floats, "columns"]  # microseconds that a counter's rise is for; 0 for a row

    @classmethod
    def none(cls, columns: int) -> Self:
        return cls(np.zeros(columns, np.int64), np.zeros(columns, bool), True, np.zeros(columns))

    @classmethod
    def fit(
        cls, stretches: Stretches, pace: Pace | None, settings: Settings, states: Flags
    ) -> Self:
        """The published procedure takes rows as they are, and a user's scorer takes their units."""
        rows, found = values_of(stretches), cls.none(len(states))
        if settings.paper:
            return found
        found.holds[states] = _FOR_GOOD
        for index in np.flatnonzero(~states):
            column = rows[:, index]
            readings = np.flatnonzero(~np.isnan(column))
            if 1 < len(readings) < len(column) / 2:
                spacing = np.median(np.diff(readings))
                found.holds[index] = 2 * spacing if spacing >= _SLOW else 0
            steps = np.diff(column[readings])
            rises, falls = np.sum(steps > 0), np.sum(steps < 0)
            rising = rises >= _FEWEST_RISES and falls <= _RESETS * rises
            found.counters[index] = rising and not settings.chosen.takes_counters
            if found.counters[index] and pace:
                spans = np.diff(times_of(stretches)[readings]) / np.timedelta64(1, "us")
                if _goes_by_time(steps, np.diff(readings), spans):
                    found.steps[index] = 1e6 * pace.step
        return found

    def start(self) -> Floats:
        """The memory of a stream with no past."""
        return np.full((LINES, len(self.holds)), np.nan)

    def apply(self, stretch: Stretch, memory: Floats) -> Stretch:
        """Consecutive rows as the scorer is to see them. Updates `memory`."""
        if not self.is_needed:
            return stretch
        times = stretch.times
        ticks = np.full(len(stretch), NO_TIME) if times is None else times.astype(np.int64)
        rule = self.holds, self.counters, self.resets, self.steps
        return Stretch(prepare(stretch.values, ticks, rule, memory), times)

    @cached_property
    def is_needed(self) -> bool:
        return bool(self.holds.any() or self.counters.any())


def _goes_by_time(rises: Floats, rows: Integers, spans: Floats) -> bool:
    """Not if the times jitter while the count does not, as when they are those of arrival."""
    if not (timed := spans > 0).any() or timed.mean() < 0.9:
        return False
    rates = np.array([rises / rows, rises / np.where(timed, spans, np.nan)])[:, timed]
    by_rows, by_time = np.ptp(np.quantile(rates, [0.1, 0.9], axis=1), axis=0) / abs(rates).mean(
        axis=1
    )
    return bool(by_time <= _JITTER * by_rows + 1e-6)
