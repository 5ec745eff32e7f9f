"""What the user says about a source, and what comes of reading it."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import timedelta
from typing import Any, Self, cast

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.arrays import Flags, Floats, Integers, Times
from tocsin.support.wording import option, quoted
from tocsin.tables.durations import parse_duration

_PAIRS = {"stale": "door=7d", "units": "heap=MiB", "rename": "FT101=flow"}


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
        inferred: Options found from the data that must hold for a model's later data too.
        zone: The time zone that the times had before they were turned to UTC, if they told it.
        gauges: The signals that the source declares to be no counters.
        unit: The name of the unit that all these rows are of, if a key tells.
    """

    values: Floats
    columns: tuple[str, ...]
    named: bool = True
    times: Times | None = None
    utc: bool = False
    source: str = "the table"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    inferred: Mapping[str, Any] = field(default_factory=dict)
    zone: str | None = None
    gauges: tuple[str, ...] = ()
    unit: str | None = None

    def part(self, rows: slice | Flags | Integers) -> Self:
        """Some of the rows, with their times."""
        times = None if self.times is None else self.times[rows]
        return replace(self, values=self.values[rows], times=times)


def joined(chunks: Sequence[Table]) -> Table:
    """Consecutive tables of one source as one."""
    first, *rest = chunks
    if not rest:
        return first
    return replace(
        chunks[-1],
        values=np.concatenate([chunk.values for chunk in chunks]),
        times=None if first.times is None else np.concatenate([c.times for c in chunks]),
        notes=tuple(note for chunk in chunks for note in chunk.notes),
        warnings=tuple(warning for chunk in chunks for warning in chunk.warnings),
    )


@dataclass(frozen=True)
class Reading:
    """What the user says about a source. Whatever is left unsaid is found from the data.

    A tuple field also takes a list or a single item, so ``Reading(**saved_json)`` works.
    Those of pairs take a dict too.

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
        stale: In a long table, how long a value stands: "1h" for all signals, or "door=7d".
        units: The unit to read a column's cells in, as "heap=MiB".
        rename: Names in the source, and what they are to be, as "FT101=flow".
        query: For a Prometheus server, the PromQL queries.
        key: The column, or a server's label, that tells units apart. Each gets its own table.
        since: The start of the range to ask it for: a time, or how long ago. A model forgets it.
        until: The end of that range.
        states: Columns of words or codes, which are read as the numbers of `states.py`.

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
    stale: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    rename: tuple[str, ...] = ()
    query: tuple[str, ...] = ()
    key: str | None = None
    since: str | None = None
    until: str | None = None
    states: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in (
            "time",
            "columns",
            "ignore",
            "missing",
            "name_columns",
            "query",
            "states",
            *_PAIRS,
        ):
            object.__setattr__(self, name, as_strings(getattr(self, name)))
        for name, example in _PAIRS.items():
            for entry in getattr(self, name):
                _check_pair(name, entry, example)
        object.__setattr__(self, "step", _duration(self.step))
        for name in ("since", "until"):
            if (moment := getattr(self, name)) is not None:
                object.__setattr__(self, name, _text(moment))
        if self.decimal not in (None, ".", ","):
            raise TocsinError(f'{option("decimal")} is "." or ",", not "{self.decimal}".')
        for name in ("time_format", "value_column", "sheet", "encoding", "separator", "key"):
            if not isinstance(value := getattr(self, name), str | None):
                raise TocsinError(f"{option(name)} takes text, not {value!r}.")
        line = self.header_line
        if line is not None and (type(line) is not int or line < 0):
            raise TocsinError(f"{option('header_line')} counts from 1, and 0 means no header.")
        if self.value_column and not self.name_columns:
            raise TocsinError(
                "A value column is for long tables (time, name, value). "
                f"Say which columns name the signal with {option('name_columns')}."
            )

    def but(self, options: Mapping[str, Any], others: Iterable[str] = ()) -> Self:
        """With these options changed. `others` are further keywords that a typo may have meant."""
        if not options:
            return self
        known = [each.name for each in fields(self)]
        for name in options.keys() - known:
            close = difflib.get_close_matches(name, [*known, *others], n=1)
            hint = f"Did you mean {close[0]}?" if close else f"For reading: {', '.join(known)}."
            raise TocsinError(f"There is no option {quoted(name)}. {hint}")
        # Pairs add to those there are, since fit finds many and the user changes one.
        added = {
            name: getattr(self, name) + as_strings(options[name])
            for name in _PAIRS.keys() & options
        }
        return replace(self, **{**options, **added})


def pairs(entries: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The two sides of each "name=value". Signs inside braces belong to a name.

    >>> list(pairs(['up{job="a"}=up{job="b"}', "1h"]))
    [('up{job="a"}', 'up{job="b"}'), ('', '1h')]
    """
    for entry in entries:
        masked = re.sub(r"\{[^{}]*\}", lambda braces: "_" * len(braces[0]), entry)
        cut = masked.rfind("=")
        yield entry[: max(cut, 0)].strip(), entry[cut + 1 :].strip()


def _check_pair(name: str, entry: str, example: str) -> None:
    ((left, right),) = pairs([entry])
    if name == "stale":
        _duration(None if right == "0" else right)
    elif not left or (name == "rename" and not right):
        raise TocsinError(f"{option(name)} takes pairs such as {example}, not {quoted(entry)}.")


def unit_name(key: object) -> str:
    """A key as a table's column has it.

    >>> unit_name(7.0), unit_name(" 007")
    ('7', '007')
    """
    return str(key).removesuffix(".0") if isinstance(key, float | np.floating) else str(key).strip()


def as_strings(given: object) -> tuple[str, ...]:
    if isinstance(given, np.ndarray) and not given.ndim:
        given = given.item()
    if given is None:
        return ()
    if isinstance(given, Mapping):
        return tuple(f"{name}={_text(value)}" for name, value in given.items())
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(map(_text, given))
    return (_text(given),)


def _text(given: object) -> str:
    is_duration = isinstance(given, timedelta)
    return f"{cast(timedelta, given) // timedelta(microseconds=1)}us" if is_duration else str(given)


def _duration(given: str | timedelta | None) -> str | None:
    if isinstance(given, timedelta):
        given = _text(given)
    if given is not None:
        parse_duration(given)
    return given
