"""The limits of the charts that find plain faults."""

import numpy as np

from tocsin.bank.charts import Chart
from tocsin.bank.replay import averages_of
from tocsin.bank.sample import FEWEST_STEADY, Limits, Sample, reach
from tocsin.bank.tails import FLATTEST, MOST_GROWTH, STEEPEST, Peaks
from tocsin.kernels.series import RESIDUAL, VALUE
from tocsin.kernels.signals import WELL_BEYOND
from tocsin.support.arrays import Flags, Floats
from tocsin.support.columns import column_means

_BLOCK = 30  # rows that one peak may last
# Each limit of a column is passed once in this many periods, times the number of columns. Of a
# column's eight limits several are passed at once, so together they take about this share.
_RARITY, OWN_SHARE = 40, 0.1

# The least limit of each source, as a share of the column's normal range. A smooth or closely tied
# signal has tiny changes and residuals, but a move that small is no fault to an engineer.
_LEAST_LIMIT = {VALUE: 0.1, RESIDUAL: 0.07}
_LEAST_SCALES = 5.0  # the same for a constant column, whose scale is the least move that counts
# A residual's limit is at most this many times its highest normal peak, among so many columns. More
# columns are more chances to pass it, so it grows as a median's heaviest tail would.
_MOST_OF_A_RESIDUAL, _AMONG_COLUMNS, _MEDIAN_TAIL = 2.5, 8, 0.25
_DRIFT_ROWS = 1000  # for which a column may go on drifting as fast as it did in the normal data
_REFIT_LAG = 3  # times `adapt`: how far back the rows of a refit may lie
_WANDER = 0.45  # normal ranges that a level may go beyond, where it is expected to move

# Data that has spikes or steps gives them these shares of the false alarms that are left. It has
# them if the level for that share is far above the one that an ordinary stretch of rows reaches.
_SPIKE_SHARE, _STEP_SHARE, _FAR, _ORDINARY_ROWS = 0.7, 0.3, 1.7, 200
_LEAST_DEVIATION = 0.2  # of a column's least limit


def own_limits(chart: Chart, sample: Sample, gaussian: Flags) -> Limits:
    """Each column's, from its own peaks, on each side by itself.

    The residuals of the `gaussian` columns have a known tail.
    """
    series, floor = sample.series(chart), _floor(chart, sample)
    values = averages_of(chart, series)
    columns, most = max(int(np.count_nonzero(sample.range)), 1), MOST_GROWTH
    if chart.source == RESIDUAL:
        most = min(most, _MOST_OF_A_RESIDUAL * max(columns / _AMONG_COLUMNS, 1) ** _MEDIAN_TAIL)
    sides = (Peaks.of(side * values, _BLOCK, np.maximum(floor / 4, 1e-12)) for side in (-1, 1))
    period = sample.request.period * _RARITY * columns
    steepest = np.where(gaussian & (chart.source == RESIDUAL), FLATTEST, STEEPEST)
    limits = np.array([peaks.level(period, most=most, steepest=steepest) for peaks in sides])
    # A change is measured from the rows before, and a level from the ends of the normal range.
    ends = 0.0 if chart.is_of_change else reach(series)
    if chart.ceiling:
        width = np.ptp(sample.extremes[VALUE], axis=0) if chart.is_of_change else sample.range
        limits = np.minimum(limits, ends + chart.ceiling * width)
    room = _grid(chart, sample) * (not chart.is_of_spikes)  # the medians of counts show no tail
    if not chart.is_of_change:
        adapt = sample.request.adapt
        rows = max(_DRIFT_ROWS, _REFIT_LAG * min(adapt, sample.rows))
        room = np.maximum(room, rows * sample.drift[chart.source])
        if adapt or sample.rows < FEWEST_STEADY:
            limits = np.maximum(limits, ends + _WANDER * sample.range)
    limits = np.maximum(np.maximum(limits, reach(values) + room), floor)
    return Limits(limits, values, WELL_BEYOND * limits * [[-1], [1]])


def joint_limits(chart: Chart, sample: Sample, left: float) -> Limits:
    """For a change that several columns make at once, each in its own standard deviations.

    `left` is the share of the false alarms that other charts have not taken.
    """
    series, floor, used = sample.series(chart), _floor(chart, sample), sample.range > 0
    deviations = np.sqrt(column_means(series.astype(float) ** 2))
    deviations = np.maximum(deviations, _LEAST_DEVIATION * floor)
    sums = sample.pool((series / deviations)[:, used], used, chart.power)
    peaks = Peaks.of(sums[:, None] ** (1 / chart.power), _BLOCK)
    share = left * (_SPIKE_SHARE if chart.is_of_spikes else _STEP_SHARE)
    level = peaks.level(sample.request.period / share).item()
    least = _FAR * peaks.level(_ORDINARY_ROWS).item()
    limits = np.where(used, np.maximum(max(level, least) * deviations, floor), np.inf)
    return Limits(np.array([limits, limits]), series, share=share * (level > least))


def _floor(chart: Chart, sample: Sample) -> Floats:
    least = np.where(sample.range == 0, _LEAST_SCALES, _LEAST_LIMIT[chart.source] * sample.range)
    return np.maximum(least, _grid(chart, sample))


def _grid(chart: Chart, sample: Sample) -> Floats:
    """Rare counts and flags move by one step as a matter of course. Only a lasting one is news."""
    may_step = chart.is_of_spikes | (np.ptp(sample.extremes[VALUE], axis=0) > 0)
    room: Floats = sample.steps * may_step * (1.5 if chart.span == 1 else 0.5)
    return room
