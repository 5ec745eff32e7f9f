"""Running averages over time, and weighted sums of them. No bit depends on the batch."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel
from tocsin.kernels.elementary import clip
from tocsin.support.arrays import Floats, Integers

# Between two readings a signal is taken to go straight, for so many steps or this share of a span.
_BRIDGED_STEPS, _BRIDGED_SHARE = 5.0, 0.25
_FORGOTTEN = 1e-6  # an average that has faded so far is zero, and then costs no more work


@kernel
def running_averages(features: Floats, clock: Floats, spans: Integers, memory: Floats) -> Floats:
    """Exponentially weighted averages (m, spans, n + 1), and NaN for a row with a gap.

    The last of each is the share of it that nobody saw, before the first row or between rows.

    Args:
        features: (m, n). They count from -1 to 1 at the most, so a wild one is soon forgotten.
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
