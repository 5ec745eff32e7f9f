"""Any source -> a table, whole or in chunks."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np

from tocsin.errors import AbsentColumns, TocsinError
from tocsin.support.wording import listed, option, quoted
from tocsin.tables.names import has_columns, normalized
from tocsin.tables.ndarrays import read_array, select_columns
from tocsin.tables.table import Reading, Table, joined

_DEFAULT = Reading()


def read(source: Any, reading: Reading = _DEFAULT, *, wanted: Sequence[str] | None = None) -> Table:
    """The whole of a source as one table.

    Args:
        source: A path, "-" for standard input, an open file, a 2-D array or a list of rows, a
            pandas, polars or Arrow table, a dict of columns, or a `Table`.
        reading: What the user says about it.
        wanted: The columns of a fitted model. Exactly these are returned, in this order, by name
            if the source has names and else by position.

    >>> import io
    >>> table = read(io.StringIO("time;flow\\n31.01.2024 10:00;1,5\\n31.01.2024 10:01;Bad Data"))
    >>> table.columns, table.values.tolist(), str(table.times[0])
    (('flow',), [[1.5], [nan]], '2024-01-31T10:00:00.000000')
    """
    return joined(list(read_chunks(source, reading, wanted=wanted)))


def read_chunks(
    source: Any,
    reading: Reading = _DEFAULT,
    *,
    wanted: Sequence[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Iterator[Table]:
    """The same as `read`, as one or more consecutive tables, in bounded memory.

    Each note and warning is on one chunk only, with the totals on the last. `progress` is told
    the share of the source that has been read.
    """
    tables = _chunks(source, reading, wanted, progress or (lambda _: None))
    yield from _of_one_unit(source, reading.key, [*tables]) if reading.key else tables


def _chunks(
    source: Any, reading: Reading, wanted: Sequence[str] | None, report: Callable[[float], None]
) -> Iterator[Table]:
    """The tables of one unit after another."""
    # The imports are late because polars takes long to load, and arrays have no need of it.
    if isinstance(source, Table):
        # The options may be those that the table was read with, and so be spent already.
        ignore = tuple(name for name in reading.ignore if has_columns(source.columns, [name]))
        columns = () if reading.name_columns else reading.columns
        yield select_columns(source, replace(reading, ignore=ignore, columns=columns), wanted)
    elif is_server(source):
        from tocsin.tables.formats.prometheus import server_tables

        yield from server_tables(source, reading, wanted, report).values()
    elif reading.since or reading.until or (wanted is None and reading.query):
        name = next(name for name in ("since", "until", "query") if getattr(reading, name))
        raise TocsinError(f"{option(name)} is for a Prometheus server, such as http://HOST:9090.")
    elif is_file(source):
        from tocsin.tables.formats.registry import file_chunks

        yield from file_chunks(source, reading, wanted, report)
    elif _has_names(source):
        from tocsin.tables.formats.frames import frame_grid
        from tocsin.tables.rows.chunks import grid_chunks

        yield from grid_chunks(frame_grid(source), reading, wanted, report)
    else:
        yield read_array(source, reading, wanted, "the array")
    report(1.0)


def read_units(
    source: Any,
    reading: Reading,
    wanted: Sequence[str] | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> list[Table]:
    """A table for each unit that the key tells apart, or one alone if the source lacks the key."""
    units = groupby(_chunks(source, reading, wanted, progress), attrgetter("unit"))
    return [joined([*chunks]) for _, chunks in units]


def _of_one_unit(source: Any, key: str, chunks: list[Table]) -> list[Table]:
    names = [*dict.fromkeys(table.unit or "" for table in chunks)]
    if names[1:] and is_server(source):
        raise TocsinError(
            f"There are several streams, {listed(names, most=3)}, where one is needed. "
            f"Pick it in {option('query')}, or give {option('key', '')} to have all as columns."
        )
    if names[1:]:
        raise TocsinError(
            f"The key {quoted(key)} has several units, {listed(names, most=3)}, where one "
            "is needed. Give the rows of one. To judge them all, use detect_each or tocsin detect."
        )
    return chunks


def read_several(
    sources: Sequence[Any], reading: Reading, every_column: bool = False
) -> list[Table]:
    """One table for each recording, all read as the first was and with its columns.

    With `every_column`, they also get those that only later ones have.
    """
    tables: list[Table] = []
    for number, source in enumerate(sources):
        name = f"recording {number}"
        try:
            if is_server(source) or (reading.key and not isinstance(source, Table)):
                tables += read_units(source, reading, tables[0].columns if tables else None)
                if reading.key and tables[-1].unit is None and not is_server(source):
                    raise TocsinError(f"{tables[-1].source} lacks the key {quoted(reading.key)}.")
            else:
                table = _read_later(source, reading, tables[0]) if tables else read(source, reading)
                tables.append(table if is_file(source) else replace(table, source=name))
        except TocsinError as error:
            if not is_file(source) and (sources[1:] or not reading.key):
                error.args = (f"In {name}, {error}",)
            raise
        span = {"since": reading.since, "until": reading.until}
        reading = replace(reading, **{**tables[0].inferred, **span})
    every = tuple(dict.fromkeys(name for table in tables for name in table.columns))
    return [_with_columns(own, every if every_column else tables[0].columns) for own in tables]


def _read_later(source: Any, reading: Reading, first: Table) -> Table:
    """With those of the first recording's columns that it has, and any signals of its own."""
    wanted = [*first.columns]
    if not first.named or hasattr(source, "read") or (isinstance(source, str) and source == "-"):
        return read(source, reading, wanted=wanted)  # a stream cannot be looked at beforehand
    with suppress(TocsinError):
        if (start := next(read_chunks(source, reading))).named:
            known = {*map(normalized, wanted)}
            wanted += [name for name in start.columns if normalized(name) not in known]
    try:
        return read(source, reading, wanted=wanted)
    except AbsentColumns as absent:
        if 2 * len(absent.names) >= len(first.columns):  # it is of something else
            raise
        return read(source, reading, wanted=[n for n in wanted if n not in absent.names])


def _with_columns(table: Table, columns: tuple[str, ...]) -> Table:
    if table.columns == columns:
        return table
    places, doubts = {name: place for place, name in enumerate(table.columns)}, []
    if lacking := [name for name in columns if name not in places]:
        doubts.append(f"{table.source} lacks {listed(lacking)}, so that is missing in its rows.")
    if others := [name for name in table.columns if name not in columns]:
        doubts.append(
            f"Not watched, since the first recording lacks them: {listed(others)}. To take them "
            f"in, give {table.source} first."
        )
    values = np.column_stack([table.values, np.full(len(table.values), np.nan)])
    values = values.take([places.get(name, -1) for name in columns], axis=1)
    return replace(table, values=values, columns=columns, warnings=(*table.warnings, *doubts))


def is_server(source: Any) -> bool:
    return isinstance(source, str) and bool(re.match(r"https?://", source))


def is_file(source: Any) -> bool:
    """Whether it is a recording with a name of its own."""
    return isinstance(source, str | os.PathLike | Table) or hasattr(type(source), "read")


def _has_names(source: Any) -> bool:
    if isinstance(source, np.ndarray):
        return source.dtype.names is not None
    if isinstance(source, list | tuple):
        return bool(source) and isinstance(source[0], Mapping)
    is_table = hasattr(type(source), "columns") or hasattr(source, "__arrow_c_stream__")
    return is_table or isinstance(source, Mapping)
