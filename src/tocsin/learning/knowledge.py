"""What the user knows of the columns, matched to those of the normal data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tocsin.errors import AbsentColumns, TocsinError
from tocsin.expectation.calendar import DAY, WEEK, YEAR
from tocsin.expectation.fitting import Factors
from tocsin.expectation.seasons import Cycle
from tocsin.learning.conditions import Condition
from tocsin.learning.pace import Pace
from tocsin.learning.selection import within_bounds
from tocsin.learning.settings import AUTO, Settings
from tocsin.scores.tolerance import Leeway
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.wording import counted, listed, option, quoted
from tocsin.tables import Table, parse_duration
from tocsin.tables.cells.states import is_word, word_of
from tocsin.tables.names import find_columns, named_by
from tocsin.tables.table import pairs

_SIDES = {"up": 1.0, "down": -1.0, "both": 0.0}
_YES, _NO = ("yes", "true"), ("no", "false")
_MOST_STATES = 200
_FEWEST_STEPS = 4  # in a season
_FEWEST_CYCLES, _FEWEST_TRIED = 1.9, 2.9  # of a season that is asked for or a year, and of others


@dataclass(frozen=True)
class Knowledge:
    """The flags are (columns,)."""

    context: Flags
    states: Flags
    angles: Flags
    counters: Flags
    gauges: Flags  # which are never taken for counters
    valid: Floats  # (2, columns)
    leeway: Leeway | None
    condition: Condition | None
    seeks_modes: bool

    @classmethod
    def of(cls, settings: Settings, states: Sequence[str], tables: list[Table]) -> Self:
        names = tables[0].columns
        context, coded = (
            column_flags(names, "context", settings.context),
            column_flags(names, "states", states),
        )
        _refuse_both(names, "context", context, "states", coded)
        if context.all():
            raise TocsinError(f"{option('context')} names every column, so none is left to watch.")
        angles = column_flags(names, "angles", settings.angles)
        _refuse_both(names, "angles", angles, "states", coded)
        entries = [own if _is_answered(own) else f"{own}=yes" for own in settings.counters]
        answers = _by_column(names, "counters", entries, {"states": coded, "angles": angles})
        counters = np.isin([own.lower() for own in answers], _YES)
        gauges = np.not_equal(answers, "") | angles | settings.chosen.takes_counters
        gauges |= np.isin(names, [name for table in tables for name in table.gauges])

        others = {"context": context, "states": coded}
        sides = _by_column(names, "direction", settings.direction, others)
        sizes = _by_column(names, "least_change", settings.least_change, others)
        leeway = Leeway(np.array([*map(_side, sides)]), *np.array([*map(_size, sizes)]).T.copy())
        return cls(
            context,
            coded,
            angles,
            counters,
            gauges & ~counters,
            valid_bounds(settings.valid, names, coded),
            leeway if any(sides) or any(sizes) else None,
            condition_of(settings.when, tables, coded),
            settings.has_charts,
        )

    def factors(self, cycles: Sequence[Cycle], units: tuple[str, ...]) -> Factors:
        leeway = self.leeway
        unscaled = leeway.amounts + leeway.shares > 0 if leeway else np.zeros_like(self.states)
        flags = self.context, self.states, self.angles, unscaled
        return Factors(cycles, *flags, self.seeks_modes, units)


def condition_of(when: str | None, tables: list[Table], states: Flags) -> Condition | None:
    """Also refuses a column of `states` that has too many."""
    names, words = tables[0].columns, []
    for column in np.flatnonzero(states):
        codes = np.unique(np.hstack([table.values[:, column] for table in tables]))
        if len(codes) > _MOST_STATES:
            raise TocsinError(
                f"{quoted(names[column])} has {len(codes):,} different values, but a column of "
                f"{option('states')} may have {_MOST_STATES}. For a quantity, use "
                f"{option('context')}."
            )
        words += [*map(word_of, codes[is_word(codes)].tolist())]
    return None if when is None else Condition.parse(when, names, states, words)


def valid_bounds(entries: Sequence[str], names: Sequence[str], states: Flags) -> Floats:
    """(2, columns)."""
    ranges = _by_column(names, "valid", entries, {"states": states})
    return np.array([*map(_bounds, ranges, names)]).T.copy()


def validated(tables: list[Table], bounds: Floats) -> list[Table]:
    """With gaps in place of the impossible readings, which must not be all that a column has."""
    if not np.isfinite(bounds).any():
        return tables
    kept = [replace(table, values=within_bounds(table.values, bounds)) for table in tables]
    had, has = (np.any([~np.isnan(t.values).all(axis=0) for t in own], 0) for own in (tables, kept))
    for column in np.flatnonzero(had & ~has):
        values = np.hstack([table.values[:, column] for table in tables])
        raise TocsinError(
            f"{option('valid')} leaves no reading of {quoted(tables[0].columns[column])}, which "
            f"runs from {np.nanmin(values):g} to {np.nanmax(values):g}. Check the range and unit."
        )
    return kept


def cycles_of(
    settings: Settings, pace: Pace | None, ticks: Integers | None, rows: int
) -> list[Cycle]:
    """The seasons to fit, shortest first, given the normal rows' times in microseconds."""
    for name in ("timezone", "holidays"):
        if getattr(settings, name) and ticks is None:
            raise TocsinError(
                f"{option(name)} needs rows with times. Name them with {option('time')}."
            )
    step, span = (1e6 * pace.step, np.ptp(ticks)) if pace and ticks is not None else (1.0, rows)
    if settings.seasons == (AUTO,):
        tried = [p for p in (DAY, WEEK) if _FEWEST_STEPS * step <= p <= span / _FEWEST_TRIED]
        tried += [YEAR] * int(_FEWEST_STEPS * step <= YEAR <= span / _FEWEST_CYCLES)
        return [Cycle(period, step, True, is_asked=False) for period in tried if ticks is not None]
    cycles = []
    for text in settings.seasons:
        if text.isdecimal() and len(text) < 13:
            period = round(int(text) * step)
        elif ticks is None:
            raise TocsinError(
                f"{option('seasons')} has the duration {quoted(text)}, but the rows have no times "
                f"that advance. Give a number of rows, or name the times with {option('time')}."
            )
        else:
            period = round(parse_duration(text).total_seconds() * 1e6)
            period = YEAR if period == 365 * DAY else period
        if period < _FEWEST_STEPS * step:
            raise TocsinError(
                f"The season {quoted(text)} is only {counted(round(period / step), 'row')} of this "
                f"data. It needs at least {_FEWEST_STEPS}."
            )
        if span < _FEWEST_CYCLES * period:
            raise TocsinError(
                f"The season {quoted(text)} is too long: the normal data covers it "
                f"{span / period:.2g} times, and must do so twice. Give more, or drop that season."
            )
        cycles.append(Cycle(period, step, ticks is not None, is_asked=True))
    return sorted(set(cycles))


