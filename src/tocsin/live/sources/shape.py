"""How the lines of a live CSV file are to be read. It is settled once, from the first lines."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from tocsin.errors import TocsinError
from tocsin.live.rows import Columns
from tocsin.support.wording import counted, quoted
from tocsin.tables import Reading, size_limits
from tocsin.tables.cells.kinds import GAPS, NUMBERS, READINGS, Kind, kind_of
from tocsin.tables.columns.long_tables import roles_by_name
from tocsin.tables.columns.plan import Plan, make_plan
from tocsin.tables.columns.time_columns import TimeParser
from tocsin.tables.formats.delimited import cells_of, delimited_grid, regular_cells
from tocsin.tables.formats.files import File
from tocsin.tables.formats.layout import Layout, find_layout
from tocsin.tables.formats.records import rows
from tocsin.tables.formats.text import Text
from tocsin.tables.grid import Block, Grid
from tocsin.tables.names import (
    Renamer,
    choose_columns,
    distinct,
    find_columns,
    has_columns,
    match_columns,
    numbered,
)
from tocsin.tables.rows.chunks import with_states, without_words
from tocsin.tables.rows.own_times import from_columns
from tocsin.tables.rows.values import read_values
from tocsin.tables.table import pairs

_MOST_TITLE_LINES = 100
_WIDER_THAN_TITLES = 3  # "Rate,100" above the header looks like a table of two columns

log = logging.getLogger(__name__)
Faults = list[tuple[int, str]]  # a line's number, and what is wrong with it


@dataclass(frozen=True)
class Shape:
    """Plain values, since a restart finds them in the store.

    Attributes:
        header: The header's line, or "" if there is none.
        least: The fewest cells that a row may have.
        signals, commas, time, key: Positions of columns; `commas` have a decimal comma.
        undecided: Whether a comma may yet be the decimal mark, as the first rows had no mark.
        names: Of the signals. A store of format 1 has none.
        labels: In a long table, the columns that name each line's signal.
        units: By signal, the unit that its cells are read in.
    """

    header: str
    separator: str
    width: int
    least: int
    signals: list[int]
    commas: list[int]
    time: list[int]
    time_form: str
    key: int | None
    undecided: bool = False
    names: Sequence[str] = ()
    labels: Sequence[int] = ()
    units: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        places = [*self.signals, *self.time, *self.labels, self.key or 0]
        if len(self.separator) != 1 or not 0 <= min(places) <= max(places) < self.width:
            raise ValueError("not a shape")

    @property
    def titles(self) -> list[str]:
        """The header's cells."""
        return next(iter(rows([self.header], self.separator, ""))).cells if self.header else []

    def wanting(self, columns: Columns | None, reading: Reading) -> "Shape":
        """With a model's columns as its signals, as far as the file has them. None keeps all."""
        if self.names and columns in (None, tuple(self.names)):
            return self
        header = numbered(self.width)
        if self.header:
            header = distinct(map(Renamer(reading.rename), self.titles))
        if columns is None:
            return replace(self, names=[(*header, *numbered(self.width))[n] for n in self.signals])
        present = [name for name in columns if self.header and has_columns(header, [name])]
        if len(present) < len(columns) == len(self.signals) and not (self.names and present):
            return replace(self, names=columns)  # by position, as when it was settled
        if not present:
            return self.wanting(None, reading)  # whose rows the model then refuses, saying why
        signals = match_columns(header, present, "The file")
        return replace(self, signals=signals, names=present, commas=signals * bool(self.commas))

    def plan(self, reading: Reading) -> Plan:
        parser = TimeParser(tuple(self.time), self.time_form) if self.time else None
        self.units.update(pairs(reading.units))
        plan = Plan(parser, self.signals, tuple(self.names), set(self.commas), units=self.units)
        # The signals of a long table show one by one.
        return replace(
            plan, takes_units=bool(self.labels), states=reading.states * bool(self.labels)
        )


def settle(
    text: str, columns: Columns | None, reading: Reading, key: str | None, source: str, final: bool
) -> tuple[Shape, int] | None:
    """The shape and the number of lines above the data, or None until two rows have shown it."""
    width = 0
    try:
        layout = find_layout(text, reading, source)
        width, above = layout.width, layout.first_line - 1
        header = text.split("\n", above)[layout.header.line - 1] if layout.header else ""
        least = layout.least
        data = "".join(text.split("\n", above)[above:])
        block, _ = split(data, above + 1, header, layout.separator, width, least)
        if len(block) < 2 - final:
            if text.count("\n") > _MOST_TITLE_LINES:
                raise TocsinError(f"{source} has no rows of data in its first lines.")
            return None
        grid = delimited_grid(Text(File(Path(), source), "utf-8"), text, reading)
        plan, place = _plan(replace(grid, blocks=lambda: iter([block])), columns, reading, key)
    except TocsinError:
        if final or width >= _WIDER_THAN_TITLES or text.count("\n") > _MOST_TITLE_LINES:
            raise
        return None
    time, form = (list(plan.time.columns), plan.time.form) if plan.time else ([], "")
    has_mark = reading.decimal or block.stacked(plan.signals).str.contains("[.,]").any()
    columns_of = plan.signals, sorted(plan.commas), time, form, place
    undecided = layout.separator != "," and not has_mark
    shape = Shape(header, layout.separator, width, least, *columns_of, undecided, plan.names)
    if not plan.keys:
        read_values(block, plan)  # which settles their units
    return replace(shape, labels=plan.keys, units=plan.units), above


