"""Which rows count: the condition `when`, and spans of rows or times."""

import operator
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from numbers import Integral
from typing import Any, Self

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.arrays import Flags, Floats
from tocsin.support.wording import option, quoted
from tocsin.tables import Table
from tocsin.tables.names import find_columns, has_columns
from tocsin.tables.states import code_of, is_word

_COMPARISONS = {
    ">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le,
    "==": operator.eq, "!=": operator.ne,
}  # fmt: skip
_FORM = re.compile(r"([^<>!=]+)([<>]=?|[!=]?=)([^<>!=]+)")


@dataclass(frozen=True)
class Condition:
    column: int
    comparison: str
    value: float

    def __post_init__(self) -> None:
        if self.comparison not in _COMPARISONS:
            raise ValueError("the comparison is unknown")

    @classmethod
    def parse(cls, text: str, columns: Sequence[str], states: Flags) -> Self:
        """From "running", "not running" or "speed > 100".

        >>> Condition.parse("speed >= 1e2", ["flow", "speed"], np.zeros(2, bool))
        Condition(column=1, comparison='>=', value=100.0)
        """
        name, comparison, value = text.strip(), "!=", "0"
        if not has_columns(columns, [name]):
            if found := _FORM.fullmatch(name):
                name, comparison, value = (part.strip().strip("\"'") for part in found.groups())
            elif re.search("[<>=]", name):
                raise _malformed(text)
            elif name.startswith("not "):
                name, comparison = name[4:], "=="
        column, *others = find_columns(
            columns,
            [name if re.search(r"[^,\s]", name) else "?"],
            f"For {option('when')}, the normal data",
        )
        comparison, code = "==" if comparison == "=" else comparison, code_of(value)
        if others or not np.isfinite(code) or (is_word(code) and comparison not in ("==", "!=")):
            raise _malformed(text)
        if is_word(code) and not states[column]:
            raise TocsinError(
                f"{option('when')} compares {quoted(name)} with the word {quoted(value)}, but that "
                f"column holds numbers. For one of words, also give {option('states', name)}."
            )
        return cls(column, comparison, code)

    def holds(self, rows: Floats, before: bool = True) -> Flags:
        """For each row. One that lacks the column goes by the row before."""
        values = rows[:, self.column]
        met: Flags = _COMPARISONS[self.comparison](values, self.value)
        if (known := ~np.isnan(values)).all():
            return met
        return np.append(before, met[known]).take(np.cumsum(known))


def _malformed(text: str) -> TocsinError:
    return TocsinError(
        f"{option('when')} is {quoted(text)}, but must be a switch column, or one comparison of a "
        'column with a value, such as "speed > 100" or "mode == auto".'
    )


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
    tables: list[Table], condition: Condition | None, spans: Sequence[str]
) -> tuple[list[Flags], list[str]]:
    """The rows to learn from, for each table; and the spans that hold no row.

    Row numbers run on from one table to the next.
    """
    chosen, idle, first_row = [], dict.fromkeys(spans), 0
    for table in tables:
        kept = condition.holds(table.values) if condition else np.ones(len(table.values), bool)
        for span in spans:
            start, end = span.split("..")
            if (inside := within(table, start, end, option("exclude"), first_row)).any():
                kept &= ~inside
                idle.pop(span, None)
        chosen.append(kept)
        first_row += len(kept)
    return chosen, list(idle)
