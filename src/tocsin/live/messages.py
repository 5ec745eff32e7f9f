"""JSON messages -> rows, read as `detect` reads a file of JSON Lines, but one at a time."""

import json
import logging
import struct
from abc import ABC, abstractmethod
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from itertools import starmap
from operator import itemgetter
from typing import Any
from unicodedata import category

import numpy as np

from tocsin.detection.clock import NO_STAMP, iso_time, read_times
from tocsin.detection.row_reader import RowReader
from tocsin.detection.row_time import TimeFinder
from tocsin.errors import TocsinError
from tocsin.live.log_limit import RateLimit
from tocsin.live.rows import Columns, Row, Rows
from tocsin.model import Model, learned_by
from tocsin.support.arrays import Flags, Floats, Times
from tocsin.support.wording import quoted
from tocsin.tables import Reading, size_limits
from tocsin.tables.cells.lone import CellReader
from tocsin.tables.formats.line_protocol import Metric
from tocsin.tables.formats.telegraf import possible_names, tags_of
from tocsin.tables.names import Renamer, find_columns, has_columns, normalized, numbered, tidy
from tocsin.tables.ndarrays import missing_codes, with_gaps

MOST_FOUND_COLUMNS = 2000  # of a stream that has no model to name its columns
_MOST_UNLIKE_CELLS = 1_000_000  # in a batch whose rows differ in their fields
_DEEPEST = 20
_MOST_LETTERS = 1_000_000  # in all the names of a row, which readers remember

log = logging.getLogger(__name__)
log.addFilter(RateLimit())


def parse(payload: bytes | bytearray | str) -> Any:
    """The JSON value in a payload. NaN and Infinity, which Python writes, are let through."""
    try:
        return json.loads(payload)
    except (ValueError, RecursionError):
        text = payload if isinstance(payload, str) else payload[:100].decode(errors="replace")
        raise TocsinError(f"{quoted(text)} is not whole JSON.") from None


def without_key(message: Any, key: str) -> tuple[str, dict[str, Any]]:
    """The name of a message's stream, which is in the field `key`, and its other fields."""
    if not isinstance(message, dict):
        raise _not_a_row(message)
    record = _fields(message)
    if key not in record and has_columns([*record], [key]):
        key = [*record][find_columns([*record], [key], "The row")[0]]
    name = record.pop(key, None)
    if not isinstance(name, str | int | float):
        raise TocsinError(f"The row has no text or number in {quoted(key)} to name its stream.")
    return name.strip() if isinstance(name, str) else json.dumps(name), record


class Reader(ABC):
    def __init__(self, columns: Columns, reading: Reading) -> None:
        self._columns, self._time_finder = columns, TimeFinder(columns, reading, log.log)
        self.codes = missing_codes(reading)
        self._rename = Renamer(reading.rename) if reading.rename else None

    def read(self, message: Any) -> Row:
        """The row in a JSON value, which is left as it is."""
        try:
            if isinstance(message, dict):
                message = _fields(message)
                if self._rename:
                    message = {self._rename(key): cell for key, cell in message.items()}
                time, utc = self._time_finder.pop(message)
            elif isinstance(message, str | None):
                raise _not_a_row(message)
            elif is_batch(message):
                raise TocsinError("This is a list of rows, where one row was expected.")
            else:
                time, utc = NO_STAMP
            values, columns = self._values(message)
        except RecursionError:
            raise TocsinError("The row's values are nested too deep. Flatten them.") from None
        return Row(values, time, utc, columns)

    def read_many(self, messages: list[Any], first: int = 0) -> Rows:
        """There must be at least one. `first` is its place in their batch."""
        rows: list[Row] = []
        try:
            rows.extend(map(self.read, messages))
        except TocsinError as error:
            place = first + len(rows)
            raise TocsinError(f"Row {place} of the batch, counting from 0: {error}") from None
        _check_cells([row.columns for row in rows], len(rows))
        return rows_of(rows)

    def read_metrics(self, metrics: list[Metric]) -> Rows:
        """Those of Telegraf. All that have one time make a row, as do the nth lines without."""
        known, rename = {normalized(name) for name in self._columns}, self._rename or str
        rows: dict[tuple[int | None, int], dict[str, Any]] = {}
        owners, untimed = dict[str, str](), Counter[str]()  # each column's series; a series' lines
        for metric in metrics:
            series, stamp = (
                ",".join([metric["name"], *tags_of(metric).values()]),
                metric["timestamp"],
            )
            untimed[series] += stamp is None
            row = rows.setdefault((stamp, 0 if stamp else untimed[series]), {"timestamp": stamp})
            for names, cell in zip(possible_names(metric), metric["fields"].values(), strict=True):
                name = next((n for n in names if normalized(rename(n)) in known), names[1])
                is_used = not known or normalized(rename(name)) in known
                if is_used and name in row and owners.get(name, series) != series:
                    raise TocsinError(
                        f"The series {quoted(owners[name])} and {quoted(series)} both give "
                        f"{quoted(name)}. Post each device to a stream of its own, and leave out "
                        "the series that are not of it."
                    )
                row[name], owners[name] = cell, series
        return self.read_many([rows[key] for key in sorted(rows, key=lambda own: own[0] or 0)])

    @abstractmethod
    def _values(self, cells: Any) -> tuple[Floats, Columns]: ...


