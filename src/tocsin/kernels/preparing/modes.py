"""Which operating point a row is at."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel
from tocsin.kernels.elementary import count_gaps
from tocsin.support.arrays import Floats, Integers

_FARTHEST, _FACTORS = 1e18, 8  # scales; and how many such squares have a finite product


@kernel
def likeliest_modes(rows: Floats, centres: Floats, scales: Floats) -> Integers:
    """For each of the `rows` (m, columns) its mode, or -1 if it is empty.

    The other two are (modes, columns), of Cauchy distributions. Their tails are so heavy that a
    faulty column cannot outvote the sound ones.
    """
    found, logs, factors = np.full(len(rows), -1), np.log(scales), np.empty(rows.shape[1])
    for row in range(len(rows)):
        least, values = np.inf, rows[row]
        for mode in range(len(centres) if count_gaps(values) < len(values) else 0):
            for column in range(len(values)):
                distance = abs(values[column] - centres[mode, column]) / scales[mode, column]
                factors[column] = 1 + min(distance, _FARTHEST) ** 2 if distance >= 0 else 1.0
            loss = 0.0
            for start in range(0, len(values), _FACTORS):  # a logarithm costs most of the time
                product = 1.0
                for column in range(start, min(start + _FACTORS, len(values))):
                    product *= factors[column]
                    loss += 0.0 if math.isnan(values[column]) else logs[mode, column]
                loss += math.log(product)
            if loss < least:
                found[row], least = mode, loss
    return found
