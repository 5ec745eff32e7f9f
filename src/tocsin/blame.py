"""The CUSUM's tally -> the columns to blame, with what was seen and what was expected."""

import numpy as np

from tocsin.arrays import Floats
from tocsin.incidents import Contribution
from tocsin.kernels.cusum import BLAME, VALUE, WEIGHT
from tocsin.scores.filling import Filler

_SUSPECT = 0.1  # a column with this much of the top share cannot vouch for the others


def contributions(names: tuple[str, ...], tally: Floats, filler: Filler) -> list[Contribution]:
    """Every column that has a share, largest first."""
    blame = tally[BLAME].sum(axis=0)
    # A column that swings both ways would average out, so it is shown on its worse side.
    observed = np.where(tally[BLAME, 1] > tally[BLAME, 0], tally[VALUE, 1], tally[VALUE, 0])
    weight = tally[WEIGHT].sum(axis=0)
    with np.errstate(invalid="ignore"):  # a column that was missing throughout has no mean
        mean = (tally[VALUE] * (tally[WEIGHT] / weight)).sum(axis=0)
    expected = filler.expect(np.where(blame >= _SUSPECT * blame.max(), np.nan, mean))
    shares = blame / blame.sum()
    return [
        Contribution(names[i], float(shares[i]), float(observed[i]), float(expected[i]))
        for i in np.argsort(-blame, kind="stable")
        if blame[i] > 0
    ]
