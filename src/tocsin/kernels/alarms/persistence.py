"""`least_duration`: holding back an incident until its change has lasted."""

from typing import Any

import numpy as np

from tocsin.kernels.alarms.signals import ALL, SHIFT
from tocsin.kernels.compiling import inlined
from tocsin.support.arrays import Singles

# `since` is the onset of the change that waits, or -1. Outside an incident that is a first change,
# and in one a further change, of which `column` had this `size` in the charts. From the row
# `trusted` on, the CUSUM alone can tell that a first change is still there.
WAIT = np.dtype([("since", "i8"), ("column", "i8"), ("size", "f8"), ("trusted", "i8")], align=True)
NO_WAIT = -1, 0, 0.0, 0

_LULL = 0.25  # of the least duration: rows that may always pass without a sign of the change
_ECHO = 20  # rows after a large change for which the forecast may still be off
_KEPT = 0.6  # of a further change's size, for it to have lasted


@inlined
def begin_wait(wait: Any, row: int, rise: int, ended: int, signal: Any) -> None:
    """For a change that is found at `row`. The one before it `ended` at that row."""
    # A long average tells its onset too roughly, so the wait counts from when it finds the shift.
    onset = row - signal.age * (signal.kind != SHIFT) if signal.kind or rise < 0 else rise
    wait.since, wait.trusted = min(max(onset, ended), row), row + _ECHO * signal.shows


@inlined
def is_over(wait: Any, row: int, ended: int, least: int) -> bool:
    """Whether the waiting change has now been gone for longer than it was there."""
    return bool(row - ended > max(ended - wait.since, _LULL * least))


@inlined
def has_lasted(wait: Any, row: int, shows: bool, signal: Any, least: int) -> bool:
    """For a first change, which this row `shows` to a chart or to the CUSUM."""
    if signal.shows:
        wait.trusted = row + _ECHO
    return bool((signal.shows or (shows and row >= wait.trusted)) and row - wait.since >= least - 1)


@inlined
def further_has_lasted(
    wait: Any, row: int, is_further: bool, signal: Any, sizes: Singles, least: int
) -> bool:
    """Whether the column of a further change is still about as far off, `least` rows on."""
    if is_further and signal.kind != SHIFT:
        column = signal.origin
        if wait.since < 0 or abs(sizes[ALL, wait.column]) < _KEPT * abs(wait.size):
            wait.since, wait.column, wait.size = row - signal.age, column, sizes[ALL, column]
    if wait.since < 0 or row - wait.since < least - 1 or sizes[ALL, wait.column] == 0:
        return False
    size = sizes[ALL, wait.column]
    if abs(size) > 1 and size / wait.size > _KEPT:
        return True
    wait.since = -1
    return False
