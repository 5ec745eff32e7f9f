"""Which operating point a row is at."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel
from tocsin.support.arrays import Floats, Integers

_FARTHEST = 1e100  # scales


@kernel
def likeliest_modes(rows: Floats, centres: Floats, scales: Floats) -> Integers:
    """For each of the `rows` (m, columns) its mode, or -1 if it is empty.

    The other two are (modes, columns), of Cauchy distributions. Their tails are so heavy that a
    faulty column cannot outvote the sound ones.
    """
    found, logs = np.full(len(rows), -1), np.log(scales)
    for row in range(len(rows)):
        least = np.inf
        for mode in range(len(centres)):
            loss, known = 0.0, 0
            for column in range(rows.shape[1]):
                distance = abs(rows[row, column] - centres[mode, column]) / scales[mode, column]
                if not math.isnan(distance):
                    loss += logs[mode, column] + math.log1p(min(distance, _FARTHEST) ** 2)
                    known += 1
            if known and loss < least:
                found[row], least = mode, loss
    return found
