"""The way in: any source -> a table."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tocsin.tables.bare import narrow, read_array
from tocsin.tables.table import Reading, Table

_UNSAID = Reading()


def read(source: Any, reading: Reading = _UNSAID, *, wanted: Sequence[str] | None = None) -> Table:
    """The whole source as one table."""
    if isinstance(source, Table):
        return narrow(source, reading, wanted)
    is_path = isinstance(source, str | os.PathLike)
    if not is_path and not hasattr(source, "columns"):
        return read_array(source, reading, wanted, "the array")
    import polars as pl

    name = Path(source).name if is_path else "the data frame"
    if not is_path:
        frame = pl.DataFrame({str(c): np.asarray(source[c]) for c in source.columns})
    elif name.endswith(".npy"):
        return read_array(np.load(source), reading, wanted, name)
    elif name.endswith(".parquet"):
        frame = pl.read_parquet(source)
    else:
        with Path(source).open() as file:
            separator = max(",;\t", key=file.readline().count)
        frame = pl.read_csv(
            source, separator=separator, try_parse_dates=True, infer_schema_length=None
        )
    clocks = frame.select(pl.selectors.datetime())
    times = clocks.to_series().to_numpy().astype("datetime64[us]") if clocks.width else None
    frame = frame.select(pl.selectors.numeric()).cast(pl.Float64)
    return narrow(
        Table(frame.to_numpy(), tuple(frame.columns), True, times, False, name), reading, wanted
    )


def read_chunks(
    source: Any,
    reading: Reading = _UNSAID,
    *,
    wanted: Sequence[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Iterator[Table]:
    """The source as consecutive tables."""
    yield read(source, reading, wanted=wanted)
    if progress:
        progress(1.0)
