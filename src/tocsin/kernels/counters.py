"""Holding the readings of slow sensors, and turning counters into their rise."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel
from tocsin.support.arrays import Flags, Floats, Integers

_READING, _SHOWN, _AGE = range(3)  # of `memory`: a column's last reading, its use, and rows since


@kernel
def prepare(rows: Floats, holds: Integers, counters: Flags, memory: Floats) -> Floats:
    prepared = np.empty(rows.shape)
    for row in range(len(rows)):
        empty = True
        for column in range(len(holds)):
            value, age = rows[row, column], memory[_AGE, column] + 1
            if not math.isnan(value):
                # In single precision, so that a steady rise is steady however far the count is.
                rise = float(np.float32((value - memory[_READING, column]) / age))
                rise = np.nan if math.isinf(rise) else rise
                memory[_SHOWN, column] = rise if counters[column] else value
                memory[_READING, column], age, empty = value, 0.0, False
            memory[_AGE, column] = age
            prepared[row, column] = memory[_SHOWN, column] if age <= holds[column] else np.nan
        if empty:
            prepared[row] = np.nan
    return prepared
