"""Bettering the guess at a missing cell with the last value that its column had."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel, lean_kernel
from tocsin.kernels.residuals import standardise
from tocsin.support.arrays import Floats

LAST, AGE = range(2)  # of `memory`: a column's last value, in the user's units, and its age in rows


@lean_kernel
def take_if_complete(rows: Floats, units: Floats, scaled: Floats, memory: Floats) -> bool:
    """Standardise rows without gaps, and leave in `memory` what `refine_guesses` would."""
    if standardise(rows, units[0], units[1], scaled):
        return False
    for column in range(rows.shape[1] if len(rows) else 0):
        memory[LAST, column], memory[AGE, column] = rows[-1, column], 1.0
    return True


@kernel
def refine_guesses(
    rows: Floats,
    filled: Floats,
    centre: Floats,
    scale: Floats,
    bounds: Floats,
    variance: Floats,
    persistence: Floats,
    memory: Floats,
) -> Floats:
    """Change the guesses in `filled`, and return each row's scaled variance that is still unknown.

    Each column is taken as a Gaussian autoregression with this `persistence`, of which the rest of
    the row leaves this `variance` unexplained.
    """
    doubts = np.zeros(len(rows))
    for row in range(len(rows)):
        for column in range(len(centre)):
            if not math.isnan(rows[row, column]):
                memory[LAST, column], memory[AGE, column] = rows[row, column], 1.0
                continue
            guess = (filled[row, column] - centre[column]) / scale[column]
            last = (memory[LAST, column] - centre[column]) / scale[column]
            last = min(max(last, bounds[0, column]), bounds[1, column])
            kept = persistence[column] ** memory[AGE, column]
            lost = 1 - kept**2
            total = lost + variance[column] * kept**2
            guess = (guess * lost + variance[column] * kept * last) / total
            filled[row, column] = centre[column] + scale[column] * guess
            doubts[row] += variance[column] * lost / total
            memory[AGE, column] += 1
    return doubts
