"""Long tables (time, name, value) -> a column for each name."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.arrays import Floats, Integers
from tocsin.support.wording import counted, listed, option
from tocsin.tables import size_limits
from tocsin.tables.columns.keys import Keys
from tocsin.tables.columns.long_tables import has_bad_quality
from tocsin.tables.columns.plan import Plan
from tocsin.tables.columns.warnings import Count
from tocsin.tables.grid import Block, Grid
from tocsin.tables.names import choose_columns, match_columns, match_some, without_known
from tocsin.tables.rows.assembler import LONGEST_GAP, Assembler
from tocsin.tables.rows.cadence import coincide, stale_ticks, standing_time, ticks_of, usual_step
from tocsin.tables.rows.converter import Converter
from tocsin.tables.rows.labels import Labels
from tocsin.tables.table import Reading, Table

_AT_ONCE = 250_000  # readings


@dataclass(frozen=True)
class _Readings:
    """In the order of the source. `signals` are places in `names`."""

    names: Sequence[str]
    signals: Integers
    ticks: Integers
    values: Floats
    units: Integers

    def some(self, places: Integers) -> "_Readings":
        arrays = self.signals[places], self.ticks[places], self.values[places], self.units[places]
        return _Readings(self.names, *arrays)

    def only(self, names: Sequence[str], places: Sequence[int | None]) -> "_Readings":
        """The signals at these places, under these names."""
        new = np.full(len(self.names), -1)
        for column, place in enumerate(places):
            if place is not None:
                new[place] = column
        signals = new[self.signals]
        return replace(self, names=names, signals=signals).some(np.flatnonzero(signals >= 0))

    def series(self) -> Iterator[tuple[str, Integers, Floats]]:
        """Each signal's name, times and values, in order of time."""
        order = np.lexsort((self.ticks, self.signals))
        ends = np.cumsum(np.bincount(self.signals, minlength=len(self.names)))
        for name, own in zip(self.names, np.split(order, ends[:-1]), strict=True):
            yield name, self.ticks[own], self.values[own]


def pivot(
    grid: Grid,
    blocks: Iterable[Block],
    plan: Plan,
    converter: Converter,
    reading: Reading,
    wanted: Sequence[str] | None,
    keys: Keys | None,
) -> Iterator[Table]:
    """The rows that the assembler makes of the readings. What to say of them is added to `plan`."""
    if not plan.time:
        raise TocsinError(
            f"{grid.source} has no times to line its signals up by. Name the column with "
            f"{option('time')}."
        )
    readings, like = _collect(grid, blocks, plan, converter, reading, keys)
    readings = _choose(readings, grid, plan, reading, wanted)
    units = {name: readings.some(own) for name, own in keys.parts(readings.units)} if keys else {}
    largest = max(units.values(), key=lambda own: len(own.ticks), default=readings)
    step = _step(largest, grid, plan, reading, fitted=wanted is not None)
    length = ticks_of(step) if step else None
    stale = reading.stale
    if wanted is None and not grid.step and all("=" in entry for entry in stale):
        stale = (*_standing(largest, length, plan), *stale)
    plan.inferred |= {"step": step, "stale": stale}
    plan.notes.append(
        f"{counted(len(readings.ticks), 'reading')} became {counted(len(readings.names), 'signal')}"
        + (
            f", with a row every {step}, which holds the mean of the values from then on."
            if step
            else ", with a row for each time."
        )
    )
    for name, own in (units or {"": readings}).items():
        for table in _assembled(own, like, step, stale, grid, plan):
            yield keys.named(table, name) if keys else table


def _assembled(
    readings: _Readings, like: Table, step: str | None, stale: Sequence[str], grid: Grid, plan: Plan
) -> Iterator[Table]:
    length = ticks_of(step) if step else None
    assembler = Assembler(length, stale_ticks(stale, readings.names))
    rows = readings.ticks // (length or 1)
    order = np.argsort(rows, kind="stable")
    signals = np.where(np.isnan(readings.values), -1, readings.signals)[order]
    _check_rows(rows[order], signals, len(readings.names), step, grid, plan)
    for start in range(0, len(order), _AT_ONCE):
        part = order[start : start + _AT_ONCE]
        assembler.add(readings.signals[part], readings.ticks[part], readings.values[part])
        until = assembler.latest if start + _AT_ONCE < len(order) else assembler.end
        while len((made := assembler.take(until))[0]):
            times, columns = made[0].view("datetime64[us]"), tuple(readings.names)
            yield replace(like, values=made[1], columns=columns, named=True, times=times)


