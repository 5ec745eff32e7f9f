"""Which readings and rows count: by `valid`, by `when`, and by spans of rows or times."""

import operator
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from tocsin.errors import TocsinError, warn
from tocsin.expectation.calendar import zone
from tocsin.incidents import Incident
from tocsin.learning.conditions import Condition, Gate
from tocsin.learning.pace import Pace, Stopwatch
from tocsin.support.arrays import Flags, Floats
from tocsin.support.stretches import Stretch, times_of
from tocsin.support.wording import option, quoted
from tocsin.tables import Table
from tocsin.tables.reader import is_file

if TYPE_CHECKING:
    from tocsin.tables.logs import Span


def within_bounds(rows: Floats, bounds: Floats) -> Floats:
    """With gaps in place of the values beyond `bounds` (2, columns)."""
    return np.where((rows < bounds[0]) | (rows > bounds[1]), np.nan, rows)


def ranges_as_text(given: Any) -> tuple[str, ...]:
    """`valid` as on the command line. A lone range is for all the columns.

    >>> ranges_as_text({"volts": (0, 30), "flow": (0, None)}), ranges_as_text((0, 100))
    (('volts=0..30', 'flow=0..'), ('0..100',))
    """
    if given is None:
        return ()
    if isinstance(given, Mapping):
        named = [(f"{name}=", own) for name, own in given.items()]
    else:
        is_text = isinstance(given, list | tuple) and all(isinstance(own, str) for own in given)
        named = [("", own) for own in (given if is_text else [given])]
    for name, own in named:
        if not (isinstance(own, str) or _is_span(own)):
            column = f" for {quoted(name[:-1])}" if name else ""
            raise TocsinError(
                f"{option('valid')} has {own!r:.60}{column}, but takes a low and a high end, such "
                "as (0, 30). Either may be None."
            )
    return tuple(
        name + (own if isinstance(own, str) else "..".join(map(_text, own))) for name, own in named
    )


def spans_of(given: Any, tables: list[Table], timezone: Any) -> tuple[str, ...]:
    """`exclude` as text, with its logs read. A line of one that holds no row is warned of."""
    spans = [*spans_as_text(without_logs(entries := _entries(given)))]
    for log in filter(_is_log, entries):
        for span, rows in logged_rows(log, tables, timezone):
            spans += [f"{_text(span.start)}..{_text(span.end)}"] * bool(rows)
    return tuple(spans)


def logged_rows(log: Any, tables: list[Table], timezone: Any) -> "list[tuple[Span, range]]":
    """Each span of a log, from its first row to its last. Rows count on through the tables."""
    from tocsin.tables.logs import read_log  # late, since polars takes long to load

    key = None if timezone is None else zone(str(timezone)).key
    spans, found = read_log(log, tables, key), []
    numbers = np.arange(sum(len(table.values) for table in tables))
    times = times_of([Stretch(table.values, table.times) for table in tables])
    for span in spans:
        own = numbers if isinstance(span.start, int) else times
        inside = numbers[(own >= span.start) & (span.end is None or own < span.end)]
        found.append((span, range(inside[0], inside[-1] + 1) if len(inside) else range(0)))
    if idle := [span for span, rows in found if not rows]:
        others = f" Nor do {len(idle) - 1:,} more of its {len(spans):,}." if idle[1:] else ""
        start = str(idle[0].start).removesuffix(".000000")
        warn([f"{idle[0].place}: the span from {start} matches no row of the data.{others}"])
    return found


def without_logs(given: Any) -> list[Any]:
    """The entries of `exclude` that are spans themselves, as an incident is too."""
    spans = [entry for entry in _entries(given) if not _is_log(entry)]
    return [
        (own.onset, own.ended or own.closed) if isinstance(own, Incident) else own for own in spans
    ]


def _entries(given: Any) -> list[Any]:
    is_one = isinstance(given, str) or _is_log(given) or not np.iterable(given)
    return [] if given is None else [given] if is_one else list(given)


