"""What each column of a grid is for: the time, a signal, a signal's name, or nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.wording import listed, option, quoted
from tocsin.tables.column_types import ColumnTypes
from tocsin.tables.grid import Block, Grid
from tocsin.tables.names import find_columns, has_columns, match_columns, match_positions
from tocsin.tables.roles import left_out_notes, refuse_text, sort_columns, text_warnings
from tocsin.tables.table import Reading
from tocsin.tables.time_columns import (
    TimeParser,
    find_time_parser,
    has_time_name,
    joined,
    unreadable,
)


@dataclass
class Plan:
    """How to turn the blocks of a grid into tables.

    Attributes:
        signals: The columns to read as numbers, which are then called `names`.
        commas: Those of them that have a decimal comma.
        keys: In a long table, the columns that name each row's signal.
        undated: Time columns that the user named, but which only count the time gone by.
        guessed: Whether the signals were found from the data, and not asked for.
    """

    time: TimeParser | None = None
    signals: list[int] = field(default_factory=list)
    names: tuple[str, ...] = ()
    commas: set[int] = field(default_factory=set)
    keys: list[int] = field(default_factory=list)
    undated: list[int] = field(default_factory=list)
    guessed: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@np.errstate(over="ignore", invalid="ignore")  # loggers write the largest float for "no value"
def make_plan(grid: Grid, first: Block, reading: Reading, wanted: Sequence[str] | None) -> Plan:
    """Decide from the first block, and from as many more as it takes.

    With `wanted`, `reading` may come from the file that a model was fitted on, so options that
    do not suit this source give way.
    """
    plan = Plan(notes=list(grid.notes), warnings=list(grid.warnings))
    fitted = wanted is not None
    if not fitted or has_columns(grid.names, reading.name_columns):
        plan.keys = find_columns(grid.names, reading.name_columns, grid.source)
    wanted = None if plan.keys else wanted
    asked = _asked(grid, reading, wanted, long=bool(plan.keys))
    ignored = [name for name in reading.ignore if not fitted or has_columns(grid.names, [name])]
    taken = {*plan.keys, *find_columns(grid.names, ignored, grid.source)}
    asked = asked if wanted is not None else [column for column in asked if column not in taken]
    free = [column for column in range(len(grid.names)) if column not in taken]
    _plan_time(plan, grid, first, reading, free, set(asked if fitted else ()), fitted=fitted)
    times = plan.time.columns if plan.time else plan.undated
    free = [c for c in free if c not in times and c < len(grid.names) - grid.index]

    types = ColumnTypes(grid, reading.decimal)
    if asked:
        plan.signals = [column for column in asked if wanted or column not in times]
        if wanted is None or not first.others.keys().isdisjoint(plan.signals):
            types.infer(first, sorted({*free, *plan.signals}), [] if wanted else plan.signals)
        if wanted is None:
            refuse_text(grid, types, plan.signals)
    else:
        types.infer(first, free, free)
        plan.signals, left_out = sort_columns(grid, first, types, free, len(wanted or ()))
        plan.notes += left_out_notes(grid, left_out)
        plan.warnings += text_warnings(grid, first, types, left_out["text"], bool(plan.time))
        if wanted is not None:
            plan.signals = match_positions(
                grid.names, plan.signals, reading, len(wanted), grid.source
            )
        plan.guessed = wanted is None
    plan.names = tuple(wanted or (grid.names[column] for column in plan.signals))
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
        names = [reading.value_column] if long and reading.value_column else reading.columns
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
        plan.notes += plan.time.notes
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
