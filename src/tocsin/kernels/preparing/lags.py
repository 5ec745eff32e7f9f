"""Running averages over time, and weighted sums of them. No bit depends on the batch."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel
from tocsin.kernels.elementary import clip
from tocsin.support.arrays import Floats, Integers

# Between two readings a signal is taken to go straight, for so many steps or this share of a span.
_BRIDGED_STEPS, _BRIDGED_SHARE = 5.0, 0.25
_SKIPS = 1.5  # steps, beyond which a row is lacking
_FORGOTTEN = 1e-6  # an average that has faded so far is zero, and then costs no more work


@kernel
def running_averages(
    features: Floats, places: Floats, clock: Floats, spans: Integers, memory: Floats
) -> Floats:
    """Exponentially weighted averages (m, spans, n + 1), and NaN for a row with a gap.

    The last of each is the share of it that nobody saw, before the first row or between rows.
    Where a straight line stands in for rows, they count by how far the signal moved meanwhile.

    Args:
        features: (m, n). They count from -1 to 1 at the most, so a wild one is soon forgotten.
        places: (n,), weights that turn the features into a share of the signal's range.
        clock: (m,), each row's time in steps of the normal data.
        spans: In such steps. That of 1 gives the features as they are.
        memory: (spans + 1, n + 1), NaN at first. The averages, then the last row and its time.
    """
    count, last = features.shape[1], memory[len(spans)]
    averages = np.full((len(features), len(spans), count + 1), np.nan)
    for row in range(len(features)):
        if math.isnan(features[row, 0]):
            continue
        is_first, steps = math.isnan(last[count]), clock[row] - last[count]
        share_of_last = (steps - 1) / (2 * steps) if steps > 1 else 0.0
        moved = 0.0
        for n in range(count if steps > _SKIPS else 0):
            moved += places[n] * (clip(features[row, n], -1.0, 1.0) - last[n])
        for line in range(len(spans)):
            average, carry = memory[line], 1 - 1 / spans[line]
            bridged = min(steps, max(_BRIDGED_STEPS, _BRIDGED_SHARE * spans[line]))
            kept = carry if steps == 1 else carry**steps
            for n in range(count):
                new = clip(features[row, n], -1.0, 1.0)
                if not carry:
                    average[n] = features[row, n]
                elif is_first:
                    average[n] = new
                else:
                    new += share_of_last * (last[n] - new)
                    average[n] = new + kept * (average[n] - new)
            unseen = 0.0 if bridged == steps else carry**bridged - kept
            if moved:  # the line's errors average out, so they add up as a square root
                unseen += abs(moved) * (1 - 1 / steps) * (1 - kept) ** 1.5
            average[count] = carry if is_first or not carry else kept * average[count] + unseen
            for n in range(count + 1):
                average[n] = 0.0 if carry and abs(average[n]) < _FORGOTTEN else average[n]
                averages[row, line, n] = average[n]
        for n in range(count):
            last[n] = clip(features[row, n], -1.0, 1.0)
        last[count] = clock[row]
    return averages


@kernel
def weighted_sums(weights: Floats, table: Floats) -> Floats:
    """`weights @ table`, for (m, n) and (n, columns)."""
    sums = np.zeros((len(weights), table.shape[1]))
    for row in range(len(weights)):
        for n in range(len(table)):
            weight = weights[row, n]
            for column in range(table.shape[1] if weight else 0):
                sums[row, column] += weight * table[n, column]
    return sums
