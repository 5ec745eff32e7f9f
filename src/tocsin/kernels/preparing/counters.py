"""Holding the readings of slow sensors, and turning counters into their rate."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.times import NO_TIME

LINES = 4  # of the memory: a column's last reading, its output, its age in rows, and its time
_READING, _OUTPUT, _AGE, _TIME = range(LINES)
_RESET = np.inf  # in place of an output


@kernel
def prepare(
    rows: Floats, ticks: Integers, rule: tuple[Integers, Flags, Floats, Floats], memory: Floats
) -> Floats:
    """New rows with readings held, and counters as their rate. An empty row stays empty.

    A reset has no rate. Nor has the next reading, which may only make up for a step back. But a
    counter that goes on in the wrong direction is shown to do so.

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
            output, low, high = memory[_OUTPUT, column], resets[0, column], resets[1, column]
            if not math.isnan(value):
                passed, memory[_TIME, column] = time - memory[_TIME, column], time
                span = passed / steps[column] if steps[column] and passed > 0 else age
                # In single precision, so that a steady rate is steady however far the count is.
                rate = float(np.float32((value - memory[_READING, column]) / span))
                is_backward = rate < low or rate > high
                if not counters[column]:
                    output = value
                elif math.isinf(rate) or (output == _RESET and not is_backward):
                    output = np.nan
                elif is_backward and not (output == _RESET or output < low or output > high):
                    output = _RESET
                else:
                    output = rate
                memory[_OUTPUT, column], memory[_READING, column] = output, value
                age, empty = 0.0, False
            memory[_AGE, column] = age
            prepared[row, column] = output if age <= holds[column] and output != _RESET else np.nan
        if empty:
            prepared[row] = np.nan
    return prepared
