"""A request's body -> rows."""

from contextlib import suppress
from operator import itemgetter
from typing import Any

import numpy as np

from tocsin.detection.clock import iso_time, read_times
from tocsin.errors import TocsinError
from tocsin.live.messages import Messages
from tocsin.live.quick_json import parse_quickly
from tocsin.live.rows import Row, Rows
from tocsin.live.service.limits import MOST_ROWS, Refusal
from tocsin.model import Model
from tocsin.support.arrays import Flags, Floats, Times
from tocsin.tables import Reading
from tocsin.tables.dates import NO_TIME
from tocsin.tables.ndarrays import missing_codes, with_gaps


class Batches(Messages):
    """Reads each row as `read` does, but a batch of plain numbers all at once."""

    def __init__(self, model: Model, reading: Reading) -> None:
        super().__init__(model, reading)
        self._codes = missing_codes(reading)

    def rows(self, body: bytes) -> Rows:
        content = parse_quickly(body)
        if content == []:
            raise TocsinError("The batch has no rows.")
        if not isinstance(content, list) or {list, dict}.isdisjoint(map(type, content)):
            return Rows.of([self.read(content)[0]])
        if len(content) > MOST_ROWS:
            raise Refusal(
                413,
                f"The batch has {len(content):,} rows, but the limit is {MOST_ROWS:,}. "
                "Send it in parts.",
            )
        # Whatever is out of the ordinary is read, or explained, row by row.
        with suppress(ValueError, TypeError, KeyError, OverflowError):
            return self._objects(content) if type(content[0]) is dict else self._arrays(content)
        return Rows.of([self._row(place, message) for place, message in enumerate(content)])

    def _row(self, place: int, message: Any) -> Row:
        try:
            return self.read(message)[0]
        except TocsinError as error:
            raise TocsinError(f"Row {place} of the batch, counting from 0: {error}") from None

    def _arrays(self, rows: list[Any]) -> Rows:
        times = np.full(len(rows), NO_TIME, "M8[us]")
        return Rows(self._numbers(rows), times, np.zeros(len(rows), bool))

    def _objects(self, rows: list[Any]) -> Rows:
        signals = set(self._columns)
        others = [key for key in rows[0] if key not in signals]
        values = self._numbers([*map(itemgetter(*self._columns), rows)])
        rests = [{key: row[key] for key in others} for row in rows]
        is_nested = any(dict in map(type, rest.values()) for rest in rests)
        if is_nested or len({*map(len, rows)}) > 1:
            raise ValueError("the rows are not all flat and alike")
        return Rows(values, *self._times(rests))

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
        values = np.array(rows, np.float64)
        if values.shape != (len(rows), len(self._columns)):
            raise ValueError("the rows have another shape")
        return with_gaps(values, self._codes)