def _collect(
    grid: Grid,
    blocks: Iterable[Block],
    plan: Plan,
    converter: Converter,
    reading: Reading,
    keys: Keys | None,
) -> tuple[_Readings, Table]:
    labels, parts = Labels(plan.keys, plan.names, reading.rename, grid.source), []
    bad = Count()
    for block in blocks:
        block, signals = labels.read(block)
        table, kept = converter.convert(block, signals, labels.names)
        is_bad = has_bad_quality(block, grid.names)
        bad.add(block.places[is_bad & kept])
        values = np.where(is_bad[kept, None], np.nan, table.values)
        ticks = np.repeat(np.asarray(table.times).view(np.int64), len(plan.names))
        units = keys.read(block.filter(kept)) if keys else np.zeros(len(table.values), np.int32)
        owners = np.repeat(units, len(plan.names))
        parts.append((signals[kept].ravel(), ticks, values.ravel(), owners))
    if bad.total:
        plan.notes.append(f"Read as missing for a bad quality: {bad.phrase('value', grid.at)}.")
    if labels.markers:
        plan.notes.append(f"Left out the marker rows {listed(sorted(labels.markers))}.")
    readings = _Readings(labels.names, *map(np.concatenate, zip(*parts, strict=True)))
    if not len(readings.ticks):
        raise TocsinError(f"{grid.source} has no rows of data.")
    order = labels.order()
    return readings.only([labels.names[place] for place in order], order), table


def _choose(
    readings: _Readings, grid: Grid, plan: Plan, reading: Reading, wanted: Sequence[str] | None
) -> _Readings:
    """The signals of a model, or else those that have values and that the options leave."""
    names = readings.names
    if wanted is not None:
        places = match_some(names, wanted)
        absent = [name for name, place in zip(wanted, places, strict=True) if place is None]
        if len(absent) == len(wanted):
            match_columns(names, wanted, grid.source)
        if absent:
            plan.warnings.append(
                f"{grid.source} has no reading of {listed(absent)}, which the model was fitted on. "
                f"If another name is in use, give {option('rename')}."
            )
        if others := [names[place] for place in sorted(set(range(len(names))) - set(places))]:
            plan.notes.append(f"Left out {listed(others, most=3)}, which the model does not have.")
        return readings.only(wanted, places)
    of_signals = replace(
        reading,
        columns=without_known(reading.columns, grid.names),
        ignore=without_known(reading.ignore, grid.names),
    )
    counts = np.bincount(readings.signals[~np.isnan(readings.values)], minlength=len(names))
    chosen = choose_columns(names, of_signals, grid.source)
    if empty := [names[place] for place in chosen if not counts[place] and names[place]]:
        plan.notes.append(f"Left out as text or empty: {listed(empty, most=50)}.")
    if not (chosen := [place for place in chosen if counts[place]]):
        raise TocsinError(f"{grid.source} has no signal with numbers to read.")
    return readings.only([names[place] for place in chosen], chosen)


def _step(
    readings: _Readings, grid: Grid, plan: Plan, reading: Reading, *, fitted: bool
) -> str | None:
    """The span of a row, or None if the signals are read together and each time is a row."""
    if step := reading.step or grid.step:
        return step
    counts = np.bincount(readings.signals)
    if coincide(len(np.unique(readings.ticks)), counts[counts > 0], np.inf if fitted else 1.5):
        return None
    step = usual_step([ticks for _, ticks, _ in readings.series()])
    if fitted and reading.name_columns:
        raise TocsinError(
            f"The signals of {grid.source} are seldom measured at the same time, unlike those that "
            f"the model was fitted on. Say how long a row lasts, as in {option('step', step)}."
        )
    plan.notes.append(
        f"The signals have times of their own, most about {step} apart. For rows of another "
        f"length, give {option('step')}."
    )
    return step


def _standing(readings: _Readings, step: int | None, plan: Plan) -> list[str]:
    """Entries of the option `stale` for the signals that seem to report only on change."""
    times = np.unique(readings.ticks)
    if len(times) < 2:
        return []
    step, span = step or int(np.median(np.diff(times))), (int(times[0]), int(times[-1]))
    ages = {name: standing_time(at, own, step, span) for name, at, own in readings.series()}
    if resting := [name for name, age in ages.items() if age]:
        plan.notes.append(
            f"A value stands until the next in {listed(resting)}, which seem to report only on "
            f"change, for up to twice their longest rest. {option('stale')} sets that limit."
        )
    return [f"{name}={ages[name]}" for name in resting]


def _check_rows(
    rows: Integers, signals: Integers, width: int, step: str | None, grid: Grid, plan: Plan
) -> None:
    """Refuse a table that would be huge, and warn of one that is mostly empty or averaged.

    `signals` has -1 for a reading without a value.
    """
    gaps = np.diff(rows)
    filled = 1 + int(np.count_nonzero(gaps))
    height = 1 + int(np.minimum(gaps, LONGEST_GAP + 1).sum()) if step else filled
    if height * width > size_limits.PIVOT_CELLS:
        raise TocsinError(
            f"{grid.source} would become {height:,} rows of {counted(width, 'signal')}, and the "
            f"limit is {size_limits.PIVOT_CELLS:,} cells. Give a longer {option('step')}."
        )
    if height > 100 * filled:
        plan.warnings.append(f"Nearly all rows have no reading. Give a longer {option('step')}.")
    if not step:
        cells = np.sort((np.append(0, np.cumsum(gaps > 0)) * width + signals)[signals >= 0])
        if repeats := len(np.unique(cells[1:][cells[1:] == cells[:-1]])):
            plan.warnings.append(
                f"Values of one signal at one time were averaged in {counted(repeats, 'case')}."
            )
