"""Refining the imputation of a missing cell with the last value that its column had."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel, lean_kernel
from tocsin.kernels.scoring.residuals import standardise
from tocsin.support.arrays import Floats

LAST, AGE = range(2)  # of `memory`: a column's last value, in the user's units, and its age in rows


@lean_kernel
def take_if_complete(rows: Floats, units: Floats, scaled: Floats, memory: Floats) -> bool:
    """Standardise rows, and say if they had no gaps. Only then is `memory` brought up to date.

    Args:
        rows: (rows, columns).
        units: (2, columns), the centre and the scale.
        scaled: (rows, columns). Gets the standardised rows.
        memory: (2, columns), as in `refine_guesses`.
    """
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
    """Refine the imputed cells. Returns each row's scaled variance that is still unknown (rows,).

    Each column is taken as a Gaussian autoregression of order one.

    Args:
        rows: (rows, columns), with NaN for gaps.
        filled: (rows, columns), with the gaps imputed from the rest of the row. Changed in place.
        centre, scale: (columns,), which standardise a row.
        bounds: (2, columns), to which a standardised last value is clipped.
        variance: (columns,), what the rest of the row leaves unexplained.
        persistence: (columns,), the autocorrelation at a lag of one row.
        memory: (2, columns), carried from call to call.
    """
    unknown = np.zeros(len(rows))
    for row in range(len(rows)):
        for column in range(len(centre)):
            if not math.isnan(rows[row, column]):
                memory[LAST, column], memory[AGE, column] = rows[row, column], 1.0
                continue
            imputed = (filled[row, column] - centre[column]) / scale[column]
            last = (memory[LAST, column] - centre[column]) / scale[column]
            last = min(max(last, bounds[0, column]), bounds[1, column])
            correlation = persistence[column] ** memory[AGE, column]
            innovation = 1 - correlation**2
            total = innovation + variance[column] * correlation**2
            imputed = (imputed * innovation + variance[column] * correlation * last) / total
            filled[row, column] = centre[column] + scale[column] * imputed
            unknown[row] += variance[column] * innovation / total
            memory[AGE, column] += 1
    return unknown