def _is_log(given: Any) -> bool:
    """Whether this is a table of spans or its file, rather than a span or one end of it."""
    if isinstance(given, str):
        return bool(re.search(r"[^.]\.[a-zA-Z]\w*$", given)) or os.path.isfile(given)  # noqa: PTH113, since any text may come
    return is_file(given) or hasattr(type(given), "columns") or isinstance(given, Mapping)


def spans_as_text(given: Any) -> tuple[str, ...]:
    """Each as "START..END", from such text or from a pair. One span need not be in a list.

    >>> spans_as_text([(10, 20), (date(2025, 3, 1), None), "5..7"])
    ('10..20', '2025-03-01..', '5..7')
    """
    if given is None:
        return ()
    spans = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    spans = [part for span in spans for part in (span.split(",") if _has_several(span) else [span])]
    if len(spans) == 2 and not any(map(_is_span, spans)):
        spans = [spans]
    for span in spans:
        if not _is_span(span):
            raise TocsinError(
                f"{option('exclude')} takes spans of rows or times, as START..END or as pairs "
                f"(start, end), not {span!r:.60}."
            )
    return tuple(span if isinstance(span, str) else "..".join(map(_text, span)) for span in spans)


def _has_several(span: Any) -> bool:
    return isinstance(span, str) and span.count("..") > 1


def _is_span(span: Any) -> bool:
    if isinstance(span, str):
        return span.count("..") == 1
    return isinstance(span, tuple | list | np.ndarray) and np.iterable(span) and len(span) == 2


def _text(end: Any) -> str:
    if isinstance(end, date):
        return end.isoformat()
    return "" if end is None else str(int(end) if isinstance(end, Integral) else end)


def within(table: Table, start: str, end: str, what: str, first_row: int = 0) -> Flags:
    """The rows from `start` up to but without `end`. Each is a row, a time, or "" for no limit."""
    inside = np.ones(len(table.values), bool)
    limits = [_limit(text.strip(), table, what) for text in (start, end)]
    low, high = limits
    if low is not None and type(low) is type(high) and not low < high:
        raise TocsinError(f"{what} ends at {end}, which is not after its start, {start}.")
    for limit, compare in zip(limits, (operator.ge, operator.lt), strict=True):
        if limit is not None:
            own: Any = first_row + np.arange(len(inside)) if isinstance(limit, int) else table.times
            inside &= compare(own, limit)
    return inside


def _limit(text: str, table: Table, what: str) -> Any:
    if not text:
        return None
    if re.fullmatch(r"\d{1,15}|\d{1,3}(,\d{3}){1,4}", text):
        return int(text.replace(",", ""))
    time = None
    with suppress(ValueError):
        time = datetime.fromisoformat(text)
    if time is None:
        raise TocsinError(
            f"{what} has {quoted(text)}, which is neither a row's number nor a time such as "
            "2025-03-01T14:30."
        )
    if table.times is None:
        raise TocsinError(f"{what} has a time, but {table.source} has none. Give rows, from 0.")
    if time.tzinfo is None:
        return np.datetime64(time, "us")
    if not table.utc:
        raise TocsinError(f"{what} has a time zone, but the times of {table.source} have none.")
    return np.datetime64(time.replace(tzinfo=None), "us") - np.timedelta64(time.utcoffset(), "us")


def chosen_rows(
    tables: list[Table],
    pace: Pace | None,
    condition: Condition | None,
    settle: int | None,
    spans: Sequence[str],
) -> tuple[list[Flags], list[str]]:
    """The rows to learn from, for each table; and the spans that hold no row.

    Row numbers run on from one table to the next.
    """
    chosen, idle, first_row = [], dict.fromkeys(spans), 0
    for table in tables:
        kept = np.ones(len(table.values), bool)
        if condition and len(kept):
            clock = Stopwatch(pace).advance(table.times, len(kept))
            kept = Gate(condition, settle or 0).advance(table.values, clock)
        for span in spans:
            start, end = span.split("..")
            if (inside := within(table, start, end, option("exclude"), first_row)).any():
                kept &= ~inside
                idle.pop(span, None)
        chosen.append(kept)
        first_row += len(kept)
    return chosen, list(idle)
