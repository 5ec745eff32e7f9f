"""The likeliest value of a column, given the rest of its row."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from tocsin.kernels.scoring.mahalanobis import KNEE, Whitener, fill_gaps, whiten
from tocsin.scores.covariance import Whitening, fit_whitening
from tocsin.scores.scaling import Scaling
from tocsin.support.arrays import Floats, Integers

_LIKELY = 2.5  # squashed standard deviations; about 3.2 plain ones
_MOST_EXPONENT = 50  # keeps sinh finite


@dataclass(frozen=True)
class Imputer:
    kind: ClassVar[str] = "filler"

    scaling: Scaling
    whitening: Whitening

    @classmethod
    def fit(cls, rows: Floats, scaling: Scaling, like: "Imputer | None" = None) -> Self:
        """One that calibrates, and whose rows have no gaps to fill, borrows from the final one."""
        if like is not None and not np.isnan(rows).any():
            return cls(scaling, like.whitening)
        return cls(scaling, fit_whitening(scaling.winsorize(scaling.apply(rows))))

    def fill(self, rows: Floats) -> Floats:
        """The rows, in the user's units, with guesses in their gaps."""
        gaps = np.isnan(rows)
        if not gaps.any():
            return rows
        scaled = self.scaling.apply(rows)
        fill_gaps(self._whitener, scaled)
        return np.where(gaps, self.scaling.centre + self.scaling.scale * scaled, rows)

    def expect(self, row: Floats) -> Floats:
        """Each column's likeliest value given the row's other cells, within its normal bounds."""
        scaling, whitening = self.scaling, self.whitening
        scaled = scaling.apply(row[None])
        _, (squashed,), (surprise,) = whiten(self._whitener, scaled)
        # The surprise of a cell that is there is its distance from what the others suggest.
        suggested = squashed - surprise * whitening.spread / whitening.pivot
        suggested = (
            KNEE
            * whitening.scale
            * np.sinh(np.clip(suggested / KNEE, -_MOST_EXPONENT, _MOST_EXPONENT))
        )
        likeliest = scaling.winsorize(np.where(np.isnan(row), scaled[0], suggested))
        return scaling.centre + scaling.scale * likeliest

    def repaired(self, row: Floats, fill: bool = False) -> Floats:
        """With the likeliest values in place of the least likely, until the rest look normal.

        Gaps stay, unless they are to `fill`.
        """
        rest = row.copy()
        while not (np.isnan(rest).all() or self.is_ordinary(rest)):
            _, *both = whiten(self._whitener, self.scaling.apply(rest[None]))
            sizes = np.where(np.isnan(rest), -1, np.nan_to_num(np.abs(both).max(axis=(0, 1))))
            rest[np.argsort(-sizes)[: 1 + np.isnan(rest).sum() // 4]] = np.nan
        return np.where(np.isnan(rest) & (fill | ~np.isnan(row)), self.expect(rest), row)

    def expect_without(self, row: Floats, suspects: Integers) -> Floats:
        """Set suspects aside, in order, until the rest of the row looks normal. Go by that rest."""
        rest, count = row.copy(), 1
        rest[suspects[0]] = np.nan
        while count < len(suspects) and not self.is_ordinary(rest):
            count += 1 + count // 4
            rest[suspects[:count]] = np.nan
        return self.expect(rest)

    def is_ordinary(self, row: Floats) -> bool:
        """Whether each cell that is there is likely, both by itself and given the others."""
        _, *both = whiten(self._whitener, self.scaling.apply(row[None]))
        return bool(np.abs(both).max() < _LIKELY)

    @cached_property
    def _whitener(self) -> Whitener:
        return self.whitening.laid_out()

    @cached_property
    def variance(self) -> Floats:
        """What the other columns leave unknown of each scaled column."""
        whitening = self.whitening
        unknown = (whitening.scale * whitening.spread / whitening.pivot) ** 2 * whitening.typical
        return np.minimum(unknown, 1.0)
