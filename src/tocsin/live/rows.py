"""Rows that have been read, on their way to a monitor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from tocsin.support.arrays import Flags, Floats, Integers, Times


class Row(NamedTuple):
    values: Floats  # (1, columns)
    time: np.datetime64
    utc: bool


@dataclass(frozen=True, slots=True)
class Rows:
    """`values` are in the model's order, and finite or NaN. A row without a time has NaT."""

    values: Floats
    times: Times
    utc: Flags

    @classmethod
    def of(cls, rows: Sequence[Row]) -> Self:
        """There must be at least one."""
        values, times, utc = zip(*rows, strict=True)
        return cls(np.concatenate(values), np.array(times, "M8[us]"), np.array(utc))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, chosen: Integers | Flags | list[int]) -> "Rows":
        return Rows(self.values[chosen], self.times[chosen], self.utc[chosen])
