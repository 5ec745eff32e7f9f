"""Watching for a further change during an incident."""

import numpy as np

from tocsin.calibration.jumps import Jumps
from tocsin.formats.state import Fields, Saved
from tocsin.kernels.jumps import CALM_ROWS, SPANS, VARIANCE, blank_memory, find_change
from tocsin.support.arrays import Floats


class Further:
    """Charts that take the incident's own rows as their normal. They last as long as it does."""

    def __init__(self, variances: Floats) -> None:
        self._reached = np.zeros(variances.shape[1])
        self._memory, self._age, self._armed = blank_memory(variances), 0, CALM_ROWS
        self._jumps = np.empty(variances.shape)

    @classmethod
    def restored(cls, saved: Saved, columns: int) -> "Further":
        further = cls(np.zeros((len(SPANS), columns)))
        saved.fill("further", further._memory)
        saved.fill("further/reached", further._reached)
        further._age, further._armed = saved.count("further/age"), saved.count("further/armed")
        return further

    def state(self) -> Fields:
        arrays = {"further": self._memory, "further/reached": self._reached}
        return arrays | {"further/age": self._age, "further/armed": self._armed}

    def again(self, departures: Floats) -> "Further":
        """For the next incident of a chain, which begins with these departures."""
        further = Further(self._memory[:, VARIANCE])
        further._reached = np.fmax(self._reached, abs(departures))
        return further

    def run(self, jumps: Jumps, residuals: Floats, raised: Floats) -> tuple[int, int]:
        """The first of these rows with a change, or their count; and the last calm one, or -1."""
        sizes = np.empty((len(residuals), len(SPANS)))
        found, self._armed, calm = find_change(
            residuals, self._age, self._armed, jumps.changes, raised,
            self._reached, self._memory, self._jumps, sizes,
        )  # fmt: skip
        self._age += len(residuals)
        return found, calm

    def moves(self, jumps: Jumps) -> Floats:
        """What the chart that found the change saw of each column, in standard deviations."""
        heights = np.linalg.norm(self._jumps * (abs(self._jumps) > 2), axis=1) / jumps.changes
        moves: Floats = self._jumps[heights.argmax()]
        return moves
