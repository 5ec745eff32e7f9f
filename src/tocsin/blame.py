"""The CUSUM's tally -> the columns to blame, with what was seen and what was expected."""

import numpy as np

from tocsin.arrays import Floats
from tocsin.incidents import Contribution
from tocsin.kernels.cusum import ALL, HIGH, LOW, MEAN, WEIGHT
from tocsin.scores.filling import Filler

_SUSPECT = 0.1  # a column with this much of the top share cannot vouch for the others


def contributions(names: tuple[str, ...], tally: Floats, filler: Filler) -> list[Contribution]:
    """Every column that has a share, largest first."""
    weight, mean = tally[WEIGHT], tally[MEAN]
    blame = weight[LOW] + weight[HIGH]
    # A column that swings both ways would average out, so it is shown on its worse side.
    observed = np.where(weight[HIGH] > weight[LOW], mean[HIGH], mean[LOW])
    vouches = (blame < _SUSPECT * blame.max()) & (weight[ALL] > 0)
    expected = filler.expect(np.where(vouches, mean[ALL], np.nan))
    shares = blame / blame.sum()
    return [
        Contribution(names[i], float(shares[i]), float(observed[i]), float(expected[i]))
        for i in np.argsort(-blame, kind="stable")
        if blame[i] > 0
    ]
