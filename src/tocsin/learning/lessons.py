"""Lessons: harmless events, kept as the patterns of their residuals.

A residual is measured from whatever is normal at the time, so a lesson outlasts refits.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from tocsin.kernels.figures import DEPARTURE
from tocsin.kernels.lessons import LEAST, find_like
from tocsin.support.arrays import Flags, Floats, Integers

MOST_LESSONS, MOST_PATTERNS = 100, 32  # the latter for each layer
_CHANCE = 3.0  # standard errors, under which a pattern's cell is noise
_MARGIN = 1.4  # the example must fit with room to spare, since the next will differ
_LARGEST = 1e15
_PROBE = 8.0  # standard deviations, of the faults that show how much a lesson hides


@dataclass(frozen=True)
class Lesson:
    name: str
    rows: int  # that were strange
    patterns: Annotated[Floats, "patterns columns"]
    layers: Annotated[Integers, "patterns"]

    @classmethod
    def fit(cls, name: str, residuals: Floats) -> Self:
        """From the residuals (rows, layers, columns) of the event's strange rows."""
        residuals = np.clip(np.nan_to_num(residuals), -_LARGEST, _LARGEST)
        found = [_cover(np.ascontiguousarray(layer)) for layer in residuals.swapaxes(0, 1)]
        layers = np.repeat(np.arange(len(found)), [*map(len, found)])
        return cls(name, len(residuals), np.concatenate(found), layers)

    @property
    def columns(self) -> Integers:
        """Those that take part, the most first."""
        sizes = abs(self.patterns).max(axis=0, initial=0)
        order = np.argsort(-sizes, kind="stable")
        return np.extract(sizes[order] > sizes.max() / 3, order)

    def carried_over(self, places: Integers, factors: Floats) -> Self:
        """For a model whose columns had these `places`, or -1. `factors` are (layers, columns)."""
        patterns = self.patterns[:, places] * factors[self.layers] * (places >= 0)
        # What is left of a pattern without its main columns is noise.
        has_main = np.isin(self.columns, places).any()
        kept = has_main & (np.square(patterns).sum(axis=1) > LEAST**2)
        return replace(self, patterns=patterns[kept], layers=self.layers[kept])

    def hidden_faults(self) -> int:
        """How many plain faults of one column, up or down, it would excuse."""
        patterns = self.patterns[self.layers == DEPARTURE]
        hidden = 0
        for column in np.flatnonzero((abs(patterns) > LEAST).any(axis=0)):
            probes = np.zeros((2, patterns.shape[1]))
            probes[:, column] = -_PROBE, _PROBE
            hidden += int(np.any([_like(probes, own) for own in patterns], axis=0).sum())
        return hidden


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
