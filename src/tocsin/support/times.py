"""A missing time, and the one rule for it: the time of the row before stands in."""

import numpy as np

from tocsin.support.arrays import Flags, Integers, Times

NAT = np.datetime64("NaT", "us")
NO_TIME = int(NAT.astype(np.int64))  # the same among microseconds since 1970


def stand_ins(timed: Flags) -> Integers:
    """For each row, the place of the last one up to it that has a time, or -1.

    >>> stand_ins(np.array([False, True, False, True])).tolist()
    [-1, 1, 1, 3]
    """
    return np.maximum.accumulate(np.where(timed, np.arange(len(timed)), -1))


def filled(times: Times, before: np.datetime64 = NAT) -> Times:
    """`before` is the time before these. Without one, the first rows get the first that comes."""
    if (timed := ~np.isnat(times)).all():
        return times
    first = times[timed.argmax()] if np.isnat(before) else before
    return np.append(times, first)[stand_ins(timed)]