def _plan(
    grid: Grid, columns: Columns | None, reading: Reading, key: str | None
) -> tuple[Plan, int | None]:
    grid, place = with_states(without_words(grid, reading.missing), reading), None
    if key is not None:
        place = find_columns(grid.names, [key], grid.source)[0]
        reading = replace(reading, ignore=(*reading.ignore, grid.names[place]))
    first = next(grid.blocks())
    if from_columns(grid, first, reading):
        raise TocsinError(
            f"The signals of {grid.source} each have a column of times, so a line is no row. Check "
            "it with tocsin detect, or write a line for each reading: time, name, value."
        )
    # Two lines are too few to show that a table is long, so its header may have to.
    as_long = _as_long(grid, first, reading)
    try:
        if columns is None and as_long:
            plan = make_plan(grid, first, as_long, None)
        else:
            wanted = columns or _possible_signals(grid, first, reading)
            plan = make_plan(grid, first, reading, wanted)
    except TocsinError:
        if not as_long:
            raise
        plan = make_plan(grid, first, as_long, None)
    for note in plan.notes:
        log.info("%s", note)
    for warning in plan.warnings:
        log.warning("%s", warning)
    return plan, place


def _as_long(grid: Grid, first: Block, reading: Reading) -> Reading | None:
    """The options for a long table, if they are given or the header is that of one."""
    ignored = {name for name in grid.names if has_columns(reading.ignore, [name])}
    fields = tuple(name for name in grid.names if name not in ignored)
    roles = roles_by_name(fields, reading.name_columns, reading.value_column)
    if not (roles and roles.is_sure):
        return None
    texts = [
        name
        for name in roles.names
        if kind_of(first.text(grid.names.index(name))[0] or "") not in (*NUMBERS, *GAPS)
    ]
    names = roles.names if reading.name_columns else tuple(texts) or roles.names
    return replace(reading, name_columns=names, value_column=roles.value)


def _possible_signals(grid: Grid, first: Block, reading: Reading) -> Columns | None:
    """All but the time and the text. A column that is empty at first may be another stream's."""
    if not grid.named:
        return None
    plan = make_plan(grid, first, reading, None)
    times = plan.time.columns if plan.time else plan.undated
    names, kinds = (
        distinct(map(Renamer(reading.rename), grid.names)),
        (*READINGS, *GAPS, Kind.QUANTITY),
    )
    return tuple(
        names[column]
        for column in choose_columns(names, reading, grid.source)
        if column not in times
        and any(kind_of(cell or "") in kinds for cell in first.text(column).head(2))
    )


def split(
    text: str, first_line: int, header: str, separator: str, width: int, least: int
) -> tuple[Block, Faults]:
    """The cells of the lines that have the right number of them. A line is a row, come what may."""
    layout = Layout(separator, width, None, first_line, False)
    is_plain = text and not (header and f"{header}\n" in text)
    if is_plain and (block := regular_cells(text, first_line, layout, 1.0)) is not None:
        return block, []
    records, places, faults = [], [], []
    for place, line in enumerate(text.split("\n")[:-1], first_line):
        if not line.strip() or line == header or line.startswith("# ") or line == "#":
            continue
        try:
            records.append(_cells(line, separator, width, least))
            places.append(place)
        except TocsinError as error:
            faults += [(place, f"{quoted(line)} {error}")] if has_content(line) else []
    return cells_of(records, places, width), faults


def has_content(line: str) -> bool:
    """Spreadsheets export empty rows as separators alone, which are no fault."""
    return bool(line.strip(' \t,;|"'))


def _cells(line: str, separator: str, width: int, least: int) -> list[str]:
    try:
        (row,) = rows([line[: size_limits.LINE_LENGTH]], separator, "")
    except TocsinError:
        raise TocsinError("has a cell that is far too long.") from None
    if not least <= len(row.cells) or row.filled > width or len(line) >= size_limits.LINE_LENGTH:
        has_data = any(kind_of(cell) in READINGS for cell in row.cells[:width])
        found = counted(len(row.cells), "cell")
        raise TocsinError(f"has {found}, not {width:,}." if has_data else "is not a row of data.")
    return row.cells
