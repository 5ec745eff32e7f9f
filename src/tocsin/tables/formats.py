"""A file -> its tables, whatever the format."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from tocsin.errors import TocsinError
from tocsin.tables.chunks import grid_chunks
from tocsin.tables.delimited import delimited_grid
from tocsin.tables.documents import document_grid, is_document
from tocsin.tables.failures import refusing
from tocsin.tables.files import File, scratch_path, unpacked
from tocsin.tables.folders import gather
from tocsin.tables.frames import stored_grid, table_grid
from tocsin.tables.grid import Grid, block_rows
from tocsin.tables.joining import join_grids
from tocsin.tables.jsonlines import jsonlines_grid
from tocsin.tables.line_protocol import is_line_protocol, line_protocol_grid
from tocsin.tables.ndarrays import read_array
from tocsin.tables.size_limits import check_width
from tocsin.tables.table import Reading, Table
from tocsin.tables.telegraf import as_long
from tocsin.tables.text import Text, decoded
from tocsin.tables.workbooks import write_sheet


def file_chunks(
    source: object,
    reading: Reading,
    wanted: Sequence[str] | None,
    progress: Callable[[float], None],
) -> Iterator[Table]:
    """The tables of a path, a pattern, several paths, "-" or an open stream."""
    with ExitStack() as stack:
        name, files, notes = gather(source, stack)
        if len(files) == 1 and files[0].form() == "npy":
            yield from _npy_chunks(unpacked(files[0], stack), reading, wanted, progress)
            return
        grids = [_grid(file, reading, wanted, stack) for file in files]
        grid = as_long(join_grids(grids, name) if grids[1:] else grids[0], wanted)
        yield from grid_chunks(
            replace(grid, notes=(*notes, *grid.notes)), reading, wanted, progress
        )


def file_grid(source: object, stack: ExitStack) -> Grid:
    """The cells of a file, before they are given any meaning."""
    name, files, _ = gather(source, stack)
    grids = [_grid(file, Reading(), None, stack) for file in files]
    return join_grids(grids, name) if grids[1:] else grids[0]


def _grid(file: File, reading: Reading, wanted: Sequence[str] | None, stack: ExitStack) -> Grid:
    if (form := file.form()) != "text":
        file = unpacked(file, stack)
    if form == "npy":
        whole = _mapped(file)
        return table_grid(whole if whole.dtype.names else _by_position(whole, file), file.source)
    if form in ("Parquet", "Arrow"):
        return stored_grid(file.path, file.source, form)
    if form in ("workbook", "zip"):
        copy = File(scratch_path(stack), file.source)
        text = Text(copy, "utf-8", write_sheet(file, reading.sheet, copy.path))
        return replace(
            delimited_grid(text, text.head(), replace(reading, separator=",")), place="row"
        )
    text = decoded(file, reading.encoding)
    if is_document(text):
        return document_grid(text, wanted, stack)
    head = text.head()
    if re.match(r"(?i)\s*(?:<\?xml|<!doctype|<html)", head):
        raise TocsinError(
            f"{file.source} is an XML or HTML document, not a table. Save it as CSV or xlsx."
        )
    lines = [line.strip() for line in head.split("\n", 20)[:20] if line.strip()]
    if 2 * sum(line.startswith("{") for line in lines) > len(lines):
        return jsonlines_grid(text)
    if is_line_protocol(head):
        return line_protocol_grid(text, reading.key, stack)
    return delimited_grid(text, head, reading)


def _npy_chunks(
    file: File, reading: Reading, wanted: Sequence[str] | None, progress: Callable[[float], None]
) -> Iterator[Table]:
    whole = _mapped(file)
    if whole.dtype.names:
        yield from grid_chunks(table_grid(whole, file.source), reading, wanted, progress)
    elif whole.ndim != 2 or not whole.size:
        yield read_array(whole, reading, wanted, file.source)
    else:
        height, rows = len(whole), block_rows(whole.shape[1])
        for start in range(0, height, rows):
            # Mapped anew each time, or the pages already read would count as memory in use.
            part = _mapped(file)[start : start + rows].copy()
            yield read_array(part, reading, wanted, file.source)
            progress(min((start + rows) / height, 1.0))


def _by_position(array: np.ndarray, file: File) -> dict[str, np.ndarray]:
    table = read_array(array, Reading(), None, file.source)
    return dict(zip(table.columns, table.values.T, strict=True))


def _mapped(file: File) -> np.ndarray:
    with refusing(
        lambda reason: f"{file.source} is cut off, or is not a plain array of numbers ({reason})."
    ):
        array = np.load(file.path, mmap_mode="r", allow_pickle=False)
        if not array.itemsize:  # the file's size would put no bound on their number
            raise ValueError("its values are empty")
    if array.offset + array.nbytes < file.path.stat().st_size:
        raise TocsinError(
            f"{file.source} goes on after its array of shape {array.shape}. If several arrays were "
            "saved into it, join them and save them as one."
        )
    check_width(array.shape[1] if array.ndim == 2 else 0, file.source)
    return np.asarray(array)
