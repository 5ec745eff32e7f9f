"""The CUSUM's tally -> the columns to blame, with what was seen and what was expected."""

import numpy as np

from tocsin.incidents import Contribution
from tocsin.kernels.cusum import ALL, HIGH, LOW, MEAN, WEIGHT
from tocsin.scores.imputation import Imputer
from tocsin.support.arrays import Floats, Integers

_SUSPECT = 0.1  # a column with less of the top share is never what is wrong


def contributions(names: tuple[str, ...], tally: Floats, imputer: Imputer) -> list[Contribution]:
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
