"""What each column of a grid is for: the time, a signal, a signal's name, or nothing."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.wording import listed, option, quoted
from tocsin.tables.columns.column_types import ColumnTypes
from tocsin.tables.columns.keys import key_hint
from tocsin.tables.columns.long_tables import Long, find_long
from tocsin.tables.columns.roles import left_out_notes, refuse_text, sort_columns, text_warnings
from tocsin.tables.columns.time_columns import (
    TimeParser,
    find_time_parser,
    has_time_name,
    joined,
    unreadable,
)
from tocsin.tables.grid import Block, Grid
from tocsin.tables.names import (
    Renamer,
    distinct,
    find_columns,
    has_columns,
    match_columns,
    match_positions,
    match_some,
    without_known,
)
from tocsin.tables.table import Reading, pairs


@dataclass
class Plan:
    """How to turn the blocks of a grid into tables.

    Attributes:
        signals: The columns to read as numbers, which are then called `names`.
        commas: Those of them that have a decimal comma.
        keys: In a long table, the columns that name each row's signal.
        free: The columns that neither tell the time nor are ignored.
        undated: Time columns that the user named, but which only count the time gone by.
        guessed: Whether the signals were found from the data, and not asked for.
        fitted: Whether they are read for a model.
        has_units: Whether the rows seem to be of several like units.
        units: By signal, the unit that its cells are read in. It grows as units are met.
        takes_units: Whether a signal without one takes on the unit that its cells turn out to have.
        states: In a long table, what names the signals whose words are states.
        inferred: The options that were found from the data, and that a model must remember.
    """

    time: TimeParser | None = None
    signals: list[int] = field(default_factory=list)
    names: tuple[str, ...] = ()
    commas: set[int] = field(default_factory=set)
    keys: list[int] = field(default_factory=list)
    free: list[int] = field(default_factory=list)
    undated: list[int] = field(default_factory=list)
    guessed: bool = False
    fitted: bool = False
    has_units: bool = False
    units: dict[str, str] = field(default_factory=dict)
    takes_units: bool = True
    states: tuple[str, ...] = ()
    inferred: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@np.errstate(over="ignore", invalid="ignore")  # loggers write the largest float for "no value"
def make_plan(grid: Grid, first: Block, reading: Reading, wanted: Sequence[str] | None) -> Plan:
    """Decide from the first block, and from as many more as it takes.

    With `wanted`, `reading` may come from the file that a model was fitted on, so options that
    do not suit this source give way.
    """
    fitted = wanted is not None
    if reading.rename and grid.named:
        grid = replace(grid, names=distinct(map(Renamer(reading.rename), grid.names)))
    if grid.keys and (long := _declared_long(grid, first, reading)):
        values = tuple(grid.names[column] for column in long.values)
        return _plan(grid, first, replace(reading, columns=values), None, long.keys, fitted)
    if reading.name_columns and (not fitted or has_columns(grid.names, reading.name_columns)):
        keys = find_columns(grid.names, reading.name_columns, grid.source)
        return _plan(grid, first, reading, None, keys, fitted)
    try:
        plan = _plan(grid, first, reading, wanted, [], fitted)
    except TocsinError:
        # Names that are no columns may be signals of a long table.
        known = [*(wanted or ()), *reading.columns, *reading.ignore]
        with suppress(TocsinError):
            if (long := _find_long(grid, first, reading, known)) and (long.is_sure or fitted):
                return _long_plan(grid, first, reading, long, fitted)
        raise
    long = (
        find_long(grid, first, plan.time, plan.free, plan.signals)
        if plan.guessed and plan.time
        else None
    )
    if long and (long.is_sure or reading.step):
        return _long_plan(grid, first, reading, long, fitted)
    seeks_key = plan.guessed and grid.key is None
    hint = key_hint(grid, first, plan.time, plan.free, plan.signals) if seeks_key else None
    plan.has_units = bool(hint or long)
    if long:
        plan.warnings.append(_long_hint(grid, plan, long, hint))
    elif hint:
        plan.warnings.append(hint)
    if reading.step and not fitted:
        raise TocsinError(
            f"A step is for long tables (time, name, value), which {grid.source} does not seem to "
            f"be. Say which columns name the signal with {option('name_columns')}."
        )
    return plan


def _declared_long(grid: Grid, first: Block, reading: Reading) -> Long | None:
    """The columns of a source that knows itself to be long."""
    if not grid.values:
        return _find_long(grid, first, reading, [])
    keys, values = ([grid.names.index(name) for name in own] for own in (grid.keys, grid.values))
    return Long(keys, values, True)


def _find_long(grid: Grid, first: Block, reading: Reading, known: list[str]) -> Long | None:
    """Look for a long table among all the columns but those that are ignored."""
    ignored = set(reading.ignore) - set(without_known(reading.ignore, grid.names))
    plan = Plan()
    free = sorted({*range(len(grid.names))} - {*find_columns(grid.names, [*ignored], ""), grid.key})
    _plan_time(plan, grid, first, reading, free, set(), fitted=True)
    if not plan.time:
        return None
    free = [c for c in free if c not in plan.time.columns]
    types = ColumnTypes(grid, reading.decimal)
    types.infer(first, free, [])
    return find_long(
        grid, first, plan.time, free, sort_columns(grid, first, types, free, 0)[0], known
    )


def _long_plan(grid: Grid, first: Block, reading: Reading, long: Long, fitted: bool) -> Plan:
    keys, values = (tuple(grid.names[c] for c in columns) for columns in (long.keys, long.values))
    found = {"name_columns": keys, "value_column": None if values[1:] else values[0]}
    plan = _plan(
        grid, first, replace(reading, columns=values, value_column=None), None, long.keys, fitted
    )
    plan.inferred |= found | ({"columns": (*reading.columns, *values)} if values[1:] else {})
    plan.notes.append(
        f"It is a long table: signals are named by {listed(keys)}, and have their values in "
        f"{listed(values)}."
    )
    return plan


def _long_hint(grid: Grid, plan: Plan, long: Long, of_units: str | None) -> str:
    """Read as it is, it mixes signals. With one or two columns of values that is an error."""
    keys, values = ([grid.names[c] for c in columns] for columns in (long.keys, long.values))
    hint = f"{grid.source} looks like a long table, whose rows are told apart by {listed(keys)}. To"
    if of_units and not long.keys[1:]:
        hint = f"{of_units} Or, to"
    hint += f" make signals of each, give {option('name_columns', ','.join(keys))}"
    if set(plan.signals) - set(long.keys) != set(long.values) or not values[1:]:
        hint += f" and {option('columns' if values[1:] else 'value_column', ','.join(values))}"
    if len(plan.signals) > 2:
        return f"{hint}."
    raise TocsinError(
        f"{hint}. If the rows are all of one thing, give {option('columns', ','.join(plan.names))}."
    )


def _plan(
    grid: Grid,
    first: Block,
    reading: Reading,
    wanted: Sequence[str] | None,
    keys: list[int],
    fitted: bool,
) -> Plan:
    plan = Plan(keys=keys, fitted=fitted, notes=list(grid.notes), warnings=list(grid.warnings))
    plan.units, plan.states = dict(pairs(reading.units)), reading.states if keys else ()
    asked = _asked(grid, reading, wanted, long=bool(plan.keys))
    ignored = [
        name for name in reading.ignore if not (fitted or keys) or has_columns(grid.names, [name])
    ]
    taken = {*plan.keys, *find_columns(grid.names, ignored, grid.source), grid.key}
    asked = asked if wanted is not None else [column for column in asked if column not in taken]
    free = [column for column in range(len(grid.names)) if column not in taken]
    _plan_time(plan, grid, first, reading, free, set(asked if fitted else ()), fitted=fitted)
    times = plan.time.columns if plan.time else plan.undated
    free = [c for c in free if c not in times and c < len(grid.names) - grid.index]

    plan.free = [*free, *range(len(grid.names) - grid.index, len(grid.names))]
    plan.free = [column for column in plan.free if column not in times]

    types = ColumnTypes(grid, reading.decimal)
    if asked:
        plan.signals = [column for column in asked if wanted or column not in times]
        if wanted is None or not first.others.keys().isdisjoint(plan.signals):
            types.infer(first, sorted({*free, *plan.signals}), [] if wanted else plan.signals)
        if wanted is None and not keys:
            refuse_text(grid, types, plan.signals)
    else:
        types.infer(first, free, free)
        plan.signals, left_out = sort_columns(grid, first, types, free, len(wanted or ()))
        plan.notes += left_out_notes(grid, first, left_out)
        plan.warnings += text_warnings(grid, first, types, left_out["text"], bool(plan.time))
        if wanted is not None:
            plan.signals = match_positions(
                grid.names, plan.signals, reading, len(wanted), grid.source
            )
        plan.guessed = wanted is None
    plan.names = tuple(wanted or (grid.names[column] for column in plan.signals))
    if not keys:
        places = match_some(plan.names, list(plan.units))
        units = zip(places, plan.units.values(), strict=True)
        plan.units = {plan.names[place]: unit for place, unit in units if place is not None}
    if not plan.signals:
        found = " ".join([*plan.notes, *plan.warnings])
        raise TocsinError(f"{grid.source} has no column of numbers to read. {found}".strip())
    if not first.others.keys().isdisjoint(plan.signals):
        _plan_decimals(plan, grid, types)
    return plan


def _plan_decimals(plan: Plan, grid: Grid, types: ColumnTypes) -> None:
    plan.commas = types.decimal_commas(plan.signals)
    if plan.commas:
        plan.notes.append("Numbers are read with a decimal comma.")
    if grouped := types.grouped(plan.signals, plan.commas):
        plan.warnings.append(
            f"In {listed([grid.names[column] for column in grouped])}, a mark before three digits "
            f"is taken to part thousands, going by the other columns. {option('decimal')} says "
            "which mark is decimal."
        )


def _asked(grid: Grid, reading: Reading, wanted: Sequence[str] | None, *, long: bool) -> list[int]:
    """The signals that were asked for by name."""
    if wanted is None:
        names = reading.columns
        if long:  # the others are signals
            names = tuple(name for name in names if has_columns(grid.names, [name]))
            names = (reading.value_column,) if reading.value_column and not grid.keys else names
        return find_columns(grid.names, names, grid.source)
    nameless = all(name.isdigit() for name in wanted) and set(wanted).isdisjoint(grid.names)
    return match_columns(grid.names, wanted, grid.source) if grid.named and not nameless else []


def _plan_time(
    plan: Plan,
    grid: Grid,
    first: Block,
    reading: Reading,
    free: list[int],
    signals: set[int],
    *,
    fitted: bool,
) -> None:
    given = []
    if not fitted or has_columns(grid.names, reading.time):
        given = find_columns(grid.names, reading.time, grid.source)
    elif grid.named:
        plan.notes.append(f"There is no time column {listed(reading.time)}.")
    free = [column for column in free if column not in signals]
    plan.time = find_time_parser(grid, first, given, free, reading.time_format)
    if reading.time_format and not plan.time:
        plan.time = find_time_parser(grid, first, given, free, None) if fitted else None
        if not fitted and len(first):
            raise _format_mismatch(grid, first, given or free, reading.time_format)
    if plan.time:
        plan.notes += () if grid.place == "sample" else plan.time.notes
        plan.warnings += plan.time.warnings
    elif given and len(first):
        cells = joined(first, given)
        if not (cells.str.contains(r"^\s*[-+]?[\d:.,e]+\s*$").sum() or 0) > len(first) / 2:
            raise unreadable(grid, first, given, int(cells.is_not_null().to_numpy().argmax()))
        plan.notes.append(
            f"{listed([grid.names[c] for c in given])} has no dates, so rows go by number. If it "
            f"counts seconds, say so with {option('time_format', 's')}."
        )
        plan.undated = given


def _format_mismatch(grid: Grid, first: Block, columns: list[int], form: str) -> TocsinError:
    column = next((c for c in columns if has_time_name(grid.names[c])), (columns or [0])[0])
    example = next(iter(first.text(column).drop_nulls()), "")
    return TocsinError(
        f"The time format {quoted(form)} does not fit {grid.source}, where "
        f"{quoted(grid.names[column])} has {quoted(example)}. Mend {option('time_format')}, or "
        f"name the right column with {option('time')}."
    )
