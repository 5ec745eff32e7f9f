"""pandas, polars and Arrow tables, and files that store typed columns -> a grid."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from tocsin.tables.cells.zones import zone_named
from tocsin.tables.formats.failures import refusing
from tocsin.tables.grid import Block, Grid, block_rows
from tocsin.tables.names import distinct, numbered
from tocsin.tables.size_limits import check_width

_SOURCE = "the data frame"
_DAYS = (-719_162, 2_932_897)  # from 1970 to the years 1 and 10000
_TICKS_A_DAY = {"ms": 864 * 10**5, "us": 864 * 10**8, "ns": 864 * 10**11}
_LONG_INTEGERS = (pl.UInt64, pl.Int128, pl.UInt128)  # a frame with these may have no numpy type
_distinct = lru_cache(maxsize=16)(distinct)


def frame_grid(frame: Any) -> Grid:
    """A table in memory. Its rows all stay: results are matched to them by position."""
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(frame, pandas.DataFrame | pandas.Series):
        return _pandas_grid(frame if frame.ndim == 2 else frame.to_frame())
    return table_grid(frame, _SOURCE)


def table_grid(table: Any, source: str) -> Grid:
    """Anything that polars takes for a table."""

    def unreadable(reason: str) -> str:
        return f"Cannot read {source}: {reason}"

    with refusing(unreadable):
        frame = flatten(_as_polars(table))

    def cells(rows: slice) -> tuple[Any, dict[int, pl.Series]]:
        with refusing(unreadable):
            return _polars_cells(frame[rows])

    return replace(_sliced(frame.columns, len(frame), cells), source=source)


def stored_grid(path: Path, source: str, form: str) -> Grid:
    """A file in the `form` "Parquet" or "Arrow"."""
    scan = pl.scan_parquet if form == "Parquet" else pl.scan_ipc

    def damaged(reason: str) -> str:
        if "time zone" in reason:
            return f"{source} has a time zone that polars does not know. Save its times in UTC."
        return f"{source} is a damaged or cut-off {form} file ({reason})."

    with refusing(damaged):
        stored = scan(path.absolute(), glob=False)
        names = flatten(stored.head(0).collect()).columns
        height = stored.select(pl.len()).collect().item()
    check_width(len(names), source)

    def blocks() -> Iterator[Block]:
        # Each slice decodes its row groups anew, so a slice is several blocks long.
        rows = block_rows(len(names))
        for start in range(0, max(height, 1), 8 * rows):
            with refusing(damaged):
                frame = flatten(stored.slice(start, 8 * rows).collect())
                if len(frame) != min(height - start, 8 * rows):
                    raise ValueError(f"it does not hold the {height:,} rows that it lists")
            for first in range(0, max(len(frame), 1), rows):
                part = frame.slice(first, rows)
                places = start + first + np.arange(len(part))
                with refusing(damaged):
                    block = polars_block(part, places, (start + first + len(part)) / max(height, 1))
                yield block

    return Grid(source, distinct(names), tuple(names) != numbered(len(names)), blocks)


def flatten(frame: pl.DataFrame) -> pl.DataFrame:
    """Nested records as columns named "outer.inner"."""
    while any(type(kind) is pl.Struct for kind in frame.dtypes):
        frame = frame.unnest(separator=".")  # given names, it would read "^a$" as a pattern
    return frame


def polars_block(frame: pl.DataFrame, places: Any, done: float) -> Block:
    """The rows of a polars frame as a block."""
    return Block(*_polars_cells(frame), places, done)


def _as_polars(table: Any) -> pl.DataFrame:
    if isinstance(table, pl.DataFrame | pl.LazyFrame):
        return table if isinstance(table, pl.DataFrame) else table.collect()
    if isinstance(table, list | tuple):
        return pl.DataFrame(table, strict=False, infer_schema_length=None)
    if isinstance(table, np.ndarray):
        table = {name: _field(table[name]) for name in table.dtype.names or ()}
    return pl.DataFrame(table, strict=False)


def _field(cells: Any) -> Any:
    """One field of numpy's records, in a type that polars reads right."""
    cells = np.ascontiguousarray(cells, cells.dtype.newbyteorder("="))
    if cells.dtype.kind == "U" and cells.view(np.uint32).max(initial=0) > sys.maxunicode:
        raise ValueError("its text is not Unicode")
    if cells.dtype.kind == "S":
        return np.strings.decode(cells, errors="replace")
    return cells.astype("datetime64[us]") if cells.dtype.kind == "M" else cells


