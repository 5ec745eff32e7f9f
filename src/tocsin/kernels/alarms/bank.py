"""The bank of control charts: which columns are out of control, and whether that is news."""

from typing import Any

import numpy as np

from tocsin.kernels.alarms.series import (
    FORMS,
    LAST,
    MEDIAN,
    ONE,
    PAST,
    RAW,
    SOURCES,
    VALUE,
    ZERO,
    advance,
    update_average,
)
from tocsin.kernels.alarms.signals import (
    AGE,
    ALL,
    CHANGE,
    IN_CONTROL,
    LEVEL,
    NEW,
    NONE,
    REPEAT,
    SHIFT,
    WELL_BEYOND,
    furthest,
    offer,
)
from tocsin.kernels.compiling import inlined, subroutine, vector_kernel
from tocsin.kernels.elementary import clip
from tocsin.support.arrays import Records, Singles

_RELEASE = 0.75  # a small shift is over once its chart's size is under this

# A change is news only at so many times the root mean square of its column's recent changes, at so
# many times the last large one, and at this share of how far the column is off already. So a fault
# that swings or keeps growing is one incident.
_STANDS_OUT, _REPEAT_RATIO, _LEAST_GROWTH = 5.0, 1.5, 0.1
_SQUARES_GAIN, _LARGEST = np.float32(1 / 64), np.float32(1e15)
# A column's signals are counted on each side, and the count runs down by one in a period. Each up
# to the allowance doubles the rows that it must stay within its limits to be back in control, so a
# fault that comes and goes is one incident. Further ones raise its limits on that side.
_CLEAR_ROWS, _ALLOWANCE = 5, 4.0
_STALE = 3  # missing rows after which a column's past is dropped
_RECOVERED = 7.0  # log-likelihood ratio against a small shift, at which it is over
WINSORIZED = 3.0  # standard deviations that one row counts for in a pooled chart

# A chart as the kernel takes it. `offset` is a pooled chart's sum for normal rows.
CHART = np.dtype(
    [("source", "i8"), ("form", "i8"), ("gain", "f4"), ("offset", "f4"), ("power", "i8"),
     ("is_on", "?"), ("is_of_change", "?")],
    align=True,
)  # fmt: skip
# Each chart's table (TABLE, columns): 1 over its low and its high limit, then the bounds and the
# centre of what its average takes in.
TABLE = 5
_GAINS, _BOUNDS, _CENTRE = 0, 2, 4
# The charts, their tables, the sources' normal ranges (SOURCES, 2, columns), and by how much a
# column's count of signals falls in a row.
Constants = tuple[Records, Singles, Singles, float]

# A stream's memory (LINES + charts, columns) has each source's past, these lines, and then each
# chart's average. HOLD counts down the rows until a column is back in control. The ages are the
# rows since a column's size was in control. MEAN_SQUARE is that of its recent changes' sizes.
# SIGNALS count a column's signals, low and high.
MISSED, HOLD, MEAN_SQUARE, LEVEL_AGE, CHANGE_AGE, SIGNALS = range(
    SOURCES * PAST, SOURCES * PAST + 6
)
LINES = SIGNALS + 2
POOLED = np.dtype([("is_out", "f4"), ("age", "f4"), ("recovery", "f4")])  # of each pooled chart

# Work lines: the sources' forms, and then each column's largest size of level and of change.
_LEVEL, _CHANGE, _SHOWN, _INPUT = range(SOURCES * FORMS, SOURCES * FORMS + 4)
WORK = _INPUT + 1


