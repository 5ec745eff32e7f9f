"""Holding the readings of slow sensors, and turning counters into their rate of rise."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel
from tocsin.support.arrays import Flags, Floats, Integers

_READING, _OUTPUT, _AGE = range(3)  # of `memory`: a column's last reading, output and age


@kernel
def prepare(rows: Floats, holds: Integers, counters: Flags, resets: bool, memory: Floats) -> Floats:
    """New rows with readings held, and counters as their rise a row. An empty row stays empty.

    Args:
        rows: (rows, columns).
        holds: (columns,), for how many rows a reading fills the gaps after it.
        counters: (columns,), which columns are counters.
        resets: Whether a counter's first fall is a reset, and so no reading.
        memory: (3, columns), carried from call to call.
    """
    prepared = np.empty(rows.shape)
    for row in range(len(rows)):
        empty = True
        for column in range(len(holds)):
            value, age = rows[row, column], memory[_AGE, column] + 1
            if not math.isnan(value):
                # In single precision, so that a steady rate is steady however far the count is.
                rate = float(np.float32((value - memory[_READING, column]) / age))
                is_reset = resets and rate < 0 <= memory[_OUTPUT, column]
                rate = np.nan if math.isinf(rate) or is_reset else rate
                memory[_OUTPUT, column] = rate if counters[column] else value
                memory[_READING, column], age, empty = value, 0.0, False
            memory[_AGE, column] = age
            prepared[row, column] = memory[_OUTPUT, column] if age <= holds[column] else np.nan
        if empty:
            prepared[row] = np.nan
    return prepared
