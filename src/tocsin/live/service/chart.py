"""A stream's recent statistic, as the parts of an SVG that is 1000 wide and 100 high."""

from dataclasses import dataclass

import numpy as np

from tocsin.live.state.status import Status
from tocsin.support.arrays import Floats

_TOP, _BOTTOM, _WIDTH = 4, 97, 1000
_LEAST_HEIGHT = 1.5  # thresholds; a calm stream then looks calm
_LEAST_GAP = 14  # between labels


@dataclass(frozen=True)
class Chart:
    line: str
    threshold: float  # like all heights, from the top
    alarms: list[tuple[float, float]]  # each band's start and width
    labels: list[tuple[float, str]]  # height and text


def chart(status: Status) -> Chart:
    """As in the report, the scale is logarithmic above the threshold."""
    values, threshold = status.statistics, status.threshold
    peak = float(values.max())

    def lifted(statistics: Floats) -> Floats:
        ratio = statistics / threshold
        return np.minimum(ratio, 1) + np.log10(np.maximum(ratio, 1))

    marks = lifted(np.array([0, threshold, peak]))
    scale = (_BOTTOM - _TOP) / max(marks[2], _LEAST_HEIGHT)
    zero, limit, top = np.round(_BOTTOM - scale * marks, 1).tolist()
    # Each row has a slot, so that even a single row makes a line.
    borders = np.linspace(0, _WIDTH, len(values) + 1).round(1)
    heights = np.round(_BOTTOM - scale * lifted(values), 1).tolist()
    points = zip(borders.tolist(), [heights[0], *heights], strict=True)
    edges = borders[np.flatnonzero(np.diff(status.alarms, prepend=False, append=False))]
    labels = [(zero, "0"), (limit, figure(threshold))]
    return Chart(
        " ".join(f"{x:g},{y:g}" for x, y in points),
        limit,
        [(start, round(stop - start, 1)) for start, stop in edges.reshape(-1, 2).tolist()],
        labels + ([(top, figure(peak))] if limit - top > _LEAST_GAP else []),
    )


def figure(statistic: float) -> str:
    """With a decimal only where it tells something.

    >>> figure(0), figure(16.08), figure(1234.5)
    ('0.0', '16.1', '1,234')
    """
    return f"{statistic:,.{1 if statistic < 100 else 0}f}"
