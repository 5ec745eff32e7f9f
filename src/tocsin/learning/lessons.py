"""Lessons: events that were shown once, as a fault to be named or as harmless.

Each has a signature. A harmless one also has the patterns of its rows' residuals, since those must
be known one by one, before an incident opens. All of that is measured from whatever is normal at
the time, so a lesson outlasts refits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.figures import DEPARTURE
from tocsin.kernels.scoring.lessons import LEAST, LEAST_LULL, find_like
from tocsin.learning.signatures import most_like, signature_of
from tocsin.support.arrays import Flags, Floats, Integers

MOST_LESSONS, MOST_PATTERNS = 100, 32  # the latter for each layer
_CHANCE = 3.0  # standard errors, under which a pattern's cell is noise
_MARGIN = 1.4  # the example must fit with room to spare, since the next will differ
_LARGEST = 1e15
_PROBE = 8.0  # standard deviations, of the faults that show how much a lesson hides
_OVERDUE = 3  # times as long as its example, that a harmless event may last


@dataclass(frozen=True)
class Lesson:
    name: str
    rows: int  # that were strange
    patterns: Annotated[Floats, "patterns columns"]
    layers: Annotated[Integers, "patterns"]
    signature: Annotated[Floats, "3 columns"]  # all zero in a lesson of an older format
    harmless: bool = True
    duration: int | None = None  # in rows, if it is known

    @classmethod
    def of_fault(cls, name: str, rows: int, signature: Floats) -> Self:
        return cls(name, rows, signature[:0], np.empty(0, np.int64), signature, harmless=False)

    @classmethod
    def of_harmless(cls, name: str, residuals: Floats, signature: Floats) -> Self:
        """From the residuals (rows, layers, columns) of the event's strange rows."""
        residuals = np.clip(np.nan_to_num(residuals), -_LARGEST, _LARGEST)
        found = [_cover(np.ascontiguousarray(layer)) for layer in residuals.swapaxes(0, 1)]
        layers = np.repeat(np.arange(len(found)), [*map(len, found)])
        return cls(name, len(residuals), np.concatenate(found), layers, signature)

    @property
    def is_empty(self) -> bool:
        return not (self.patterns if self.harmless else self.signature).any()

    @property
    def allowed_rows(self) -> float:
        """For how long its event is excused."""
        return math.inf if self.duration is None else _OVERDUE * (self.duration + LEAST_LULL)

    @property
    def columns(self) -> Integers:
        """Those that take part, the most first."""
        sizes = abs(self.patterns if self.harmless else self.signature).max(axis=0, initial=0)
        order = np.argsort(-sizes, kind="stable")
        return np.extract(sizes[order] > sizes.max() / 3, order)

    def carried_over(self, places: Integers, factors: Floats, pace: float) -> Self:
        """For a model whose columns had these `places`, or -1, and with `pace` rows for each one.

        `factors` (3, columns) are for the two layers, and for the signature.
        """
        # What is left of a lesson without its main columns is noise.
        factors = factors * (places >= 0) * np.isin(self.columns, places).any()
        patterns = self.patterns[:, places] * factors[self.layers]
        kept = np.square(patterns).sum(axis=1) > LEAST**2
        return replace(
            self,
            patterns=patterns[kept],
            layers=self.layers[kept],
            signature=signature_of(self.signature[:, places] * factors[-1]),
            duration=self.duration and math.ceil(self.duration * pace),
        )

    def hidden_faults(self) -> int:
        """How many plain faults of one column, up or down, it would excuse."""
        patterns = self.patterns[self.layers == DEPARTURE]
        hidden = 0
        for column in np.flatnonzero((abs(patterns) > LEAST).any(axis=0)):
            probes = np.zeros((2, patterns.shape[1]))
            probes[:, column] = -_PROBE, _PROBE
            hidden += int(np.any([_like(probes, own) for own in patterns], axis=0).sum())
        return hidden


def fault_like(signature: Floats, lessons: Sequence[Lesson]) -> str | None:
    """The name of the taught fault that is of this kind."""
    faults = [lesson for lesson in lessons if not lesson.harmless]
    place = most_like(signature, [fault.signature for fault in faults])
    return None if place is None else faults[place].name


def _cover(rows: Floats) -> Floats:
    """Patterns (n, columns), chosen greedily, that the rows which stand out are like."""
    left = np.square(rows).sum(axis=1) > rows.shape[1] + _CHANCE**2
    left |= abs(rows).max(axis=1) > _CHANCE + 1
    patterns: list[Floats] = []
    while left.any() and len(patterns) < MOST_PATTERNS:
        largest = np.argmax(left * np.square(rows).sum(axis=1))
        # The mean shows a broad change, which no single row does.
        seeds = _denoised(rows[largest], 1), _denoised(rows[left].mean(axis=0), left.sum())
        choices = [*(_refined(rows, seed) for seed in seeds), seeds[0]]
        covered = [_like(_MARGIN * rows, _MARGIN * pattern) & left for pattern in choices]
        if covered[best := int(np.argmax(np.sum(covered, axis=1)))].any():
            patterns.append(choices[best])
            left &= ~covered[best]
        else:
            left[largest] = False
    return np.reshape(patterns, (-1, rows.shape[1]))


def _refined(rows: Floats, seed: Floats) -> Floats:
    """By least squares on the rows that are like it, at the size of the larger ones."""
    if not len(members := rows[_like(rows, seed)]):
        return seed
    shares = members @ seed
    shares /= np.quantile(shares, 0.9, method="higher")
    return _denoised(shares @ members / (shares @ shares), float(shares @ shares))


def _denoised(pattern: Floats, count: float) -> Floats:
    return np.where(abs(pattern) * np.sqrt(count) > _CHANCE, pattern, 0.0)


def _like(rows: Floats, pattern: Floats) -> Flags:
    like = np.empty(len(rows), bool)
    find_like(rows, pattern, like)
    return like
