"""Columns that mean little as they come: slow sensors are held, and counters become their rise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.counters import prepare
from tocsin.learning.settings import Settings
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.stretches import Stretch

_SLOW = 3  # rows from reading to reading; the rows between would drain a reading's evidence
_FEWEST_RISES = 20  # a set point that was raised a few times is no counter
_RESETS = 0.005  # falls for each rise


@dataclass(frozen=True)
class Preparation:
    holds: Annotated[Integers, "columns"]  # rows for which a reading stands in for missing ones
    counters: Annotated[Flags, "columns"]
    resets: bool = True  # whether a counter's fall is a reset, rather than a wild row

    @classmethod
    def none(cls, columns: int) -> Self:
        return cls(np.zeros(columns, np.int64), np.zeros(columns, bool))

    @classmethod
    def fit(cls, rows: Floats, settings: Settings) -> Self:
        """The published procedure takes rows as they are, and a user's scorer takes their units."""
        found = cls.none(rows.shape[1])
        if settings.paper:
            return found
        for index, column in enumerate(rows.T):
            readings = np.flatnonzero(~np.isnan(column))
            if 1 < len(readings) < len(column) / 2:
                spacing = np.median(np.diff(readings))
                found.holds[index] = 2 * spacing if spacing >= _SLOW else 0
            steps = np.diff(column[readings])
            rises, falls = np.sum(steps > 0), np.sum(steps < 0)
            rising = rises >= _FEWEST_RISES and falls <= _RESETS * rises
            found.counters[index] = rising and not settings.chosen.takes_counters
        return found

    def start(self) -> Floats:
        """The memory of a stream with no past."""
        return np.full((3, len(self.holds)), np.nan)

    def apply(self, stretch: Stretch, memory: Floats) -> Stretch:
        """Consecutive rows as the scorer is to see them. Updates `memory`."""
        if not self.is_needed:
            return stretch
        values = prepare(stretch.values, self.holds, self.counters, self.resets, memory)
        return Stretch(values, stretch.times)

    @cached_property
    def is_needed(self) -> bool:
        return bool(self.holds.any() or self.counters.any())