def _columns(names: Sequence[str], name: str, entry: str) -> list[int]:
    if found := named_by(names, entry):
        return found
    if not set("*?") & set(entry):
        find_columns(names, [entry], f"For {option(name)}, the normal data")  # suggests a name
    message = f"{option(name)} has {quoted(entry)}, which matches none of {listed(names)}."
    raise AbsentColumns(message, [entry])


def column_flags(names: Sequence[str], name: str, entries: Sequence[str]) -> Flags:
    return np.isin(np.arange(len(names)), [c for e in entries for c in _columns(names, name, e)])


def _by_column(
    names: Sequence[str], name: str, entries: Sequence[str], others: dict[str, Flags]
) -> list[str]:
    """Each column's value, or "". A name overrules a pattern, and that a value for all."""
    values: dict[int, tuple[int, str]] = {}
    for entry, value in pairs(part for own in entries for part in parted(own)):
        rank = 0 if not entry else 1 if set("*?") & set(entry) else 2
        for column in _columns(names, name, entry) if entry else range(len(names)):
            for other, flags in others.items():
                if rank == 2:
                    _refuse_both(names, name, np.arange(len(names)) == column, other, flags)
            before = values.get(column, (-1, value))
            if before[0] == rank and before[1] != value:
                raise TocsinError(
                    f"{option(name)} gives {quoted(names[column])} both {quoted(before[1])} and "
                    f"{quoted(value)}. Keep one."
                )
            values[column] = max(before, (rank, value))
    unjudged = np.any([*others.values()], axis=0)
    return ["" if own else values.get(column, (0, ""))[1] for column, own in enumerate(unjudged)]


def parted(entry: str) -> list[str]:
    """Several pairs may be typed as one: a=up,b=down."""
    parts = entry.split(",")
    return parts if all("=" in part for part in parts) and "{" not in entry else [entry]


def _refuse_both(names: Sequence[str], one: str, ones: Flags, other: str, others: Flags) -> None:
    if both := [names[column] for column in np.flatnonzero(ones & others).tolist()]:
        raise TocsinError(
            f"{listed(both)} cannot be in both {option(one)} and {option(other)}, since a column "
            f"of {other} is not judged by its size. Drop it from one."
        )


def _is_answered(entry: str) -> bool:
    ((name, answer),) = pairs([entry])
    return bool(name) and answer.lower() in (*_YES, *_NO)


def _bounds(text: str, name: str) -> tuple[float, float]:
    try:
        start, end = (text or "..").split("..")
        low, high = float(start.strip() or -np.inf), float(end.strip() or np.inf)
    except ValueError:
        low = high = np.nan
    if not low < high:
        raise TocsinError(
            f"{option('valid')} has {quoted(text)} for {quoted(name)}, but takes a low end and "
            "then a higher one, such as 0..30. Either may be left out."
        )
    return low, high


def _side(text: str) -> float:
    if text and text.lower() not in _SIDES:
        raise TocsinError(f'{option("direction")} is "up", "down" or "both", not {quoted(text)}.')
    return _SIDES.get(text.lower(), 0.0)


def _size(text: str) -> Floats:
    """An amount and a share."""
    try:
        size = float(text.removesuffix("%") if text else 0)
    except ValueError:
        size = np.nan
    if not 0 <= size < 1e150:
        raise TocsinError(
            f"{option('least_change')} has {quoted(text)}, but takes a number in the column's "
            'units, or a share such as "2%".'
        )
    return np.array([0, size / 100] if text.endswith("%") else [size, 0])
