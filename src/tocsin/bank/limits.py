"""The limits of the charts that find plain faults."""

import numpy as np

from tocsin.bank.charts import Chart
from tocsin.bank.replay import averages_of
from tocsin.bank.sample import FEWEST_STEADY, Limits, Sample, reach
from tocsin.bank.tails import FLATTEST, MOST_GROWTH, STEEPEST, Peaks
from tocsin.kernels.alarms.series import RESIDUAL, VALUE
from tocsin.kernels.alarms.signals import WELL_BEYOND
from tocsin.support.arrays import Flags, Floats, Singles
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


def own_limits(chart: Chart, sample: Sample, gaussian: list[Flags]) -> list[Limits]:
    """For each period: each column's, from its own peaks, on each side by itself.

    The residuals of a period's `gaussian` columns have a known tail.
    """
    series, floor = sample.series(chart), _floor(chart, sample)
    values = averages_of(chart, series)
    columns, most = max(int(np.count_nonzero(sample.range)), 1), MOST_GROWTH
    if chart.source == RESIDUAL:
        most = min(most, _MOST_OF_A_RESIDUAL * max(columns / _AMONG_COLUMNS, 1) ** _MEDIAN_TAIL)
    sides = [Peaks.of(side * values, _BLOCK, np.maximum(floor / 4, 1e-12)) for side in (-1, 1)]
    lowest, highest = _bounds(chart, sample, series, values)
    found = []
    for period, is_gaussian in zip(sample.request.periods, gaussian, strict=True):
        steepest = np.where(is_gaussian & (chart.source == RESIDUAL), FLATTEST, STEEPEST)
        rare = period * _RARITY * columns
        limits = np.array([peaks.level(rare, most=most, steepest=steepest) for peaks in sides])
        limits = np.maximum(np.minimum(limits, highest), np.maximum(lowest, floor))
        found.append(Limits(limits, values, WELL_BEYOND * limits * [[-1], [1]]))
    return found


def _bounds(
    chart: Chart, sample: Sample, series: Singles, values: Singles
) -> tuple[Floats, Floats | float]:
    """The least and the most that a column's own limits can be, at any period."""
    # A change is measured from the rows before, and a level from the ends of the normal range.
    ends = 0.0 if chart.is_of_change else reach(series)
    width = np.ptp(sample.extremes[VALUE], axis=0) if chart.is_of_change else sample.range
    highest = ends + chart.ceiling * width if chart.ceiling else np.inf
    room = _grid(chart, sample) * (not chart.is_of_spikes)  # the medians of counts show no tail
    if chart.is_of_change:
        return reach(values) + room, highest
    adapt = sample.request.adapt
    rows = max(_DRIFT_ROWS, _REFIT_LAG * min(adapt, sample.rows))
    lowest = reach(values) + np.maximum(room, rows * sample.drift[chart.source])
    if adapt or sample.rows < FEWEST_STEADY:
        lowest = np.maximum(lowest, ends + _WANDER * sample.range)
    return lowest, highest


def joint_limits(chart: Chart, sample: Sample, left: list[float]) -> list[Limits]:
    """The same for a change that several columns make at once, each in its standard deviations.

    `left` is the share of a period's false alarms that other charts have not taken.
    """
    series, floor, used = sample.series(chart), _floor(chart, sample), sample.range > 0
    deviations = np.sqrt(column_means(series.astype(float) ** 2))
    deviations = np.maximum(deviations, _LEAST_DEVIATION * floor)
    sums = sample.pool((series / deviations)[:, used], used, chart.power)
    peaks = Peaks.of(sums[:, None] ** (1 / chart.power), _BLOCK)
    least, found = _FAR * peaks.level(_ORDINARY_ROWS).item(), []
    for period, own in zip(sample.request.periods, left, strict=True):
        share = own * (_SPIKE_SHARE if chart.is_of_spikes else _STEP_SHARE)
        level = peaks.level(period / share).item()
        limits = np.where(used, np.maximum(max(level, least) * deviations, floor), np.inf)
        found.append(Limits(np.array([limits, limits]), series, share=share * (level > least)))
    return found


def _floor(chart: Chart, sample: Sample) -> Floats:
    least = np.where(sample.range == 0, _LEAST_SCALES, _LEAST_LIMIT[chart.source] * sample.range)
    return np.maximum(least, _grid(chart, sample))


def _grid(chart: Chart, sample: Sample) -> Floats:
    """Rare counts and flags move by one step as a matter of course. Only a lasting one is news."""
    may_step = chart.is_of_spikes | (np.ptp(sample.extremes[VALUE], axis=0) > 0)
    room: Floats = sample.steps * may_step * (1.5 if chart.span == 1 else 0.5)
    return room
