"""Finding the gaps in a stream's times."""

from tocsin.kernels.compiling import lean_kernel
from tocsin.support.arrays import Integers
from tocsin.support.times import NO_TIME


@lean_kernel
def find_odd_steps(
    times: Integers, before: int, shortest: float, longest: float
) -> tuple[int, int]:
    """Overwrite the start of `times` with the rows that come too soon or too late.

    Returns their count and the last time.

    Args:
        times: (rows,), in microseconds, or NO_TIME.
        before: The time of the row before these, likewise.
        shortest, longest: Of the usual steps, in seconds.
    """
    count = 0
    for row in range(len(times)):
        time = times[row]
        if time == NO_TIME:  # a gap may hide behind such a row
            continue
        if before != NO_TIME and not shortest <= (time - before) / 1e6 <= longest:
            times[count] = row
            count += 1
        before = time
    return count, before
