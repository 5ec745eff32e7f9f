"""The statistics of the paper's five rival detectors. Each loop carries its state across calls."""

import math

import numpy as np

from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.window import Window, replace_oldest, update_neighbours
from tocsin.support.arrays import Floats, Integers


@kernel
def clipped_sums(steps: Floats, level: Floats) -> Floats:
    """The running sum of `steps` (rows,), held at or above zero. `level` (1,) carries it on."""
    sums = np.empty(len(steps))
    for row in range(len(steps)):
        level[0] = sums[row] = max(0.0, level[0] + steps[row])
    return sums


@kernel
def chi_squares(arriving: Integers, leaving: Integers, counts: Floats, expected: Floats) -> Floats:
    """Pearson's statistic of a sliding window, after each row (rows,).

    Args:
        arriving, leaving: (rows,), the bins of the rows that enter and leave the window.
        counts: (bins,), of the rows in the window. Changed in place.
        expected: (bins,), the counts of normal rows.
    """
    found = np.zeros(len(arriving))
    for row in range(len(arriving)):
        counts[arriving[row]] += 1
        counts[leaving[row]] -= 1
        for cell in range(len(counts)):
            found[row] += (counts[cell] - expected[cell]) ** 2 / expected[cell]
    return found


@kernel
def divergences(window: Window, rows: Floats, recent: int, least: float) -> Floats:
    """The divergence of the recent rows from the older ones, plus the reverse (rows,).

    Args:
        window: With two lists of neighbours. Until it is full, the result is NaN.
        rows: (rows, columns).
        recent: How many of the window's rows are recent.
        least: Replaces a squared distance of zero.
    """
    held, squares, nearest, neighbours, seen = window
    slots, columns = held.shape
    older, last = slots - recent, nearest.shape[2] - 1
    sizes = math.log(older / (recent - 1)) + math.log(recent / (older - 1))
    found = np.full(len(rows), np.nan)
    for row in range(len(rows)):
        newest = seen[0] % slots
        replace_oldest(held, squares, newest, rows[row])
        seen[0] += 1
        if seen[0] < slots:
            continue
        oldest, rebuild = seen[0] % slots, seen[0] == slots
        border = (oldest + older) % slots
        update_neighbours(squares, nearest[0], neighbours[0], oldest, older, newest, rebuild)
        update_neighbours(squares, nearest[1], neighbours[1], border, recent, newest, rebuild)
        total = 0.0
        for slot in range(slots):
            ratio = (nearest[1, slot, last] or least) / (nearest[0, slot, last] or least)
            is_older = _place(slot, oldest, slots) < older
            total += math.log(ratio) / (older if is_older else -recent)
        found[row] = sizes + columns * total / 2  # half, as the distances are squared
    return found


@kernel
def graph_scans(window: Window, rows: Floats, fewest: int, most: int) -> Floats:
    """The most that any split lacks in crossing edges, in standard deviations (rows,).

    Args:
        window: With one list of neighbours. Until it is full, the result is NaN.
        rows: (rows, columns).
        fewest, most: The range of the number of rows after a split.
    """
    held, squares, nearest, neighbours, seen = window
    slots, k = nearest.shape[1:]
    found = np.full(len(rows), np.nan)
    linked = np.full((slots, slots), -1)  # the last row at which there was such an edge
    degrees, changes = np.empty(slots, np.int64), np.empty(slots, np.int64)
    for row in range(len(rows)):
        newest = seen[0] % slots
        replace_oldest(held, squares, newest, rows[row])
        seen[0] += 1
        if seen[0] < slots:
            continue
        oldest = seen[0] % slots
        update_neighbours(
            squares, nearest[0], neighbours[0], oldest, slots, newest, seen[0] == slots
        )

        mutual, degrees[:], changes[:] = 0, 0, 0
        for slot in range(slots):
            start = _place(slot, oldest, slots)
            for rank in range(k):
                end = _place(neighbours[0, slot, rank], oldest, slots)
                linked[start, end] = row
                mutual += 2 * (linked[end, start] == row)
                degrees[end] += 1
                changes[min(start, end)] += 2  # R counts an edge from both of its ends
                changes[max(start, end)] -= 2
        squared = 0
        for slot in range(slots):
            squared += degrees[slot] ** 2

        crossing, found[row] = 0, -math.inf
        for before in range(1, slots - fewest + 1):
            crossing += changes[before - 1]
            if slots - before <= most:
                mean, variance = moments(slots, before, k, mutual / slots, squared / slots)
                shortfall = (mean - crossing) / math.sqrt(variance) if variance > 1e-9 else 0.0
                found[row] = max(found[row], shortfall)
    return found


@subroutine
def moments(size: int, before: int, k: int, mutual: float, squared: float) -> tuple[float, float]:
    """Mean and variance of Chen's count of crossing edges (R), over all orders of the rows.

    `mutual` is the mean number of a row's edges that are returned, and `squared` the mean of the
    squared in-degrees.
    """
    after = size - before
    pairs = 4 * before * after / (size - 1)
    balance = 4 * (before - 1) * (after - 1) / ((size - 2) * (size - 3))
    spread = balance * (mutual + k - 2 * k**2 / (size - 1)) + (1 - balance) * (squared - k**2)
    return k * pairs, pairs * spread


@subroutine
def _place(slot: int, oldest: int, slots: int) -> int:
    """In time order, from 0 for the oldest row."""
    return slot - oldest if slot >= oldest else slot - oldest + slots
