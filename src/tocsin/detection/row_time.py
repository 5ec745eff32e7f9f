"""Which field of a row is its time, and what time that is. Python and live rows both come here."""

import logging
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import numpy as np
import polars as pl

from tocsin.detection.clock import NO_STAMP, Stamp, UnreadableTime, is_time, iso_time, read_time
from tocsin.support.wording import listed, option, quoted
from tocsin.tables import Reading
from tocsin.tables.cells.dates import ORDERS, parse_stamps
from tocsin.tables.cells.kinds import GAPS, NUMBERS, Kind, kind_of
from tocsin.tables.columns.time_columns import (
    COUNTS,
    counted_stamps,
    epoch_unit,
    has_time_name,
    is_time_name,
)
from tocsin.tables.names import find_columns, has_columns

_MOST_LAYOUTS = 64


class TimeFinder:
    """Finds the time in a row of named fields, as it is found in a table.

    `log` is told once, with a logging level, of a field that was guessed or is absent.
    """

    def __init__(
        self,
        columns: tuple[str, ...],
        reading: Reading,
        log: Callable[[int, str], None] | None = None,
    ) -> None:
        self._columns, self._reading, self._log = columns, reading, log
        self._layouts: dict[tuple[str, ...], tuple[list[str], list[str]]] = {}
        self._told: set[int] = set()  # the levels at which the time was remarked on

    def pop(self, record: dict[str, Any]) -> Stamp:
        """The record's time, or NO_STAMP. The fields that tell the time are taken out of it."""
        given, others = self._layout(tuple(record))
        if given:
            cells = [record.pop(key) for key in given]
            return self._time(given[0], cells[0] if len(cells) == 1 else _joined(cells))
        for key in (key for key in others if self._is_time(key, record[key])):
            cell = record.pop(key)
            if logging.INFO not in self._told and not has_time_name(key):
                self._tell(logging.INFO, f"Times are read from {quoted(key)}.")
            if _is_bare_date(cell):  # perhaps with a time of day beside it
                hours = (
                    k for k in others if k != key and kind_of(str(record[k])) == Kind.TIME_OF_DAY
                )
                cell = _joined([cell, record.pop(hour)]) if (hour := next(hours, "")) else cell
            return self._time(key, cell)
        for key in filter(is_time_name, others):
            if kind_of(str(cell := record.pop(key))) not in (*GAPS, *NUMBERS, Kind.TIME_OF_DAY):
                raise _unreadable(key, cell)
        return NO_STAMP

    def takes_iso(self, key: str) -> bool:
        """Whether ISO 8601 text in a row's only other field would be its time."""
        return any(self._layout((key,))) and not (self._reading.time_format or "").startswith("%")

    def _layout(self, keys: tuple[str, ...]) -> tuple[list[str], list[str]]:
        """The fields that the user named as the time, and those that may be it, likeliest first."""
        if (layout := self._layouts.get(keys)) is None:
            if len(self._layouts) >= _MOST_LAYOUTS:
                self._layouts.clear()
            time, ignore = self._reading.time, self._reading.ignore
            given = find_columns(keys, time, "The row") if has_columns(keys, time) else []
            if time and not given and logging.WARNING not in self._told:
                self._tell(logging.WARNING, f"A row has no {listed(time)}, its time.")
            signals = set(self._columns)
            # A time that was named may have been renamed since the fit, but is no other date.
            others = [k for k in keys if k not in signals and (not time or is_time_name(k))]
            ignored = [name for entry in ignore for name in (entry, *entry.split(","))]
            others = [key for key in others if not has_columns(ignored, [key])]
            others = [key for key in others if not has_columns(self._columns, [key])]
            others.sort(key=lambda key: (not is_time_name(key), not has_time_name(key)))
            layout = self._layouts[keys] = [keys[place] for place in given], others
        return layout

    def _tell(self, level: int, remark: str) -> None:
        self._told.add(level)
        if self._log:
            self._log(level, f"{remark} To choose another field, give {option('time')}.")

    def _is_time(self, key: str, cell: Any) -> bool:
        if is_time(cell) or (isinstance(cell, str) and kind_of(cell) == Kind.STAMP):
            return True
        form = self._reading.time_format
        if (count := _count(cell)) is None or not has_time_name(key):
            return is_time_name(key) and form is not None and isinstance(cell, str)
        return form in COUNTS or epoch_unit(count) is not None

    def _time(self, key: str, cell: Any) -> Stamp:
        if isinstance(cell, date | np.datetime64):
            return read_time(cell)
        form = self._reading.time_format
        if (
            isinstance(cell, str)
            and (moment := iso_time(cell))
            and not (form or "").startswith("%")
        ):
            return read_time(moment)
        if kind_of(str(cell)) in GAPS:
            return NO_STAMP
        if (count := _count(cell)) is not None and (form is None or form in COUNTS):
            if (unit := form or epoch_unit(count)) is None:
                return NO_STAMP  # it counts the time gone by, and has no date
            readings = [counted_stamps(count, unit)]
        else:
            forms = [form] if form and form not in COUNTS else _orders(str(cell))
            readings = [parse_stamps(pl.Series([_printable(cell)]), each) for each in forms]
        found = {(s.times[0], bool(s.utc[0])) for s in readings if not np.isnat(s.times[0])}
        if not found and isinstance(cell, str) and (moment := iso_time(cell)):
            return read_time(moment)  # the pattern is that of the normal data's file
        if len(found) != 1:
            raise _unreadable(key, cell)
        return found.pop()


def _is_bare_date(cell: Any) -> bool:
    if isinstance(cell, datetime):  # which is how a data frame holds a date
        return cell.tzinfo is None and cell.hour == cell.minute == cell.second == 0
    return isinstance(cell, date) or (isinstance(cell, str) and ":" not in cell)


def _joined(cells: list[Any]) -> str:
    cells = [str(cells[0]).removesuffix(" 00:00:00"), *cells[1:]]
    marks = ["", " "] if len(cells) == 2 else ["", *"-- :::"]
    return "".join(f"{mark}{cell}" for mark, cell in zip(marks, cells, strict=False))


def _count(cell: Any) -> Any:
    """A number, or the text of one, as an array."""
    with suppress(TypeError, ValueError, OverflowError):
        return np.array([float(cell)])
    return None


def _orders(text: str) -> list[str]:
    """One message cannot tell 01/02 from 02/01, but no country puts the month first with dots."""
    if text.strip()[:4].isdigit():
        return ["ymd"]
    return ["dmy"] if "." in text.strip()[:3] else [order for order in ORDERS if order != "ymd"]


def _printable(cell: Any) -> str:
    return str(cell).encode(errors="replace").decode()  # JSON allows halves of characters


def _unreadable(key: str, cell: Any) -> UnreadableTime:
    error = UnreadableTime(
        f"Cannot read {quoted(str(cell))} in {quoted(key)} as one certain time. Write ISO 8601, "
        f"or say how times are written, as in {option('time_format', '%d/%m/%Y %H:%M:%S')}."
    )
    error.key = key
    return error