class Messages(Reader):
    """Reads the columns of one model."""

    def __init__(self, model: Model, reading: Reading | None = None) -> None:
        learned = learned_by(model)
        super().__init__(learned.columns, reading := reading or learned.reading)
        self._packer = struct.Struct(f"{len(learned.columns)}d")
        self._reader = RowReader(replace(learned, reading=replace(reading, rename=())))

    def read_many(self, messages: list[Any], first: int = 0) -> Rows:
        """Plain numbers are read all at once, and anything else row by row."""
        with suppress(ValueError, TypeError, KeyError, OverflowError):
            if type(messages[0]) is dict and not self._rename:
                return self._objects(messages)
            times = np.full(len(messages), NO_STAMP[0])
            return Rows(self._numbers(messages), times, np.zeros(len(times), bool), self._columns)
        return super().read_many(messages, first)

    def _values(self, cells: Any) -> tuple[Floats, Columns]:
        return self._reader.values(cells), self._columns

    def _objects(self, rows: list[Any]) -> Rows:
        signals = set(self._columns)
        others = [key for key in _fields(rows[0]) if key not in signals]
        values = self._numbers([*map(itemgetter(*self._columns), rows)])
        rests = [{key: row[key] for key in others} for row in rows]
        is_nested = any(dict in map(type, rest.values()) for rest in rests)
        if is_nested or len({*map(len, rows)}) > 1:
            raise ValueError("the rows are not all flat and alike")
        return Rows(values, *self._times(rests), self._columns)

    def _times(self, rests: list[dict[str, Any]]) -> tuple[Times, Flags]:
        with suppress(ValueError, TypeError):
            (key,) = rests[0]
            if self._time_finder.takes_iso(key):
                moments = [moment for rest in rests if (moment := iso_time(rest[key]))]
                if len(moments) == len(rests):
                    return read_times(moments)
        times, utc = zip(*map(self._time_finder.pop, rests), strict=True)
        return np.array(times, "M8[us]"), np.array(utc)

    def _numbers(self, rows: list[Any]) -> Floats:
        try:  # three times as fast, but it takes no gaps
            cells = bytearray().join(starmap(self._packer.pack, rows))
            values = np.frombuffer(cells).reshape(len(rows), -1)
        except (struct.error, TypeError):
            if any(str in map(type, row) for row in rows):
                raise ValueError("text has rules of its own") from None
            values = np.array(rows, np.float64)
        if values.shape != (len(rows), len(self._columns)):
            raise ValueError("the rows have another shape")
        return with_gaps(values, self.codes)


