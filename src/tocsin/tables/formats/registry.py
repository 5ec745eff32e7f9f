"""A file -> its tables, whatever the format."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property

import numpy as np

from tocsin.errors import TocsinError
from tocsin.tables.formats.delimited import delimited_grid
from tocsin.tables.formats.documents import document_grid, is_document
from tocsin.tables.formats.failures import refusing
from tocsin.tables.formats.files import File, scratch_path, unpacked
from tocsin.tables.formats.folders import gather
from tocsin.tables.formats.frames import stored_grid, table_grid
from tocsin.tables.formats.jsonlines import is_jsonlines, jsonlines_grid
from tocsin.tables.formats.line_protocol import is_line_protocol, points_grid
from tocsin.tables.formats.telegraf import as_long
from tocsin.tables.formats.text import Text, decoded
from tocsin.tables.formats.workbooks import write_sheet
from tocsin.tables.grid import Grid, block_rows
from tocsin.tables.ndarrays import read_array
from tocsin.tables.rows.chunks import grid_chunks
from tocsin.tables.rows.joining import join_grids
from tocsin.tables.rows.own_times import from_files
from tocsin.tables.size_limits import check_width
from tocsin.tables.table import Reading, Table

_STORED = ("Parquet", "Arrow")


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
        if not grids[1:]:
            grid = as_long(grids[0], wanted)
        else:
            grid = from_files(grids, name, reading) or as_long(join_grids(grids, name), wanted)
        yield from grid_chunks(
            replace(grid, notes=(*notes, *grid.notes)), reading, wanted, progress
        )


def file_grid(source: object, stack: ExitStack) -> Grid:
    """The cells of a file, before they are given any meaning."""
    name, files, _ = gather(source, stack)
    grids = [_grid(file, Reading(), None, stack) for file in files]
    return join_grids(grids, name) if grids[1:] else grids[0]


class _Opened:
    """A file, for the formats to look at."""

    def __init__(
        self, file: File, reading: Reading, wanted: Sequence[str] | None, stack: ExitStack
    ) -> None:
        self.form, self.reading, self.wanted, self.stack = file.form(), reading, wanted, stack
        self.file = file if self.form == "text" else unpacked(file, stack)

    @cached_property
    def text(self) -> Text:
        return decoded(self.file, self.reading.encoding)

    @cached_property
    def head(self) -> str:
        return self.text.head()


def _grid(file: File, reading: Reading, wanted: Sequence[str] | None, stack: ExitStack) -> Grid:
    opened = _Opened(file, reading, wanted, stack)
    return next(read for fits, read in _FORMATS if fits(opened))(opened)


def _array(it: _Opened) -> Grid:
    whole = _mapped(it.file)
    return table_grid(whole if whole.dtype.names else _by_position(whole, it.file), it.file.source)


def _sheet(it: _Opened) -> Grid:
    copy = File(scratch_path(it.stack), it.file.source)
    text = Text(copy, "utf-8", write_sheet(it.file, it.reading.sheet, copy.path))
    grid = delimited_grid(text, text.head(), replace(it.reading, separator=","))
    return replace(grid, place="row")


def _markup(it: _Opened) -> Grid:
    raise TocsinError(
        f"{it.file.source} is an XML or HTML document, not a table. Save it as CSV or xlsx."
    )


# How to tell each format, and how to make its grid. The first that fits is taken.
_FORMATS: tuple[tuple[Callable[[_Opened], object], Callable[[_Opened], Grid]], ...] = (
    (lambda it: it.form == "npy", _array),
    (lambda it: it.form in _STORED, lambda it: stored_grid(it.file.path, it.file.source, it.form)),
    (lambda it: it.form in ("workbook", "zip"), _sheet),
    (lambda it: is_document(it.text), lambda it: document_grid(it.text, it.wanted, it.stack)),
    (lambda it: re.match(r"(?i)\s*(?:<\?xml|<!doctype|<html)", it.head), _markup),
    (lambda it: is_jsonlines(it.head), lambda it: jsonlines_grid(it.text)),
    (lambda it: is_line_protocol(it.head), lambda it: points_grid(it.text, it.reading, it.stack)),
    (lambda it: True, lambda it: delimited_grid(it.text, it.head, it.reading)),
)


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
