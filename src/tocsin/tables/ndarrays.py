"""Plain arrays: numbers with no names and no times. Nothing here imports polars."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.arrays import Floats
from tocsin.support.wording import counted, option, quoted
from tocsin.tables.cells.states import code_of, state_columns
from tocsin.tables.names import choose_columns, match_columns, match_positions, numbered
from tocsin.tables.table import Reading, Table

_numbered = lru_cache(maxsize=16)(numbered)


def read_array(data: Any, reading: Reading, wanted: Sequence[str] | None, source: str) -> Table:
    """Rows of numbers as a table. A clean float64 array is not copied."""
    values = _floats(_coded(data, reading, wanted) if reading.states else data, wanted, source)
    if wanted is None and (reading.time or reading.name_columns or reading.step or reading.key):
        raise TocsinError(
            f"{source} has only signals, with no column of times or names. Give a data frame, or "
            f"leave such a column out with {option('ignore')}."
        )
    table = Table(values, _numbered(values.shape[1]), named=False, source=source)
    return select_columns(table, reading, wanted)


def _coded(data: Any, reading: Reading, wanted: Sequence[str] | None) -> Any:
    """With the words of the columns of states as their codes."""
    cells = (
        data
        if isinstance(data, np.ndarray) and data.dtype.kind not in "OU"
        else np.array(data, object)
    )
    if cells.dtype != object or cells.ndim != 2 or len(wanted or cells.T) != cells.shape[1]:
        return data
    for column in state_columns(wanted or _numbered(cells.shape[1]), reading.states):
        cells[:, column] = [*map(code_of, cells[:, column])]
    return cells


def select_columns(table: Table, reading: Reading, wanted: Sequence[str] | None) -> Table:
    """The columns of `table` that a model or the options ask for, with missing codes blanked."""
    if wanted is None:
        chosen = choose_columns(table.columns, reading, table.source)
        wanted = [table.columns[column] for column in chosen]
        if not chosen:
            raise TocsinError(f"{table.source} has no columns to read.")
    elif table.named:
        chosen = match_columns(table.columns, wanted, table.source)
    else:
        offered = range(len(table.columns))
        chosen = match_positions(table.columns, offered, reading, len(wanted), table.source)
    values = with_gaps(take(table.values, chosen), missing_codes(reading))
    if values is table.values and tuple(wanted) == table.columns:
        return table
    return replace(table, values=values, columns=tuple(wanted))


def take(values: Floats, columns: list[int]) -> Floats:
    """Those columns, C-contiguous, and copied only if need be."""
    if columns != list(range(values.shape[1])):
        values = values[:, columns]
    return np.ascontiguousarray(values)


def missing_codes(reading: Reading) -> list[float]:
    """The numbers among the declared missing values."""
    codes = []
    for entry in reading.missing:
        try:
            codes.append(float(entry.replace(",", ".")))
        except ValueError:
            continue
    # A code such as -999.9 that was stored as float32 has other last digits.
    return codes + [float(np.float32(code)) for code in codes if abs(code) < 3.4028236e38]


def with_gaps(values: Floats, codes: list[float]) -> Floats:
    """`values` with NaN for infinities and missing codes, copied only if there are any."""
    gaps = np.isinf(values)
    if codes:
        gaps |= np.isin(values, codes)
    return np.where(gaps, np.nan, values) if gaps.any() else values


@np.errstate(over="ignore", invalid="ignore")  # what float64 cannot hold becomes a gap
def _floats(data: Any, wanted: Sequence[str] | None, source: str) -> Floats:
    try:
        array = np.asarray(data)
    except ValueError:
        raise TocsinError(_ragged(data, source)) from None
    if array.shape == (0,) and wanted is not None:
        return np.empty((0, len(wanted)))
    if array.ndim != 2:
        raise TocsinError(_misshapen(data, array.shape, source))
    if array.dtype.kind in "cmMV":
        raise TocsinError(f"{source} holds {array.dtype} values. Signals are real numbers.")
    try:
        values = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        values = _cell_by_cell(np.asarray(data, dtype=object), source)
    return np.where(data.mask, np.nan, values) if hasattr(data, "recordmask") else values


def _cell_by_cell(cells: Any, source: str) -> Floats:
    values = np.empty(cells.shape)
    for (row, column), cell in np.ndenumerate(cells):
        try:
            values[row, column] = np.nan if cell is None else float(cell)
        except (TypeError, ValueError, OverflowError):
            raise TocsinError(
                f"{source} has {quoted(str(cell))} in row {row}, column {column}, which is not a "
                "number. Use NaN for a missing value, or a data frame for times and text."
            ) from None
    return values


def _ragged(rows: Any, source: str) -> str:
    widths = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for row, width in enumerate(widths):
        if width != widths[0]:
            return (
                f"Row {row} of {source} has {counted(width, 'value')}, but row 0 has {widths[0]}. "
                "Give every row one value a column, with NaN for a missing one."
            )
    return f"{source} has lists inside its cells. Give rows of single numbers."


def _misshapen(data: Any, shape: tuple[int, ...], source: str) -> str:
    if not shape:
        return (
            f"Cannot read an object of type {type(data).__name__}. "
            "Give a path, a data frame or a 2-D array of rows by columns."
        )
    if shape == (0,):
        return f"{source} is empty."
    mend = (
        "Use reshape(-1, 1) if it is one signal, or reshape(1, -1) if it is one row."
        if len(shape) == 1
        else "Reshape it to one row a moment and one column a signal."
    )
    return f"{source} is {len(shape)}-D, of shape {shape}, not rows by columns. {mend}"