class AnyMessages(Reader):
    """Reads for streams that have no model yet: each field that holds a number is a column."""

    def __init__(self, reading: Reading) -> None:
        super().__init__((), reading)
        self._cells = CellReader(reading)
        self._column_for = lru_cache(2 * MOST_FOUND_COLUMNS)(partial(column_for, reading=reading))

    def _values(self, cells: Any) -> tuple[Floats, Columns]:
        if not isinstance(cells, dict | list):
            cells = [cells]
        _check_width(len(cells))
        if isinstance(cells, list):
            cells = dict(zip(numbered(len(cells)), cells, strict=True))
        numbers = {
            column: self._cells.number(name, cell)
            for name, cell in cells.items()
            if (column := self._column_for(name))
        }
        found = {name: number for name, number in numbers.items() if number is not None}
        if not found:
            raise TocsinError("The row has no numbers to learn from.")
        return with_gaps(np.array([[*found.values()]]), self.codes), tuple(found)


def column_for(field: str, reading: Reading) -> str | None:
    """What a stream that learns calls a field, or None if it leaves it out."""
    name, wanted, ignored = tidy(field), _names(reading.columns), _names(reading.ignore)
    if (ignored and has_columns(ignored, [name])) or (wanted and not has_columns(wanted, [name])):
        return None
    if not name or any(category(letter) in ("Cc", "Cs") for letter in name):
        log.warning("Left out the field %s, whose name is not text.", ascii(field[:80]))
        return None
    return name


def is_batch(message: Any) -> bool:
    return isinstance(message, list) and not {list, dict}.isdisjoint(map(type, message))


def rows_of(rows: list[Row]) -> Rows:
    """Rows whose fields all differ would make a table of any width."""
    names = [row.columns for row in rows]
    if names.count(names[0]) < len(names):
        _check_width(len({name for own in set(names) for name in own}))
    return Rows.of(rows)


def joined_rows(parts: list[Rows]) -> Rows:
    """The parts of one batch."""
    _check_cells([part.columns for part in parts], sum(map(len, parts)))
    return Rows.joined(parts)


def _check_cells(names: list[Columns], rows: int) -> None:
    if names.count(names[0]) < len(names):
        _check_width(width := len({name for own in set(names) for name in own}))
        if rows * width > _MOST_UNLIKE_CELLS:
            raise TocsinError(
                f"The {rows:,} rows have {width:,} different fields between them. Send fewer at a "
                "time."
            )


def _check_width(width: int) -> None:
    if width > MOST_FOUND_COLUMNS:
        raise TocsinError(
            f"There are {width:,} fields, but a stream can learn from {MOST_FOUND_COLUMNS:,}. "
            "Make its model with tocsin fit."
        )


def _fields(message: dict[str, Any]) -> dict[str, Any]:
    """A copy, with nested objects as fields named "outer.inner"."""
    if not message:
        raise TocsinError("The row is an empty object.")
    if dict in map(type, message.values()):
        _flatten(message, record := {}, "", 0, _MOST_LETTERS)
    else:
        record = message
    if len(record) > size_limits.COLUMNS or len("".join(record)) > _MOST_LETTERS:
        raise _too_wide()
    return dict(record)


def _flatten(
    inner: dict[str, Any], flat: dict[str, Any], prefix: str, depth: int, room: int
) -> int:
    """Gives the letters that are left of `room`: a long name is repeated for each field in it."""
    for key, cell in inner.items():
        if (room := room - len(prefix) - len(key)) < 0:
            raise _too_wide()
        if type(cell) is dict and depth < _DEEPEST:
            room = _flatten(cell, flat, f"{prefix}{key}.", depth + 1, room)
        else:
            flat[prefix + key] = cell
    return room


def _too_wide() -> TocsinError:
    return TocsinError(
        f"A row may have {size_limits.COLUMNS:,} fields, with {_MOST_LETTERS:,} letters in all "
        "their names, but this one has more."
    )


def _not_a_row(message: Any) -> TocsinError:
    shown = "an array" if isinstance(message, list) else quoted(json.dumps(message))
    return TocsinError(f"A row is a JSON object, not {shown}.")


def _names(entries: tuple[str, ...]) -> list[str]:
    return [*{name for entry in entries for name in (entry, *entry.split(","))}]
