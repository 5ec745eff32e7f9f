"""How often signals report: the span of a row, and how long a value stands. In microseconds."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from statistics import median_low

import numpy as np

from tocsin.support.arrays import Floats, Integers
from tocsin.tables.durations import parse_duration
from tocsin.tables.names import normalized
from tocsin.tables.table import pairs

_UNITS = {"d": 86_400_000_000, "h": 3_600_000_000, "min": 60_000_000, "s": 10**6, "ms": 1000}
_EPOCHS, _TICK = (datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)), timedelta(microseconds=1)
_FEWEST_ROWS = 20  # that show a signal to rest, rather than to have missed a row


def ticks_of(duration: str) -> int:
    """A duration as people type it, or "0"."""
    return 0 if duration == "0" else parse_duration(duration) // _TICK


def ticks_at(moment: datetime) -> int:
    """Since 1970. A time without an offset is kept as it is written."""
    return (moment - _EPOCHS[moment.tzinfo is not None]) // _TICK


def rounded(ticks: float, tolerance: float = 0.04) -> str:
    """The roundest duration near a measured one.

    >>> rounded(59.7e6), rounded(90e6), rounded(0.098e6)
    ('1min', '90s', '100ms')
    """
    for unit, size in _UNITS.items():
        for count in (round(float(f"{ticks / size:.1g}")), round(ticks / size)):
            if abs(count * size - ticks) < tolerance * ticks:
                return f"{count}{unit}"
    return f"{max(round(ticks), 1)}us"


def stale_ticks(entries: Sequence[str], names: Sequence[str], default: int = 0) -> Integers:
    """For each signal, the age that the option `stale` gives it. Later entries overrule."""
    ages: dict[str, int] = {}
    for name, duration in pairs(entries):
        if name:
            ages[normalized(name)] = ticks_of(duration)
        else:
            ages, default = {}, ticks_of(duration)
    return np.array([ages.get(normalized(name), default) for name in names], np.int64)


def coincide(times: int, counts: Integers, slack: float = 1.5) -> bool:
    """Whether signals with so many readings each, at so many times in all, are read together."""
    is_sparse = counts.sum() < max(1.1, len(counts) / 10) * times
    return bool(np.count_nonzero(counts) < 2 or not (is_sparse or times > slack * counts.max()))


def usual_step(series: Sequence[Integers]) -> str:
    """The time between readings of the middle signal. Each has its times in order."""
    intervals = [np.diff(np.unique(ticks)).astype(np.float64) for ticks in series]
    intervals = [steps for steps in intervals if len(steps)]
    most = max(map(len, intervals), default=0)
    # Switches and set points say little of the pace.
    often = (steps for steps in intervals if len(steps) >= most / 100)
    # Jitter cancels out in a mean, which must leave out the steps over a lost reading.
    paces = [float(steps[steps < 1.95 * np.median(steps)].mean()) for steps in often]
    return rounded(median_low(paces)) if paces else "1s"


def _is_regular(ticks: Integers, values: Floats, step: int, end: int) -> bool:
    """Whether a signal, read until `end`, reports at its own pace, rather than only on change."""
    if _longest_rest(ticks, end) < 2 * step:
        return True
    if len(ticks) <= 3:
        return False
    intervals = np.diff(ticks)
    usual = np.median(intervals)
    is_periodic = np.mean(np.abs(intervals - usual) <= 0.2 * usual) > 0.6
    # A polled sensor with few levels would give the same one twice, were it to report all.
    only_changes = (np.diff(values) != 0).all() and len(np.unique(values)) <= len(values) / 4
    return bool(is_periodic and not only_changes)


def stale_after(longest_rest: float, is_glimpse: bool = False) -> str:
    """How long a value stands, in a signal that has rested so long at the most.

    A glimpse, such as the first readings of a live stream, shows only the short rests.
    """
    return rounded((10 if is_glimpse else 2) * longest_rest, tolerance=0.1)


def standing_time(
    ticks: Integers, values: Floats, step: int, span: tuple[int, int], is_glimpse: bool = False
) -> str | None:
    """That of a signal which reports only on change, in a recording of this `span`."""
    is_too_short = span[1] - span[0] < _FEWEST_ROWS * step and not is_glimpse
    if is_too_short or _is_regular(ticks, values, step, span[1]):
        return None
    return stale_after(_longest_rest(ticks, span[1]), is_glimpse)


def _longest_rest(ticks: Integers, end: int) -> int:
    return int(np.diff(ticks, append=end).max())