@vector_kernel
def run_charts(
    constants: Constants,
    sources: Singles,
    memory: Singles,
    pooled: Records,
    work: Singles,
    signals: Records,
    sizes: Singles,
) -> None:
    """Judge consecutive rows.

    Args:
        sources: (m, SOURCES, columns).
        memory: (LINES + charts, columns), updated.
        pooled: (charts,) of POOLED, updated.
        work: (WORK, columns).
        signals: (m,) of SIGNAL, filled.
        sizes: (m, SIZES, columns), filled.
    """
    charts, tables, normal, leak = constants
    for row in range(len(sources)):
        signal, values = signals[row], sources[row, VALUE]
        signal.kind, signal.size, signal.age, signal.origin = NONE, 0.0, 0, 0
        signal.holds = signal.shows = signal.confirms = signal.is_known = False
        has_values = _count_missed(values, memory)
        for source in range(SOURCES):
            past, forms = memory[source * PAST :], work[source * FORMS :]
            advance(sources[row, source], normal[source], memory[HOLD], past, forms)
        for line in (_LEVEL, _CHANGE, _SHOWN):
            for column in range(len(values)):
                work[line, column] = 0
        for n in range(len(charts)):
            if charts[n].is_on and (charts[n].is_of_change or not charts[n].power):
                _judge_each(charts[n], tables[n], memory[LINES + n], work)
        _follow_columns(values, has_values, leak, memory, work, signal, sizes[row])
        for n in range(len(charts)):
            if charts[n].is_on and charts[n].power and not charts[n].is_of_change:
                if has_values:
                    _judge_pooled(n, charts[n], tables[n], memory, pooled, work, signal, sizes[row])
                signal.holds |= pooled[n].is_out > 0


@inlined
def backoff(signals: float) -> float:
    """The factor on a column's limits, given its count of signals."""
    return clip((1 + signals) / _ALLOWANCE, 1.0, WELL_BEYOND)


@inlined
def _has_signalled(own: Singles) -> bool:
    """Whether the column with this memory has done so in the last half of a period."""
    return bool(max(own[SIGNALS], own[SIGNALS + 1]) > 0.5)


@subroutine
def _count_missed(values: Singles, memory: Singles) -> bool:
    """Drop the past of a column that has been missing for long. True if the row has a value."""
    missed, gaps = memory[MISSED], 0
    for column in range(len(values)):
        is_gap = values[column] != values[column]
        missed[column] = min(missed[column] + np.float32(1), np.float32(_STALE)) if is_gap else ZERO
        gaps += is_gap
    for column in range(len(values) if gaps else 0):
        if missed[column] >= _STALE:
            for source in range(SOURCES):
                memory[source * PAST + LAST, column] = np.nan
    return gaps < len(values)


@inlined
def _size(value: float, low_gain: float, high_gain: float) -> Any:
    """A choice between the gains would become one between addresses, which does not vectorise."""
    rise = value if value > 0 else ZERO
    return rise * high_gain + (value - rise) * low_gain


@subroutine
def _judge_each(chart: Any, table: Singles, average: Singles, work: Singles) -> None:
    """Keep each column's size in `work`, if this chart's is the largest so far."""
    series, lows, highs = work[chart.source * FORMS + chart.form], table[_GAINS], table[_GAINS + 1]
    largest, shown = work[_CHANGE if chart.is_of_change else _LEVEL], work[_SHOWN]
    raws, medians = work[chart.source * FORMS + RAW], work[chart.source * FORMS + MEDIAN]
    statistic = series
    if chart.gain < 1:
        update_average(series, table[_BOUNDS:], table[_CENTRE], chart.gain, average)
        statistic = average
    factor = _pooling(statistic, lows, highs, chart.power) if chart.power else ONE
    sizes, beyond = work[_INPUT], False
    for column in range(len(series)):
        sizes[column] = factor * _size(statistic[column], lows[column], highs[column])
    for column in range(len(series)):
        size, other = sizes[column], largest[column]
        largest[column] = size if abs(size) > abs(other) else other
        beyond |= abs(size) > ONE
    for column in range(len(series) if beyond else 0):
        # An average that is falling only remembers a change, and so does a median for one row.
        size = sizes[column]
        is_shown = (abs(size) > 1) & (series[column] * size >= statistic[column] * size)
        is_shown &= (medians[column] - raws[column]) * size < statistic[column] * size / 2
        shown[column] = ONE if is_shown else shown[column]


