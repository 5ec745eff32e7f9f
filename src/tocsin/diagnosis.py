"""Finding the stretches of normal data that seem to hold a fault."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tocsin.arrays import Flags, Floats
from tocsin.stretches import runs

_WINDOW = 9  # rows, most of which must be strange; single wild rows do the model no harm
_STRANGE = 4.0  # robust standard deviations
_STILL_STRANGE = 2.0  # the same, to extend a stretch that was found


def suspect_stretches(views: Floats) -> list[tuple[int, int]]:
    """Start and stop of the runs of rows whose held-out views (rows, views) stay far too high."""
    strangeness = np.max([_strangeness(view) for view in views.T], axis=0)
    return [
        (start, stop)
        for start, stop in runs(_bridged(strangeness > _STILL_STRANGE))
        if strangeness[start:stop].max() > _STRANGE
    ]


def _strangeness(view: Floats) -> Floats:
    """The running median of a view, in standard deviations above the usual."""
    known = np.flatnonzero(~np.isnan(view))
    if len(known) < 2 * _WINDOW:
        return np.zeros(len(view))
    middle, *upper = np.quantile(view[known], [0.5, 0.75, 0.9])
    # In count data, the quartile may tie with the median.
    spread = (upper[0] - middle) / 0.674 or (upper[1] - middle) / 1.282 or view[known].std() or 1
    windows = sliding_window_view(np.pad(view[known], _WINDOW // 2, mode="reflect"), _WINDOW)
    running: Floats = np.interp(np.arange(len(view)), known, np.median(windows, axis=1))
    return (running - float(middle)) / float(spread)


def _bridged(flags: Flags) -> Flags:
    """With the short lulls between runs filled in."""
    for start, stop in runs(~flags):
        flags[start:stop] = start > 0 and stop < len(flags) and stop - start < _WINDOW
    return flags
