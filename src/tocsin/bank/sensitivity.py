"""The least lasting shift that the charts find in each column."""

import numpy as np

from tocsin.bank.charts import Chart
from tocsin.bank.replay import averages_of, series_of
from tocsin.support.arrays import Floats, Singles

WITHIN_ROWS, CERTAINTY = 30, 0.9
_MOST_STARTS = 300


class Sensitivity:
    """Tries a shift at many rows of the normal data, and keeps the least that any chart finds.

    A shift moves a chart by its size times the chart's response to a unit step. So the size that
    reaches a limit follows from the chart's normal values, and nothing is judged again.
    """

    def __init__(self, rows: int, columns: int) -> None:
        starts = np.linspace(0, rows - WITHIN_ROWS, min(_MOST_STARTS, rows - WITHIN_ROWS + 1))
        self._starts = starts.astype(int)
        self._least = np.full((2, len(starts), columns), np.inf)  # of a fall, and of a rise

    def add(self, chart: Chart, values: Singles, limits: Floats) -> None:
        """Take a chart's `values` (rows, columns) on the normal data, and its `limits`."""
        if chart.is_of_spikes or chart.is_of_noise or np.isinf(limits).all():
            return
        step = np.repeat(np.arange(2, dtype=np.float32), WITHIN_ROWS)[:, None]
        responses = averages_of(chart, series_of(chart, step))[WITHIN_ROWS:, 0]
        for delay in np.flatnonzero(responses > 0):
            distances = limits[:, None] + np.multiply.outer([1, -1], values[self._starts + delay])
            np.fmin(self._least, distances / responses[delay], out=self._least)

    def least_shift(self, sides: Floats) -> Floats:
        """(columns,), in the harder of the directions that count."""
        fall, rise = np.quantile(self._least, CERTAINTY, axis=1, method="higher")
        return np.where(sides > 0, rise, np.where(sides < 0, fall, np.maximum(fall, rise)))