def _sliced(labels: Sequence[str], height: int, cells: Callable[[slice], Any]) -> Grid:
    check_width(len(labels), _SOURCE)
    names = _distinct(tuple(labels))

    def blocks() -> Iterator[Block]:
        rows = block_rows(len(names))
        for start in range(0, max(height, 1), rows):
            stop = min(start + rows, height)
            numbers, others = cells(slice(start, stop))
            yield Block(numbers, others, np.arange(start, stop), stop / max(height, 1))

    return Grid(_SOURCE, names, names != numbered(len(names)), blocks)


@np.errstate(invalid="ignore")  # a NaN of some bit patterns complains of being cast
def _polars_cells(frame: pl.DataFrame) -> tuple[Any, dict[int, pl.Series]]:
    kinds = frame.dtypes
    if all(map(_is_plain, set(kinds))):
        return frame.to_numpy(order="c").astype(np.float64, copy=False), {}
    numbers = np.full(frame.shape, np.nan)
    others = {}
    for position, (column, kind) in enumerate(zip(frame.get_columns(), kinds, strict=True)):
        if _is_plain(kind):
            numbers[:, position] = column.to_numpy()
        elif kind.is_numeric() or kind in (pl.Boolean, pl.Null):
            numbers[:, position] = column.cast(pl.Float64).to_numpy()
        else:
            others[position] = _text_or_time(column)
    return numbers, others


def _is_plain(kind: pl.DataType) -> bool:
    return kind.is_float() or (kind.is_integer() and kind not in _LONG_INTEGERS)


def _in_calendar(column: pl.Series) -> pl.Series:
    """Dates or times without those outside the years 1 to 9999, which overflow or panic."""
    day = _TICKS_A_DAY.get(getattr(column.dtype, "time_unit", ""), 1)
    ticks = column.to_physical().to_numpy()
    outside = np.flatnonzero((ticks < _DAYS[0] * day) | (ticks >= _DAYS[1] * day))
    return column.clone().scatter(outside, None) if len(outside) else column


def _text_or_time(column: pl.Series) -> pl.Series:
    kind = column.dtype
    column = _in_calendar(column) if kind in (pl.Date, pl.Datetime) else column
    if kind in (pl.String, pl.Datetime):
        return column
    if kind in (pl.Date, pl.Categorical, pl.Enum):
        return column.cast(pl.String)
    if kind == pl.Time:
        return column.dt.to_string("%H:%M:%S%.f")
    cells = [None if cell is None else str(cell) for cell in column.to_list()]
    return pl.Series(cells, dtype=pl.String)


def _pandas_grid(frame: Any) -> Grid:
    """Column by column through numpy, because polars would need pyarrow to take the frame."""
    labels = [
        " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
        for label in frame.columns.tolist()
    ]
    # An index may hold the time, but it is never a signal: it is offered as text or as datetimes.
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    levels = [level for level in levels if level.name or level.dtype.kind not in "iuf"]
    plain = np.array([kind.kind in "biuf" for kind in frame.dtypes.tolist()], dtype=bool)

    def cells(rows: slice) -> tuple[Any, dict[int, pl.Series]]:
        part = frame if rows.stop - rows.start == len(frame) else frame.iloc[rows]
        numeric = part if plain.all() else part.iloc[:, plain]
        numbers = numeric.to_numpy(dtype=np.float64, na_value=np.nan)
        if plain.all() and not levels:
            return numbers, {}
        spread = np.full((len(part), len(labels) + len(levels)), np.nan)
        spread[:, np.flatnonzero(plain)] = numbers
        others = {int(n): _from_pandas(part.iloc[:, n]) for n in np.flatnonzero(~plain)}
        indexes = {n: _from_pandas(level[rows]) for n, level in enumerate(levels, len(labels))}
        return spread, others | indexes

    grid = _sliced([*labels, *(str(level.name or "index") for level in levels)], len(frame), cells)
    named = tuple(labels) != numbered(len(labels))
    return Grid(grid.source, grid.names, named, grid.blocks, index=len(levels))


def _from_pandas(column: Any) -> pl.Series:
    cells = column.array
    if hasattr(cells, "to_timestamp"):
        cells = cells.to_timestamp()
    if cells.dtype.kind == "M" and hasattr(cells, "tz_convert"):
        if cells.tz is None:
            return pl.Series(cells.to_numpy("datetime64[us]"))
        utc = pl.Series(cells.tz_convert(None).to_numpy("datetime64[us]"))
        utc = utc.dt.replace_time_zone("UTC")
        with suppress(pl.exceptions.PolarsError):  # it has a list of zones of its own
            return utc.dt.convert_time_zone(zone_named(cells.tz) or "UTC")
        return utc
    pairs = zip(cells.tolist(), cells.isna(), strict=True)
    return pl.Series([None if absent else str(cell) for cell, absent in pairs], dtype=pl.String)
