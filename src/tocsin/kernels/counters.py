"""Holding the readings of slow sensors, and turning counters into their rate of rise."""

import math

import numpy as np

from tocsin.kernels.breaks import NO_TIME
from tocsin.kernels.compiling import kernel
from tocsin.support.arrays import Flags, Floats, Integers

LINES = 4  # of the memory: a column's last reading, its output, its age in rows, and its time
_READING, _OUTPUT, _AGE, _TIME = range(LINES)


@kernel
def prepare(
    rows: Floats, ticks: Integers, rule: tuple[Integers, Flags, bool, Floats], memory: Floats
) -> Floats:
    """New rows with readings held, and counters as their rate. An empty row stays empty.

    Args:
        rows: (rows, columns).
        ticks: (rows,), their times in microseconds, or NO_TIME.
        rule: The fields of a `Preparation`.
        memory: (LINES, columns), carried from call to call.
    """
    holds, counters, resets, steps = rule
    prepared = np.empty(rows.shape)
    for row in range(len(rows)):
        empty, time = True, np.nan if ticks[row] == NO_TIME else float(ticks[row])
        for column in range(len(holds)):
            value, age = rows[row, column], memory[_AGE, column] + 1
            if not math.isnan(value):
                passed, memory[_TIME, column] = time - memory[_TIME, column], time
                span = passed / steps[column] if steps[column] and passed > 0 else age
                # In single precision, so that a steady rate is steady however far the count is.
                rate = float(np.float32((value - memory[_READING, column]) / span))
                is_reset = resets and rate < 0 <= memory[_OUTPUT, column]
                rate = np.nan if math.isinf(rate) or is_reset else rate
                memory[_OUTPUT, column] = rate if counters[column] else value
                memory[_READING, column], age, empty = value, 0.0, False
            memory[_AGE, column] = age
            prepared[row, column] = memory[_OUTPUT, column] if age <= holds[column] else np.nan
        if empty:
            prepared[row] = np.nan
    return prepared
