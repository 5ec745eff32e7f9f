"""How long a sensor may be missing, frozen or rounded before that is an outage."""

import numpy as np

from tocsin.kernels.preparing.outage_signs import FROZEN, MISSING, REPEAT, ROUNDED
from tocsin.support.arrays import Flags, Floats, Integers

_NEVER = 2**60
SHORTEST_OUTAGE = 20  # rows
MARGIN = 4  # times the longest such run in the normal data
_RARE_REPEATS = 0.005  # share of rows; a column with more was rounded or held all along


def fit_limits(rows: Floats, states: Flags) -> Integers:
    """For each sign and column (3, columns), the count that normal data does not come near."""
    limits = np.full((3, rows.shape[1]), _NEVER)
    for limit, column in zip(limits.T, rows.T, strict=True):
        gaps = np.isnan(column)
        repeats = np.diff(column[~gaps]) == 0
        if not len(repeats):
            continue
        # One or two long gaps were outages themselves. More are the sensor's habit.
        limit[MISSING] = max(SHORTEST_OUTAGE, MARGIN * _longest_runs(gaps)[2])
        if (held := MARGIN * _longest_runs(repeats)[0]) < len(repeats):
            limit[FROZEN] = max(SHORTEST_OUTAGE, held)
        if repeats.sum() + 1 <= _RARE_REPEATS * len(repeats):
            limit[ROUNDED] = 10 * REPEAT
    limits[FROZEN, states] = limits[ROUNDED, states] = _NEVER
    return limits


def _longest_runs(flags: Flags) -> Integers:
    """The lengths of the three longest runs of true flags, descending."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return np.sort(np.append(edges[1::2] - edges[::2], [0, 0, 0]))[:-4:-1]
