"""Replaying normal scores, in blocks, to see how high the statistic climbs by chance."""

import math

import numpy as np

from tocsin.arrays import Floats, Integers
from tocsin.kernels.compiling import kernel


@kernel
def excursion_peaks(
    ranks: Integers, starts: Integers, lengths: Integers, rounds: int, alpha: float, cap: float
) -> Floats:
    """The peak of each stay of the statistic above zero, over `rounds * len(ranks)` rows.

    `ranks` are in time order, and the blocks (`starts`, `lengths`) cover twice the rows. Each round
    draws its own calibration scores too: the real ones are only a sample, and may be a lucky one.
    """
    count = len(ranks)
    peaks = np.empty(rounds * count // 2 + 1)
    evidence = np.empty(count)
    drawn = np.empty(2 * count, np.int64)
    found, block, statistic, peak = 0, 0, 0.0, 0.0
    for _ in range(rounds):
        done = 0
        while done < len(drawn):
            place = starts[block]
            for _ in range(min(lengths[block], len(drawn) - done)):
                drawn[done] = ranks[place]
                place = place + 1 if place + 1 < count else 0
                done += 1
            block = (block + 1) % len(starts)

        evidence[:] = 0.0
        for rank in drawn[:count]:
            evidence[rank] += 1
        at_least = 0.0
        for rank in range(count - 1, -1, -1):
            at_least += evidence[rank]
            evidence[rank] = min(cap, math.log(alpha * (count + 1) / (at_least + 1)))

        for rank in drawn[count:]:
            statistic = max(0.0, statistic + evidence[rank])
            if statistic == 0 and peak > 0:
                peaks[found] = peak
                found += 1
            peak = max(peak, statistic) if statistic > 0 else 0.0
    peaks[found] = peak
    return peaks[: found + 1]