@subroutine
def _follow_columns(
    values: Singles,
    has_values: bool,
    leak: float,
    memory: Singles,
    work: Singles,
    signal: Any,
    sizes: Singles,
) -> None:
    """Take each column into control or out of it, and note the largest signal."""
    levels, changes, busy = work[_LEVEL], work[_CHANGE], work[_INPUT]
    wholes, news, ages, holds = sizes[ALL], sizes[NEW], sizes[AGE], memory[HOLD]
    for column in range(len(values)):
        level, change = levels[column], changes[column]
        larger = level if abs(level) > abs(change) else change
        wholes[column] = larger if values[column] == values[column] else ZERO
    for column in range(len(values)):
        news[column], ages[column] = wholes[column], ZERO
    # Most columns are well within their limits and remember nothing, and so can be passed over.
    for column in range(len(values)):
        busy[column] = ONE if abs(wholes[column]) > IN_CONTROL else holds[column]
    for line in (LEVEL_AGE, CHANGE_AGE, SIGNALS, SIGNALS + 1):
        remembered = memory[line]
        for column in range(len(values)):
            busy[column] += remembered[column]
    for column in range(len(values)):
        if busy[column] > 0:
            if has_values:
                known = values[column] == values[column]
                level, change = levels[column] * known, changes[column] * known
                _follow_column(column, level, change, leak, memory, signal, sizes)
                signal.shows |= holds[column] > 0 and work[_SHOWN, column] > 0
            signal.holds |= holds[column] > 0
    squares = memory[MEAN_SQUARE]
    for column in range(len(values)):
        change, before = min(abs(changes[column]), _LARGEST), squares[column]
        after = before + _SQUARES_GAIN * (change * change - before)
        after = max(after, (change * np.float32(_REPEAT_RATIO / _STANDS_OUT)) ** 2)
        squares[column] = after if values[column] == values[column] else before


@inlined
def _follow_column(
    column: int,
    level: float,
    change: float,
    leak: float,
    memory: Singles,
    signal: Any,
    sizes: Singles,
) -> None:
    own = memory[:, column]
    was_out, swings = own[HOLD] > 0, _STANDS_OUT * np.sqrt(own[MEAN_SQUARE])
    usual = max(swings, _LEAST_GROWTH * abs(level), 1.0)
    own[LEVEL_AGE] = own[LEVEL_AGE] + 1 if was_out or abs(level) > IN_CONTROL else 0
    own[CHANGE_AGE] = own[CHANGE_AGE] + 1 if abs(change) > IN_CONTROL * usual else 0
    for line in (SIGNALS, SIGNALS + 1):
        own[line] = max(own[line] - leak, 0.0)
    if not was_out and max(abs(level), abs(change)) <= 1:
        return
    signal.confirms = True

    size = level if abs(level) > abs(change) and not was_out else change
    side = SIGNALS + int(size > 0)
    is_signal = abs(size) > backoff(own[side])
    is_known, is_sudden = was_out or _has_signalled(own), abs(change) > usual
    age = max(own[CHANGE_AGE] if is_sudden else own[LEVEL_AGE], 1)
    sizes[AGE, column] = age if max(abs(level), abs(change)) > 1 else 0
    if is_signal and (is_sudden or not is_known):
        if offer(signal, CHANGE, abs(size) if is_sudden else 1.0, age - 1, column):
            signal.is_known = is_known
    elif abs(level) > max(swings, WELL_BEYOND):
        offer(signal, LEVEL, abs(level), own[LEVEL_AGE] - 1, column)
    elif is_signal:
        offer(signal, REPEAT, abs(size), own[LEVEL_AGE] - 1, column)
    if was_out:
        sizes[NEW, column] = change / usual
    elif is_signal:
        own[side] = min(own[side] + 1, _ALLOWANCE * WELL_BEYOND)

    if is_signal or (was_out and max(abs(level), abs(change)) > 1):
        count = clip(max(own[SIGNALS], own[SIGNALS + 1]), 1.0, _ALLOWANCE)
        own[HOLD] = round(_CLEAR_ROWS * 2 ** (count - 1))
    elif was_out:
        own[HOLD] -= 1


