"""The window-limited mixture likelihood-ratio detector of Xie and Siegmund (2013).

It is told that normal rows are independent standard Gaussians, and is nearly the best there is
for a shift in the mean of a few of their columns.
"""

import numba
import numpy as np

WINDOW, SHARE = 200, 0.1  # rows that it looks back, and the share of columns it expects to shift
_LOOKS = np.unique(np.geomspace(1, WINDOW, 20).round().astype(int))


@numba.njit(fastmath=True)
def statistic(rows: np.ndarray) -> np.ndarray:
    """For each row, the largest log-likelihood ratio over a geometric choice of onsets."""
    sums, found = np.zeros((len(rows) + 1, rows.shape[1])), np.zeros(len(rows))
    for row in range(len(rows)):
        sums[row + 1] = sums[row] + rows[row]
        for look in _LOOKS[row + 1 >= _LOOKS]:
            squares = (sums[row + 1] - sums[row + 1 - look]) ** 2 / (2 * look)
            ratio = np.log(1 - SHARE + SHARE * np.exp(np.minimum(squares, 500))).sum()
            found[row] = max(found[row], ratio)
    return found


def threshold(rng: np.random.Generator, columns: int, period: int, rows: int = 200_000) -> float:
    """The height that the peaks of a simulation pass once a period."""
    peaks = statistic(rng.normal(size=(rows, columns))).reshape(-1, WINDOW).max(axis=1)
    return float(np.sort(peaks)[-rows // period])
