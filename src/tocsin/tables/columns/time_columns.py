"""Which columns hold the time, and how they write it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.support.arrays import Floats
from tocsin.support.times import NAT
from tocsin.support.wording import listed, option, quoted
from tocsin.tables.cells.dates import (
    ORDERS,
    TIME_OF_DAY,
    Stamps,
    lacks_year,
    parse_stamps,
    typed_stamps,
)
from tocsin.tables.cells.kinds import Kind, kind_of
from tocsin.tables.columns import date_parts
from tocsin.tables.columns.date_order import infer_first_day, infer_order, pattern_order
from tocsin.tables.grid import Block, Grid

# Microseconds in a unit, and the count of units at the start of 1970.
COUNTS = {"s": (1e6, 0), "ms": (1e3, 0), "us": (1, 0), "ns": (1e-3, 0), "excel": (864e8, 25569)}
_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_EPOCH_SECONDS = (6.3e8, 4.1e9)  # 1990 to 2100
_TIME_NAME = re.compile(
    r"(?<![a-z])(?:(?:date|unix|epoch)?_?time(?:stamp)?|t_?stamp|date|epoch|unix|ts|utc|zeit(?:stempel)?"
    r"|datum|fecha|temps|tiempo|tijd|horodatage)(?![a-z])|^t$|_at$"
)
_MAYBE_TIME = ("clock", "dt", "stamp", "when", "created", "updated")  # if the values rise too
_PARTS = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class TimeParser:
    """How to read a block's times.

    Attributes:
        columns: The columns that make up the time, the date first.
        form: "typed", a unit of counted time, an order of date fields, a strftime pattern, or
            the parts that the columns are.
    """

    columns: tuple[int, ...]
    form: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def read(self, block: Block) -> Stamps:
        """The time of each row."""
        if self.form == "typed":
            return typed_stamps(block.others[self.columns[0]])
        if self.form in COUNTS:
            return counted_stamps(block.floats(self.columns[0]), self.form)
        if parts := date_parts.FORM.fullmatch(self.form):
            return date_parts.stamps_of(block, self.columns, parts[1])
        return parse_stamps(joined(block, self.columns), self.form)


def find_time_parser(
    grid: Grid, first: Block, given: list[int], free: list[int], form: str | None
) -> TimeParser | None:
    """A parser for the `given` columns, or else for the likeliest of the `free` ones."""
    for columns in [tuple(given)] if given else _candidates(grid, first, free, form):
        if parser := _parser(grid, first, columns, form, explicit=bool(given)):
            return parser
    for columns, parts in () if form else date_parts.find_parts(grid, first, given or free):
        if not given or [*columns] == given:
            names = listed([grid.names[column] for column in columns])
            return TimeParser(columns, parts, (f"Times are put together from {names}.",))
    return None


def joined(block: Block, columns: Sequence[int]) -> pl.Series:
    """The text of the time columns as one."""
    parts = [block.text(column) for column in columns]
    if len(parts) == 1:
        return parts[0]
    parts = [part.str.strip_chars() for part in parts]
    if len(parts) == 3 and parts[2].str.contains("(?i)^[ap]m$").any():
        parts = [parts[0], parts[1] + " " + parts[2]]
    if len(parts) == 2:
        # Spreadsheets and data frames give a bare date a midnight, and a bare time a date.
        date = parts[0].str.replace(r"[ T]00:00:00(?:\.0+)?$", "")
        return date + " " + parts[1].str.replace(r"^(?:1899|1900|1970)-\d\d-\d\d[ T]", "")
    text = parts[0]
    for mark, part in zip("-- :::", parts[1:], strict=False):
        text = text + mark + part
    return text


@lru_cache(maxsize=4096)
def has_time_name(name: str) -> bool:
    """Whether a column's name speaks of time.

    >>> [has_time_name(name) for name in ("EventTime", "unix_ts", "uptime")]
    [True, True, False]
    """
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return words in _MAYBE_TIME or bool(_TIME_NAME.search(words))


def is_time_name(name: str) -> bool:
    """Whether a column's name speaks of time and nothing else."""
    return bool(_TIME_NAME.fullmatch(name.lower()))


