"""The columns to blame, with what was seen and what was expected."""

import math

import numpy as np

from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Contribution
from tocsin.kernels.figures import EVIDENCE
from tocsin.kernels.tally import ALL, HIGH, LOW, MEAN, WEIGHT, share_out
from tocsin.learning.baseline import Baseline
from tocsin.scores.imputation import Imputer
from tocsin.support.arrays import Floats, Integers

_SUSPECT = 0.1  # a column with less of the top share is never what is wrong
_FAR_OFF = 4.0  # standard deviations; such a column says nothing of what the others should be
# Rows after an opening that still count towards the blame. Later ones show where a fault spread
# to, rather than where it began.
SETTLING = 2


class Tally:
    """Each column's share of the evidence since an onset."""

    def __init__(self, columns: tuple[str, ...]) -> None:
        self._columns, self._tally = columns, np.zeros((2, 3, len(columns)))
        # Every result of a lasting incident asks for the blame, but its tally soon stands still.
        self._known: tuple[Baseline, list[Contribution]] | None = None

    def state(self) -> Fields:
        return {"tally": self._tally}

    def restore(self, saved: Saved) -> None:
        saved.fill("tally", self._tally)
        if not 0 <= self._tally[WEIGHT].min() <= self._tally[WEIGHT].max() < 1e300:
            raise ValueError("the tally is out of range")

    def clear(self) -> None:
        self._tally.fill(0.0)

    def add(
        self,
        figures: Floats,
        rows: Floats,
        residuals: Floats,
        start: int,
        stop: int,
        baseline: Baseline,
    ) -> None:
        part = slice(start, stop)
        self._share(figures[EVIDENCE, part], rows[part], residuals[part], baseline)

    def replace(self, row: Floats, moves: Floats, baseline: Baseline) -> None:
        """Go by what a chart saw of each column, in standard deviations, and by one row."""
        self.clear()
        self._share(np.ones(1), row[None], moves[None, None], baseline)

    def _share(self, evidence: Floats, rows: Floats, residuals: Floats, baseline: Baseline) -> None:
        caps, by_size = baseline.most_deviation, baseline.blames_by_size
        share_out(evidence, rows, residuals, caps, by_size, self._tally)
        self._known = None

    def contributions(self, baseline: Baseline) -> list[Contribution]:
        if self._known is None or self._known[0] is not baseline:
            self._known = baseline, _contributions(self._columns, self._tally, baseline)
        return list(self._known[1])


def _contributions(names: tuple[str, ...], tally: Floats, baseline: Baseline) -> list[Contribution]:
    """Every column that has a share, largest first."""
    weight, mean = tally[WEIGHT], tally[MEAN]
    blame = weight[LOW] + weight[HIGH]
    # A column that swings both ways would average out, so it is shown on its worse side.
    observed = np.where(weight[HIGH] > weight[LOW], mean[HIGH], mean[LOW])
    order, row = np.argsort(-blame, kind="stable"), np.where(weight[ALL] > 0, mean[ALL], np.nan)
    imputer = baseline.scorer.imputer
    if baseline.blames_by_size:
        blame = _without_noise(blame)
        row[abs(imputer.scaling.apply(row[None])[0]) > _FAR_OFF] = np.nan
    expected = _expected(row, order[blame[order] >= _SUSPECT * blame.max()], imputer)
    shares = blame / blame.sum()
    return [
        Contribution(names[i], float(shares[i]), float(observed[i]), float(expected[i]))
        for i in order
        if blame[i] > 0
    ]


def _without_noise(blame: Floats) -> Floats:
    """Where some columns stand out, shrink the blame that the others' noise has gathered.

    Standing out is passing what the largest of so many equal columns would reach by chance, in
    three rows: a fit to the quantiles of chi-squared, over its median.
    """
    if len(moving := blame[blame > 0]) < 3:
        return blame
    by_chance = np.median(moving) * (3.3 + 0.9 * math.log(len(moving)))
    return blame * np.minimum(blame / by_chance, 1) ** 2 if blame.max() > by_chance else blame


def _expected(row: Floats, suspects: Integers, imputer: Imputer) -> Floats:
    """Set suspects aside until the rest of the row looks normal, and go by that rest."""
    count = 1
    row[suspects[0]] = np.nan
    while count < len(suspects) and not imputer.is_ordinary(row):
        count += 1 + count // 4
        row[suspects[:count]] = np.nan
    return imputer.expect(row)
