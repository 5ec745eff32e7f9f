"""Readings that mean little as they come: impossible ones, slow sensors' gaps, and counters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.preparing.counters import LINES, prepare
from tocsin.learning.counters import as_one_total, goes_by_time, is_counter, reset_bounds
from tocsin.learning.knowledge import Knowledge
from tocsin.learning.pace import Pace
from tocsin.learning.selection import within_bounds
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.stretches import Stretch, Stretches, times_of, values_of
from tocsin.support.times import NO_TIME

_SLOW = 3  # rows from reading to reading; the rows between would drain a reading's evidence
_FOR_GOOD = 2**40  # rows for which a state stands


@dataclass(frozen=True)
class Preparation:
    holds: Annotated[Integers, "columns"]  # rows for which a reading stands in for missing ones
    counters: Annotated[Flags, "columns"]
    resets: Annotated[Floats, "2 columns"]  # a counter's rate beyond these ends is a reset
    steps: Annotated[Floats, "columns"]  # microseconds that a counter's rise is for; 0 for a row
    valid: Annotated[Floats, "2 columns"]  # a reading beyond these ends is a missing one

    @classmethod
    def none(cls, columns: int) -> Self:
        ends, zeros = np.outer([-np.inf, np.inf], np.ones(columns)), np.zeros(columns)
        return cls(zeros.astype(np.int64), zeros > 0, ends, zeros, ends.copy())

    @classmethod
    def fit(
        cls,
        stretches: Stretches,
        pace: Pace | None,
        knowledge: Knowledge,
        is_published: bool,
        units: Integers | None = None,
    ) -> Self:
        """The published procedure takes valid rows as they are. `units` has that of each row."""
        rows, found = values_of(stretches), cls.none(len(knowledge.states))
        found.valid[:] = knowledge.valid
        if is_published:
            return found
        found.holds[knowledge.states] = _FOR_GOOD
        for index in np.flatnonzero(~knowledge.states):
            places = np.flatnonzero(~np.isnan(column := rows[:, index]))
            if 1 < len(places) < len(column) / 2:
                spacing = np.median(np.diff(places))
                found.holds[index] = 2 * spacing if spacing >= _SLOW else 0
            readings, is_declared = column[places], knowledge.counters[index]
            readings = readings if units is None else as_one_total(readings, units[places])
            if not (is_declared or (not knowledge.gauges[index] and is_counter(readings))):
                continue
            found.counters[index], found.resets[:, index] = True, reset_bounds(readings)
            if pace:
                spans = np.diff(times_of(stretches)[places]) / np.timedelta64(1, "us")
                if goes_by_time(np.diff(readings), np.diff(places), spans):
                    found.steps[index] = 1e6 * pace.step
        return found

    def start(self) -> Floats:
        """The memory of a stream with no past."""
        return np.full((LINES, len(self.holds)), np.nan)

    def validated(self, rows: Floats) -> Floats:
        return within_bounds(rows, self.valid) if self.validates else rows

    def apply(self, stretch: Stretch, memory: Floats) -> Stretch:
        """Consecutive valid rows as the scorer is to see them. Updates `memory`."""
        if not self.is_needed:
            return stretch
        times = stretch.times
        ticks = np.full(len(stretch), NO_TIME) if times is None else times.astype(np.int64)
        rule = self.holds, self.counters, self.resets, self.steps
        return Stretch(prepare(stretch.values, ticks, rule, memory), times)

    @cached_property
    def is_needed(self) -> bool:
        return bool(self.holds.any() or self.counters.any())

    @cached_property
    def validates(self) -> bool:
        return bool(np.isfinite(self.valid).any())