def epoch_unit(values: Floats) -> str | None:
    """The unit in which `values` are recent times, counted from 1970."""
    values = values[np.isfinite(values)]
    low, high = (
        np.sort(values)[[len(values) // 10, -1 - len(values) // 10]] if len(values) else (0, 0)
    )
    for unit in _UNIT_NAMES:
        seconds = COUNTS[unit][0] / 1e6
        if _EPOCH_SECONDS[0] < low * seconds and high * seconds < _EPOCH_SECONDS[1]:
            return unit
    return None


def epoch_ticks(count: float) -> int | None:
    """One such time in microseconds. It is many times as quick as the functions for arrays.

    >>> epoch_ticks(1744617600.5), epoch_ticks(1744617600500), epoch_ticks(12)
    (1744617600500000, 1744617600500000, None)
    """
    for unit in _UNIT_NAMES if abs(count) < 1e19 else ():
        if _EPOCH_SECONDS[0] < (ticks := float(count) * COUNTS[unit][0]) / 1e6 < _EPOCH_SECONDS[1]:
            return round(ticks)
    return None


def is_monotonic(values: Floats) -> bool:
    """Whether `values` move, and nearly always in one direction."""
    steps = np.diff(values[np.isfinite(values)])
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(min(up, down) < max(up, down) / 10)


def _sample(block: Block, column: int) -> list[str]:
    cells = block.text(column).drop_nulls()
    sample = cells.gather_every(len(cells) // 20 + 1).to_list()
    return [
        cell.strip().lower() for cell in sample if kind_of(cell) not in (Kind.BLANK, Kind.ABSENT)
    ]


def _has_time_of_day(stamp: str) -> bool:
    return ":" in stamp and not re.search(r"[ t]00:00:00(?:\.0+)?$", stamp)


def _is_compact(sample: list[str]) -> bool:
    """Whether these are times of day written as 1405 or 140500."""
    return all(re.fullmatch(r"[0-2]\d(?:[0-5]\d){1,2}", cell) for cell in sample)


def _is_typed(block: Block, column: int) -> bool:
    return column in block.others and block.others[column].dtype == pl.Datetime


def _candidates(
    grid: Grid, first: Block, free: list[int], form: str | None
) -> Iterator[tuple[int, ...]]:
    """Sets of columns that may be the time, the likeliest first."""
    typed = [column for column in free if _is_typed(first, column)]
    samples = {c: _sample(first, c) for c in free if c in first.others and c not in typed}
    hours = [
        column
        for column, sample in samples.items()
        if 2 * sum(bool(re.match(TIME_OF_DAY, cell)) for cell in sample) > len(sample)
    ]
    dates = typed + [
        column
        for column, sample in samples.items()
        if 2 * sum(kind_of(cell) == Kind.STAMP for cell in sample[:5]) > len(sample[:5])
        and (len(set(sample)) > 1 or column == 0 or has_time_name(grid.names[column]) or hours)
    ]
    if len(dates) > 1:
        # The time changes from row to row; the day, or the date of the last service, does not.
        changes = {c: first.others[c].head(1000).n_unique() for c in dates if c not in hours}
        most = max(changes.values(), default=0)
        dates.sort(key=lambda c: (c in hours, changes.get(c, 0) <= most / 2, c))
    parts = {grid.names[c].lower(): c for c in free if grid.names[c].lower() in _PARTS}
    headerless = grid.printed and not grid.named
    time_named = [c for c in free if has_time_name(grid.names[c]) or (c == 0 and headerless)]
    for date in dates + [column for column in time_named if column not in dates + hours]:
        later = [c for c in hours if c != date] or [parts[p] for p in ("hour",) if p in parts]
        if not later and date + 1 in time_named and _is_compact(_sample(first, date + 1)):
            later = [date + 1]
        if later and not any(map(_has_time_of_day, _sample(first, date))):
            hour = min(later, key=lambda column: abs(column - date - 0.5))
            has_half = {*samples.get(hour + 1, [""])} in ({"am"}, {"pm"}, {"am", "pm"})
            yield date, *range(hour, hour + 1 + has_half)
        yield (date,)
    # With months as words, or with the parts apart. Those side by side may have other names too.
    if set(_PARTS[:3]) <= set(parts) and (
        form or not any(date_parts.find_parts(grid, first, free))
    ):
        yield tuple(parts[p] for n, p in enumerate(_PARTS) if set(_PARTS[: n + 1]) <= set(parts))
    if form and form not in COUNTS:
        yield from ((column,) for column in samples if column not in dates + time_named)


def _parser(
    grid: Grid, first: Block, columns: tuple[int, ...], form: str | None, *, explicit: bool
) -> TimeParser | None:
    where = f"Times are read from {listed([grid.names[column] for column in columns])}"
    if len(columns) == 1 and _is_typed(first, columns[0]):
        is_empty = first.others[columns[0]].null_count() == len(first) > 0
        return None if is_empty else TimeParser(columns, "typed", (f"{where}.",))
    if form not in COUNTS and lacks_year(joined(first, columns)):
        return _yearless_parser(grid, columns, form, where)
    if form:
        # A pattern for the date alone says enough: its order settles dates with a time of day too.
        order = pattern_order(form)
        forms = [form, order] if order in ORDERS else [form]
        parsers = (TimeParser(columns, each, (f"{where}, as {quoted(form)}.",)) for each in forms)
        return next((parser for parser in parsers if _reads(parser, first)), None)
    if any(_reads(TimeParser(columns, order), first) for order in ORDERS):
        order, notes, warnings = infer_order(grid, lambda block: joined(block, columns))
        return TimeParser(columns, order, (f"{where}, {ORDERS[order]}.", *notes), warnings)
    name, values = grid.names[columns[0]], first.floats(columns[0])
    finite = values[np.isfinite(values)]
    # "gc_time" may be as large as a time since 1970, but it goes up and down.
    only_time = explicit or is_time_name(name)
    # The readings of a long table are in order only roughly.
    rises = is_monotonic(values) or is_monotonic(values[:: max(len(values) // 20, 1)])
    if len(columns) > 1 or not len(finite) or not (only_time or rises):
        return None
    if unit := epoch_unit(values):
        return TimeParser(
            columns, unit, (f"{where}, as a count of {_UNIT_NAMES[unit]} since 1970.",)
        )
    # Spreadsheet days from 1990 to 2064, unless they could as well be a count of seconds.
    days = finite.min() > 32_874 and finite.max() < 60_000 and not re.search(r"[(\[_ ]m?s\b", name)
    dated = bool(re.search("(?<![a-z])(?:date|datum|fecha)", name.lower()))
    if days and (dated or (len(name) > 1 and is_monotonic(values) and (finite % 1).any())):
        warning = f"If {quoted(name)} does not count days, leave it out with {option('ignore')}."
        said = f"{where}, as a spreadsheet's days since 1900."
        return TimeParser(columns, "excel", (said,), () if dated else (warning,))
    return None


def _yearless_parser(
    grid: Grid, columns: tuple[int, ...], form: str | None, where: str
) -> TimeParser | None:
    text = partial(joined, columns=columns)
    given = pattern_order(re.split("%[HI]", form)[0]) if form else None
    if given not in (None, "dm", "md"):
        return None
    order, notes, warnings = (
        (f"{given}y", (), ()) if given else infer_order(grid, text, yearless=True)
    )
    since = infer_first_day(grid, text, order)
    said = (
        f"{where}, {ORDERS[order]}. They have no year, and are taken to start on {since}, going by "
        "when they were written."
    )
    return TimeParser(columns, f"{order} since {since}", (said, *notes), warnings)


def _reads(parser: TimeParser, first: Block) -> bool:
    """Whether the parser reads a fair share of a sample. A few hundred rows keep this cheap."""
    if parser.form in COUNTS:
        return bool(np.isfinite(first.floats(parser.columns[0])).any())
    cells = joined(first, parser.columns).drop_nulls()
    cells = cells.gather_every(len(cells) // 200 + 1)
    return bool(
        np.count_nonzero(~np.isnat(parse_stamps(cells, parser.form).times)) > len(cells) / 4
    )


def counted_stamps(values: Floats, unit: str) -> Stamps:
    """The times that `values` count in one of the units of COUNTS."""
    scale, origin = COUNTS[unit]
    micros = (values - origin) * scale
    valid = np.abs(micros) < 2e17
    # A spreadsheet's day count is good to about ten microseconds, so 10:00 may be 09:59:59.99999.
    rounded = np.round(np.where(valid, micros, 0), -3 if unit == "excel" else 0)
    times = np.where(valid, rounded.astype(np.int64).astype("datetime64[us]"), NAT)
    return Stamps(times, np.full(len(values), unit != "excel"))


def unreadable(grid: Grid, block: Block, columns: Sequence[int], row: int) -> TocsinError:
    """The error for a time that cannot be read."""
    return TocsinError(
        f"{grid.source}, {grid.at(block.places[row])}: cannot read "
        f"{quoted(joined(block, columns)[row] or '')} in "
        f"{listed([grid.names[column] for column in columns])} as a time. Mend the cell, or say "
        f"how times are written, as in {option('time_format', '%d/%m/%Y %H:%M:%S')}."
    )
