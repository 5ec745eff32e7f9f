"""JSON messages -> rows, read as `detect` reads a file of JSON Lines, but one at a time."""

import json
import logging
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from tocsin.detection.row_reader import RowReader, iso_time, read_time
from tocsin.errors import TocsinError
from tocsin.live.rows import Row
from tocsin.model import Model, learned_by
from tocsin.support.wording import listed, option, quoted
from tocsin.tables import Reading
from tocsin.tables.cells import GAPS, NUMBERS, Kind, kind_of
from tocsin.tables.dates import NO_TIME, ORDERS, parse_stamps
from tocsin.tables.names import find_columns, has_columns
from tocsin.tables.time_columns import (
    COUNTS,
    counted_stamps,
    epoch_unit,
    has_time_name,
    is_time_name,
)

_MOST_LAYOUTS = 64
_DEEPEST = 20
Stamp = tuple[np.datetime64, bool]

log = logging.getLogger(__name__)


def parse(payload: bytes | str) -> Any:
    """The JSON value in a payload. NaN and Infinity, which Python writes, are let through."""
    try:
        return json.loads(payload)
    except (ValueError, RecursionError):
        text = payload if isinstance(payload, str) else payload[:100].decode(errors="replace")
        raise TocsinError(f"{quoted(text)} is not whole JSON.") from None


class Messages:
    """Reads messages for one model. `key` is the field that names each message's stream."""

    def __init__(self, model: Model, reading: Reading | None = None, key: str | None = None):
        learned = learned_by(model)
        self._reading, self._key = reading or learned.reading, key
        self._columns = learned.columns
        self._reader = RowReader(replace(learned, reading=self._reading))
        self._layouts: dict[tuple[str, ...], tuple[list[str], list[str]]] = {}
        self._told: set[int] = set()  # the levels at which the time was remarked on

    def read(self, message: Any) -> tuple[Row, str | None]:
        """The row in a JSON value, which is left as it is, and the value of its key."""
        try:
            return self._read(message)
        except RecursionError:
            raise TocsinError("The row's values are nested too deep. Flatten them.") from None

    def _read(self, message: Any) -> tuple[Row, str | None]:
        if not isinstance(message, dict):
            if self._key is not None or isinstance(message, str | None):
                raise TocsinError(f"A row is a JSON object, not {quoted(json.dumps(message))}.")
            if isinstance(message, list) and not {list, dict}.isdisjoint(map(type, message)):
                raise TocsinError("This is a list of rows, where one row was expected.")
            return Row(self._values(message), NO_TIME, False), None
        if not message:
            raise TocsinError("The row is an empty object.")
        record = _flat(message) if dict in map(type, message.values()) else dict(message)
        name = None if self._key is None else self._pop_name(record, self._key)
        time, utc = self._pop_time(record)
        return Row(self._values(record), time, utc), name

    def _values(self, cells: Any) -> Any:
        try:
            return self._reader.read(cells)[0]
        except TocsinError:  # perhaps only for a status word, such as "Bad Data"
            if isinstance(cells, dict):
                return self._reader.read({key: _or_gap(cell) for key, cell in cells.items()})[0]
            if isinstance(cells, list):
                return self._reader.read([*map(_or_gap, cells)])[0]
            raise

    @staticmethod
    def _pop_name(record: dict[str, Any], key: str) -> str:
        if key not in record and has_columns([*record], [key]):
            key = [*record][find_columns([*record], [key], "The row")[0]]
        name = record.pop(key, None)
        if not isinstance(name, str | int | float):
            raise TocsinError(f"The row has no text or number in {quoted(key)} to name its stream.")
        return name.strip() if isinstance(name, str) else json.dumps(name)

    def _pop_time(self, record: dict[str, Any]) -> Stamp:
        given, others = self._layout(tuple(record))
        if given:
            cells = [record.pop(key) for key in given]
            return self._time(given[0], cells[0] if len(cells) == 1 else _joined(cells))
        for key in (key for key in others if self._is_time(key, record[key])):
            cell = record.pop(key)
            if logging.INFO not in self._told and not has_time_name(key):
                self._tell(logging.INFO, f"Times are read from {quoted(key)}.")
            if isinstance(cell, str) and ":" not in cell:  # a date, perhaps with a time beside it
                hours = (
                    k for k in others if k != key and kind_of(str(record[k])) == Kind.TIME_OF_DAY
                )
                cell = _joined([cell, record.pop(hour)]) if (hour := next(hours, "")) else cell
            return self._time(key, cell)
        for key in filter(is_time_name, others):
            if kind_of(str(cell := record.pop(key))) not in (*GAPS, *NUMBERS, Kind.TIME_OF_DAY):
                raise _unreadable(key, cell)
        return NO_TIME, False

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
        log.log(level, "%s To choose another field, give %s.", remark, option("time"))

    def _is_time(self, key: str, cell: Any) -> bool:
        if isinstance(cell, str) and (iso_time(cell) or kind_of(cell) == Kind.STAMP):
            return True
        form = self._reading.time_format
        if (count := _count(cell)) is None or not has_time_name(key):
            return is_time_name(key) and form is not None and isinstance(cell, str)
        return form in COUNTS or epoch_unit(count) is not None

    def _time(self, key: str, cell: Any) -> Stamp:
        form = self._reading.time_format
        if (
            isinstance(cell, str)
            and (moment := iso_time(cell))
            and not (form or "").startswith("%")
        ):
            return read_time(moment)
        if kind_of(str(cell)) in GAPS:
            return NO_TIME, False
        if (count := _count(cell)) is not None and (form is None or form in COUNTS):
            if (unit := form or epoch_unit(count)) is None:
                return NO_TIME, False  # it counts the time gone by, and has no date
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


def _flat(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """Nested objects as fields named "outer.inner"."""
    flat: dict[str, Any] = {}
    for key, cell in record.items():
        if type(cell) is dict and depth < _DEEPEST:
            flat |= _flat(cell, f"{prefix}{key}.", depth + 1)
        else:
            flat[prefix + key] = cell
    return flat


def _or_gap(cell: Any) -> Any:
    return None if isinstance(cell, str) and kind_of(cell) in GAPS else cell


def _joined(cells: list[Any]) -> str:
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


def _unreadable(key: str, cell: Any) -> TocsinError:
    return TocsinError(
        f"Cannot read {quoted(str(cell))} in {quoted(key)} as one certain time. Write ISO 8601, "
        f"or say how times are written, as in {option('time_format', '%d/%m/%Y %H:%M:%S')}."
    )
