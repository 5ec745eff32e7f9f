"""Keeping the blamed signals around an incident, though the blame is known only afterwards."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tocsin.charts.outline import Outline, Points, make_points
from tocsin.detection.band import LINES
from tocsin.incidents import Incident
from tocsin.kernels.alarms.alarm import SETTLING
from tocsin.support.arrays import Floats

MARGIN = 200  # rows before the onset and after the close; so many around the opening are exact
LOOK_BACK = 2000  # rows before the opening, at most
_BUCKETS = 512


class Batch(NamedTuple):
    """Consecutive rows, at least one: the statistic, and the values of all the columns."""

    points: Points
    values: Floats  # (rows, LINES, columns)


class Excerpt:
    """The statistic and the blamed columns around one incident."""

    def __init__(self, incident: Incident, positions: Mapping[str, int]) -> None:
        exact = range(incident.opened - MARGIN, incident.opened + MARGIN)
        self.statistic = Outline(_BUCKETS, exact)
        self.signals = {column.name: Outline(_BUCKETS, exact) for column in incident.columns}
        self._positions = positions
        self._start = max(incident.onset - MARGIN, incident.opened - LOOK_BACK)

    def add(self, stretch: Batch, closed: int | None) -> None:
        first = int(stretch.points["row"][0])
        stop = None if closed is None else max(closed + MARGIN - first, 0)
        part = slice(max(self._start - first, 0), stop)
        points, values = stretch.points[part], stretch.values[part]
        if not len(points):
            return
        self.statistic.add(points.copy())  # a view would keep the whole chunk alive
        for name, outline in self.signals.items():
            observed, *others = values[..., self._positions[name]].T
            band = dict(zip(LINES[1:], others, strict=True))
            outline.add(make_points(int(points["row"][0]), points["time"], observed, **band))


class Excerpts:
    """The excerpts of the charted incidents by number, and the recent rows to start more from."""

    def __init__(self, columns: tuple[str, ...]) -> None:
        self.kept: dict[int, Excerpt] = {}
        self._positions = {name: position for position, name in enumerate(columns)}
        self._recent: Batch | None = None

    def add(self, stretch: Batch, incidents: Mapping[int, Incident]) -> None:
        self.kept = {number: self._excerpt(number, one) for number, one in incidents.items()}
        for number, excerpt in self.kept.items():
            excerpt.add(stretch, incidents[number].closed)
        recent = [stretch] if self._recent is None else [self._recent, stretch]
        last = slice(-LOOK_BACK - SETTLING, None)
        self._recent = Batch(
            np.concatenate([part.points[last] for part in recent])[last],
            np.concatenate([part.values[last] for part in recent])[last],
        )

    def _excerpt(self, number: int, incident: Incident) -> Excerpt:
        """The one under way, unless the blame has moved, as it may just after the opening."""
        excerpt = self.kept.get(number)
        if excerpt is None or excerpt.signals.keys() != {c.name for c in incident.columns}:
            excerpt = Excerpt(incident, self._positions)
            if self._recent is not None:
                excerpt.add(self._recent, incident.closed)
        return excerpt
