"""What the user says about a source, and what comes of reading it."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from datetime import timedelta
from typing import Any, Self

from tocsin.errors import TocsinError
from tocsin.support.arrays import Floats, Times
from tocsin.support.wording import option, quoted
from tocsin.tables.durations import parse_duration


@dataclass(frozen=True)
class Table:
    """Signals as numbers, and an account of how they were read.

    Attributes:
        values: Shape (rows, columns), C-contiguous, NaN where a cell is missing. It may be the
            caller's own array, so it is never changed in place.
        columns: The signals' names, or their positions ("0", "1", ...) if the source has none.
        named: False if the source has no names, and so matches a model by position.
        times: One datetime64[us] a row, oldest first, or None.
        utc: Whether the times are known to be UTC, rather than the source's own clock.
        source: What messages call the source.
        notes: What was understood, and what was left out and why.
        warnings: What may have been misread.
    """

    values: Floats
    columns: tuple[str, ...]
    named: bool = True
    times: Times | None = None
    utc: bool = False
    source: str = "the table"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Files:
    """Paths that make up one recording, as a shell leaves a pattern."""

    paths: tuple[str, ...]


@dataclass(frozen=True)
class Reading:
    """What the user says about a source. Whatever is left unsaid is found from the data.

    A tuple field also takes a list or a single item, so ``Reading(**saved_json)`` works.

    Attributes:
        time: The time column, or the columns that make up the time (date, then time of day).
        columns: The only signals to read.
        ignore: Columns to leave out.
        missing: Numbers or words that stand for a missing value.
        time_format: A strftime pattern; for numbers "s", "ms", "us" or "ns" since 1970, or "excel".
        name_columns: In a long table, the columns that say which signal a row belongs to.
        value_column: In a long table, the column of values.
        step: In a long table, the duration of a row, such as "1min".
        sheet: The sheet of a workbook.
        encoding: The text encoding, such as "cp1250".
        separator: The character between cells, or "tab" or "space".
        decimal: The decimal mark, "." or ",".
        header_line: The line of the column names, counted from 1; 0 if there is none.

    >>> Reading(ignore="label", missing=[-9999]).missing
    ('-9999',)
    """

    time: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    time_format: str | None = None
    name_columns: tuple[str, ...] = ()
    value_column: str | None = None
    step: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_line: int | None = None

    def __post_init__(self) -> None:
        for field in ("time", "columns", "ignore", "missing", "name_columns"):
            object.__setattr__(self, field, _strings(getattr(self, field)))
        object.__setattr__(self, "step", _duration(self.step))
        if self.decimal not in (None, ".", ","):
            raise TocsinError(f'{option("decimal")} is "." or ",", not "{self.decimal}".')
        for field in ("time_format", "value_column", "sheet", "encoding", "separator"):
            if not isinstance(value := getattr(self, field), str | None):
                raise TocsinError(f"{option(field)} takes text, not {value!r}.")
        line = self.header_line
        if line is not None and (type(line) is not int or line < 0):
            raise TocsinError(f"{option('header_line')} counts from 1, and 0 means no header.")
        if (self.value_column or self.step) and not self.name_columns:
            raise TocsinError(
                "A value column and a step are for long tables (time, name, value). "
                f"Say which columns name the signal with {option('name_columns')}."
            )

    def but(self, options: Mapping[str, Any], others: Iterable[str] = ()) -> Self:
        """With these options changed. `others` are further keywords that a typo may have meant."""
        if not options:
            return self
        known = [field.name for field in fields(self)]
        for name in options.keys() - known:
            close = difflib.get_close_matches(name, [*known, *others], n=1)
            hint = f"Did you mean {close[0]}?" if close else f"For reading: {', '.join(known)}."
            raise TocsinError(f"There is no option {quoted(name)}. {hint}")
        return replace(self, **options)


def _strings(given: object) -> tuple[str, ...]:
    if given is None:
        return ()
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(map(str, given))
    return (str(given),)


def _duration(given: str | timedelta | None) -> str | None:
    if isinstance(given, timedelta):
        given = f"{given // timedelta(microseconds=1)}us"
    if given is not None:
        parse_duration(given)
    return given
