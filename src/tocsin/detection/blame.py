"""The columns to blame, with what was seen and what was expected."""

import numpy as np

from tocsin.formats.state import Fields, Saved
from tocsin.incidents import Contribution
from tocsin.kernels.tally import ALL, HIGH, LOW, MEAN, WEIGHT, share_out
from tocsin.scores.imputation import Imputer
from tocsin.support.arrays import Floats, Integers

_SUSPECT = 0.1  # a column with less of the top share is never what is wrong
# Rows after an opening that still count towards the blame. Later ones show where a fault spread
# to, rather than where it began.
SETTLING = 2


class Tally:
    """Each column's share of the evidence since an onset."""

    def __init__(self, columns: tuple[str, ...]) -> None:
        self._columns, self._tally = columns, np.zeros((2, 3, len(columns)))
        # Every result of a lasting incident asks for the blame, but its tally soon stands still.
        self._known: tuple[Imputer, list[Contribution]] | None = None

    def state(self) -> Fields:
        return {"tally": self._tally}

    def restore(self, saved: Saved) -> None:
        saved.fill("tally", self._tally)
        if not 0 <= self._tally[WEIGHT].min() <= self._tally[WEIGHT].max() < 1e300:
            raise ValueError("the tally is out of range")

    def clear(self) -> None:
        self._tally.fill(0.0)

    def add(self, figures: Floats, rows: Floats, deviations: Floats, start: int, stop: int) -> None:
        share_out(figures, rows, deviations, start, stop, self._tally)
        self._known = None

    def contributions(self, imputer: Imputer) -> list[Contribution]:
        if self._known is None or self._known[0] is not imputer:
            self._known = imputer, _contributions(self._columns, self._tally, imputer)
        return list(self._known[1])


def _contributions(names: tuple[str, ...], tally: Floats, imputer: Imputer) -> list[Contribution]:
    """Every column that has a share, largest first."""
    weight, mean = tally[WEIGHT], tally[MEAN]
    blame = weight[LOW] + weight[HIGH]
    # A column that swings both ways would average out, so it is shown on its worse side.
    observed = np.where(weight[HIGH] > weight[LOW], mean[HIGH], mean[LOW])
    order = np.argsort(-blame, kind="stable")
    suspects = order[blame[order] >= _SUSPECT * blame.max()]
    expected = _expected(np.where(weight[ALL] > 0, mean[ALL], np.nan), suspects, imputer)
    shares = blame / blame.sum()
    return [
        Contribution(names[i], float(shares[i]), float(observed[i]), float(expected[i]))
        for i in order
        if blame[i] > 0
    ]


def _expected(row: Floats, suspects: Integers, imputer: Imputer) -> Floats:
    """Set suspects aside until the rest of the row looks normal, and go by that rest."""
    count = 1
    row[suspects[0]] = np.nan
    while count < len(suspects) and not imputer.is_ordinary(row):
        count += 1 + count // 4
        row[suspects[:count]] = np.nan
    return imputer.expect(row)
