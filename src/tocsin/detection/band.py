"""What the control charts expect of each cell, in the user's units."""

import numpy as np

from tocsin.detection.intake import Part
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.support.arrays import Floats
from tocsin.support.stretches import Stretch

LINES = ("observed", "expected", "low", "high")


@np.errstate(over="ignore", invalid="ignore")
def band_of(part: Part, baseline: Baseline, offset: Floats | None) -> Floats:
    """(LINES, rows, columns), by the way of a row backwards. NaN where a cell is not judged.

    `offset` is that of the stream's rebase.
    """
    adjusted, observed, moved = part.adjusted, part.rows.values, 0.0 if offset is None else offset
    rows, is_unwatched = (adjusted.values if adjusted else observed) - moved, part.learned.unjudged
    if baseline.bank:
        is_unwatched = is_unwatched | ~baseline.bank.has_band
    lines = limits_of(rows, part.learned, baseline) + moved
    if adjusted and (expectation := part.learned.expectation):
        lines = expectation.restored(lines, adjusted)
        if adjusted.lower is not None and adjusted.higher is not None:
            lines[1:] += adjusted.lower, adjusted.higher
    lines[:, np.isnan(rows).all(axis=1)] = lines[..., is_unwatched] = np.nan
    return np.concatenate([observed[None], lines])


@np.errstate(over="ignore", invalid="ignore")
def limits_of(rows: Floats, learned: Learned, baseline: Baseline) -> Floats:
    """The last three lines, for rows as the scorer gets them. Without charts, the normal range."""
    if (bank := baseline.bank) and bank.has_band.any():
        lines = (
            bank.relation.expected(baseline.tolerated(Stretch(rows)).values) + bank.band[:, None]
        )
    else:
        lines = np.repeat(learned.usual[:, None], len(rows), axis=1)
    if tolerance := baseline.tolerance:
        room = tolerance.leeway.amounts + tolerance.leeway.shares * abs(lines[0])
        lines[1:] += -room, room
    return lines