@subroutine
def _judge_pooled(
    number: int,
    chart: Any,
    table: Singles,
    memory: Singles,
    pooled: Records,
    work: Singles,
    signal: Any,
    sizes: Singles,
) -> None:
    """A chart of small shifts, which is in control or out of it as a whole."""
    series, average = work[chart.source * FORMS + chart.form], memory[LINES + number]
    state = pooled[number]
    lows, highs, inputs, holds = table[_GAINS], table[_GAINS + 1], work[_INPUT], memory[HOLD]
    for column in range(len(series)):  # a column that is out of control has been reported
        inputs[column] = table[_CENTRE, column] if holds[column] > 0 else series[column]
    if state.is_out:
        state.recovery = max(state.recovery - _log_ratio(inputs, table, average), 0.0)
    update_average(inputs, table[_BOUNDS:], table[_CENTRE], chart.gain, average)
    size = _root(max(_pool(average, lows, highs, chart.power) - chart.offset, 0.0), chart.power)
    state.age = state.age + 1 if size > IN_CONTROL else 0

    if state.is_out and (size < _RELEASE or state.recovery > _RECOVERED):
        state.is_out = state.recovery = state.age = 0
        average[:] = 0
    elif size > 1 and not state.is_out:
        is_first = True  # the other charts find the same shift in their own time
        for other in pooled:
            is_first &= not other.is_out
        state.is_out, signal.confirms = 1, True
        # An average lags its series by about half its span.
        if is_first and offer(signal, SHIFT, size, state.age + 0.5 / chart.gain, number):
            for column in range(len(series)):
                own = _size(average[column], lows[column], highs[column])
                sizes[ALL, column] = sizes[NEW, column] = own
            signal.is_known = _has_signalled(memory[:, furthest(sizes[ALL])])
    signal.shows |= state.is_out > 0 and state.recovery == 0


@vector_kernel
def _pool(statistic: Singles, lows: Singles, highs: Singles, power: int) -> float:
    """The sum of the columns' sizes to the `power`, which is 2 or 4."""
    total = ZERO
    for column in range(len(statistic)):
        size = _size(statistic[column], lows[column], highs[column])
        square = size * size if size == size else ZERO
        total += square if power == 2 else square * square
    return float(total)


@inlined
def _root(total: float, power: int) -> float:
    return float(np.sqrt(total) if power == 2 else np.sqrt(np.sqrt(total)))


@subroutine
def _pooling(changes: Singles, lows: Singles, highs: Singles, power: int) -> Any:
    """The factor that gives the column with the largest change the size of all of them together."""
    together, largest = _root(_pool(changes, lows, highs, power), power), np.int32(0)
    if not IN_CONTROL < together < np.inf:
        return ONE
    for column in range(
        len(changes)
    ):  # by their bits, since a maximum of floats does not vectorise
        size = np.float32(abs(_size(changes[column], lows[column], highs[column])))
        largest = max(largest, np.float32(size if size == size else ZERO).view(np.int32))
    return np.float32(together / np.int32(largest).view(np.float32))


@subroutine
def _log_ratio(series: Singles, table: Singles, average: Singles) -> float:
    """How much likelier a row is under the shift that the averages show than under none."""
    along = shift = square = 0.0
    for column in range(len(series)):
        size = _size(average[column], table[_GAINS, column], table[_GAINS + 1, column])
        if size != 0 and series[column] == series[column]:
            low, high = table[_BOUNDS, column], table[_BOUNDS + 1, column]
            deviation, weight = (high - low) / (2 * WINSORIZED), np.float64(size) ** 3
            along += weight * (clip(series[column], low, high) - table[_CENTRE, column]) / deviation
            shift += weight * average[column] / deviation
            square += weight * weight
    return shift * (along - shift / 2) / square if square > 0 else 0.0
