"""A chart's values on rows that stay in control, by the kernels that a stream runs."""

import numpy as np

from tocsin.bank.charts import Chart
from tocsin.kernels.alarms.series import FORMS, PAST, replay_average, replay_series
from tocsin.support.arrays import Floats, Singles


def series_of(chart: Chart, source: Singles) -> Singles:
    """(m, columns), from the chart's source (m, columns), in which an empty row is a break."""
    work = np.zeros((PAST + FORMS + 1, source.shape[1]), np.float32)
    unbounded = np.outer([-np.inf, np.inf], np.ones(source.shape[1])).astype(np.float32)
    series = np.empty(source.shape, np.float32)
    replay_series(np.ascontiguousarray(source), unbounded, chart.form, work, series)
    return series


def averages_of(
    chart: Chart, series: Singles, bounds: Floats | None = None, centres: Floats | None = None
) -> Singles:
    """(m, columns), of a series that is winsorized at `bounds` and measured from `centres`."""
    if chart.span == 1:
        return series
    zeros = np.zeros(series.shape[1], np.float32)
    ends = zeros + np.array([[-np.inf], [np.inf]]) if bounds is None else bounds
    middle = zeros if centres is None else centres.astype(np.float32)
    averages = np.vstack([zeros, series])
    replay_average(
        averages, np.ascontiguousarray(ends, np.float32), middle, np.float32(1 / chart.span)
    )
    return averages[1:]
