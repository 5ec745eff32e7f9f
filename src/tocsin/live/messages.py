"""JSON messages -> rows, read as `detect` reads a file of JSON Lines, but one at a time."""

import json
import logging
from dataclasses import replace
from typing import Any

from tocsin.detection.clock import NO_STAMP
from tocsin.detection.row_reader import RowReader
from tocsin.detection.row_time import TimeFinder
from tocsin.errors import TocsinError
from tocsin.live.rows import Row
from tocsin.model import Model, learned_by
from tocsin.support.wording import quoted
from tocsin.tables import Reading
from tocsin.tables.cells import GAPS, kind_of
from tocsin.tables.names import find_columns, has_columns

_DEEPEST = 20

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
        self._time_finder = TimeFinder(self._columns, self._reading, log.log)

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
            return Row(self._values(message), *NO_STAMP), None
        if not message:
            raise TocsinError("The row is an empty object.")
        record = _flat(message) if dict in map(type, message.values()) else dict(message)
        name = None if self._key is None else self._pop_name(record, self._key)
        time, utc = self._time_finder.pop(record)
        return Row(self._values(record), time, utc), name

    def _values(self, cells: Any) -> Any:
        try:
            return self._reader.values(cells)
        except TocsinError:  # perhaps only for a status word, such as "Bad Data"
            if isinstance(cells, dict):
                return self._reader.values({key: _or_gap(cell) for key, cell in cells.items()})
            if isinstance(cells, list):
                return self._reader.values([*map(_or_gap, cells)])
            raise

    @staticmethod
    def _pop_name(record: dict[str, Any], key: str) -> str:
        if key not in record and has_columns([*record], [key]):
            key = [*record][find_columns([*record], [key], "The row")[0]]
        name = record.pop(key, None)
        if not isinstance(name, str | int | float):
            raise TocsinError(f"The row has no text or number in {quoted(key)} to name its stream.")
        return name.strip() if isinstance(name, str) else json.dumps(name)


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
