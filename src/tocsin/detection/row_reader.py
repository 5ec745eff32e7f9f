"""One row, as a program passes it -> numbers in the model's order, and a time."""

import difflib
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tocsin.detection.clock import NO_STAMP, Stamp, UnreadableTime, is_time
from tocsin.errors import TocsinError, warn
from tocsin.kernels.scoring.residuals import blank_infinities
from tocsin.learning.learned import Learned
from tocsin.support.arrays import Flags, Floats, Times
from tocsin.support.wording import counted, listed, option, quoted
from tocsin.tables import match_columns
from tocsin.tables.names import Renamer, has_columns
from tocsin.tables.ndarrays import missing_codes
from tocsin.tables.table import unit_name

if TYPE_CHECKING:
    from tocsin.detection.row_time import TimeFinder
    from tocsin.tables.cells.lone import CellReader

_MOST_LAYOUTS = 64
_UNNAMED = np.ndarray, list
_DOUBLE = np.dtype(np.float64)


class Records(NamedTuple):
    """Rows that were read one by one. Unlike a table's, each has a time zone of its own."""

    values: Floats  # (rows, columns)
    times: Times | None
    utc: bool | Flags
    warnings: tuple[str, ...] = ()
    unit: str | None = None


class RowReader:
    """Reads rows for one model. All of its monitors share one."""

    def __init__(self, learned: Learned) -> None:
        self._columns, self._named = learned.columns, learned.named
        self._shape, self._codes = (len(learned.columns),), missing_codes(learned.reading)
        self._rename = Renamer(learned.reading.rename)
        self._layouts: dict[tuple[Any, ...], tuple[list[Any], list[Any]]] = {}
        self._reading = learned.reading

    def read(self, row: Any) -> tuple[Floats, Stamp]:
        """The row's values, and its own time or NO_STAMP."""
        if isinstance(row, _UNNAMED) or not has_names(row):
            return self._numbers(row), NO_STAMP
        record = _record(row)
        keys, others = self._layout(record)
        values = self._numbers([record.get(key) for key in keys])
        rest = {str(key): record[key] for key in others}
        # A frame's index, as iterrows and itertuples pass it on.
        label = rest.get("Index") if isinstance(row, tuple) else getattr(row, "name", None)
        if label is not None and is_time(label):
            rest.setdefault("time", label)
        return values, self._time(rest) if rest else NO_STAMP

    def unit_of(self, row: Any) -> str | None:
        """What the row has under the model's key, if anything."""
        cell = _record(row).get(self._reading.key) if has_names(row) else None
        return None if cell is None or cell != cell else unit_name(cell) or None

    def read_many(self, rows: Iterable[Any]) -> Records:
        """There must be at least one row."""
        values, stamps = zip(*map(self.read, rows), strict=True)
        if all(stamp is NO_STAMP for stamp in stamps):
            return Records(np.concatenate(values), None, False)
        times, utc = zip(*stamps, strict=True)
        return Records(np.concatenate(values), np.array(times, "M8[us]"), np.array(utc))

    def values(self, row: Any) -> Floats:
        """A new array (1, columns), with NaN for gaps."""
        if not isinstance(row, _UNNAMED) and has_names(row):
            record = _record(row)
            row = [record.get(key) for key in self._layout(record)[0]]
        return self._numbers(row)

    @cached_property
    def _time_finder(self) -> "TimeFinder":
        from tocsin.detection.row_time import TimeFinder  # loads polars, which arrays do not need

        return TimeFinder(self._columns, self._reading)

    @cached_property
    def _cells(self) -> "CellReader":
        from tocsin.tables.cells.lone import CellReader  # the same

        return CellReader(self._reading)

    def _time(self, rest: dict[str, Any]) -> Stamp:
        try:
            return self._time_finder.pop(rest)
        except UnreadableTime as error:
            # Without the value, so that Python shows it once and not for every row.
            message = (
                f"Cannot read {quoted(error.key)} of a row as one certain time, so the row has "
                f"none. Pass a datetime or ISO 8601 text, or fit with {option('time_format')}."
            )
            warn([message])
            return NO_STAMP

    def _numbers(self, row: Any) -> Floats:
        is_usual = type(row) is np.ndarray and row.dtype is _DOUBLE and row.shape == self._shape
        values = row[None].copy() if is_usual else self._floats(row)  # microseconds count
        blank_infinities(values)
        if self._codes:
            values[np.isin(values, self._codes)] = np.nan
        return values

    def _layout(self, record: Mapping[Any, Any]) -> tuple[list[Any], list[Any]]:
        """Each column's key (None if it is absent), and the keys left over."""
        keys = tuple(record)
        if (layout := self._layouts.get(keys)) is None:
            chosen = self._choose(record)
            layout = chosen, [key for key in keys if key not in set(chosen)]
            if len(self._layouts) >= _MOST_LAYOUTS:
                self._layouts.clear()
            self._layouts[keys] = layout
        return layout

    def _choose(self, record: Mapping[Any, Any]) -> list[Any]:
        keys = {self._rename(str(key)): key for key in record}
        names = [name for name, key in keys.items() if not is_time(record[key])]
        if not self._named and len(names) > len(self._columns):
            rest = {name: record[key] for name, key in keys.items()}
            with suppress(UnreadableTime):
                self._time_finder.pop(rest)
            names = [name for name in names if name in rest]
        if not self._named and len(names) == len(self._columns) and set(names) != {*self._columns}:
            return [keys[name] for name in names]
        spare = [name for name in names if name not in set(self._columns)]
        present = [c for c in self._columns if c in keys or (spare and has_columns(spare, [c]))]
        if names and not present:
            raise TocsinError(
                f"The row has {listed(names)}, but none of the columns that the model was fitted "
                f"on: {listed(self._columns)}."
            )
        for column in (c for c in self._columns if spare and c not in present):
            warn(
                f"A row lacks {quoted(column)}, which counts as missing, but has {quoted(name)}. "
                "If that is the same column, spell it as in the normal data."
                for name in difflib.get_close_matches(column, spare, n=1, cutoff=0.8)
            )
        places = dict(zip(present, match_columns(list(keys), present, "The row"), strict=True))
        in_order = list(keys.values())
        return [in_order[places[name]] if name in places else None for name in self._columns]

    def _floats(self, row: Any) -> Floats:
        width = len(self._columns)
        cells = np.asarray(row, dtype=None if isinstance(row, np.ndarray) else object)
        if cells.shape != (width,) and not (width == 1 and _is_number(row)):
            raise TocsinError(_misshapen(row, cells.shape, width))
        if isinstance(row, np.ma.MaskedArray):
            cells = np.where(row.mask, np.nan, cells)
        is_text = cells.dtype.kind == "O" and any(isinstance(cell, str) for cell in cells.flat)
        if cells.dtype.kind in "fiubO" and not is_text:
            with suppress(TypeError, ValueError, OverflowError):
                return cells.astype(np.float64).reshape(1, width)
        return np.array([list(map(self._number, self._columns, cells.ravel()))])

    def _number(self, column: str, cell: Any) -> float:
        if isinstance(cell, list | tuple | np.ndarray):
            raise TocsinError(
                f"Column {quoted(column)} of the row holds {counted(len(cell), 'value')}, "
                "but a row has one in each. In Python, pass many rows to update_many."
            )
        if (number := self._cells.number(column, cell)) is not None:
            return number
        mend = f"Leave a missing value out or null, or declare the word with {option('missing')}"
        if re.fullmatch(r"[-+]?\d{1,3},\d{3}", str(cell).strip()):
            mend = (
                f"Its comma may part thousands. Say which mark is decimal with {option('decimal')}"
            )
        raise TocsinError(
            f"Column {quoted(column)} of the row is {quoted(str(cell))}, not a number. {mend}."
        )


def has_names(row: Any) -> bool:
    """Whether this is a dict, a pandas Series, a named tuple or a numpy record."""
    is_series = getattr(row, "ndim", None) == 1 and hasattr(row, "keys")
    return is_series or isinstance(row, Mapping | np.void) or hasattr(type(row), "_fields")


def _record(row: Any) -> Mapping[Any, Any]:
    if isinstance(row, Mapping):
        return row
    names = row.keys() if hasattr(row, "keys") else getattr(row, "_fields", None) or row.dtype.names
    return dict(zip(names, row, strict=True))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number)


def _misshapen(row: Any, shape: tuple[int, ...], width: int) -> str:
    if len(shape) > 1:
        return f"update takes one row, but got a table of shape {shape}. Pass it to update_many."
    if not shape:
        return f"A row is an array, a list or a dict of values, not {type(row).__name__}."
    return f"The row has {counted(shape[0], 'value')}, but the model was fitted on {width:,}."
