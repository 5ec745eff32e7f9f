"""CSV and its kin -> a grid."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import islice
from typing import cast

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.support.arrays import Integers
from tocsin.support.wording import counted, option, quoted
from tocsin.tables.cells.dates import ORDERS, parse_stamps
from tocsin.tables.cells.kinds import READINGS, Kind, kind_of
from tocsin.tables.formats import text as texts
from tocsin.tables.formats.layout import Layout, find_layout
from tocsin.tables.formats.records import SEPARATORS, Row, rows
from tocsin.tables.formats.text import Text
from tocsin.tables.grid import Block, Grid, no_numbers
from tocsin.tables.names import distinct, numbered
from tocsin.tables.size_limits import check_width
from tocsin.tables.table import Reading


def delimited_grid(text: Text, head: str, reading: Reading) -> Grid:
    """The table in a text file that starts with `head`."""
    source = text.file.source
    layout = find_layout(head, reading, source)
    check_width(layout.width, source)
    labels = _labels(layout, head, source)
    # pandas heads columns without names 0, 1, 2, ..., after a blank for its index.
    given = tuple(label for label in labels if label)
    named = given != numbered(len(given))

    def blocks() -> Iterator[Block]:
        line = layout.first_line
        # polars has a cost for each column of a block, which wide tables spread over more rows.
        length = max(texts.PIECE_LENGTH, texts.PIECE_LENGTH * layout.width // 5000)
        for piece, done in text.pieces(length, skip_lines=line - 1):
            block = regular_cells(piece, line, layout, done)
            block = _irregular(piece, line, layout, source, done) if block is None else block
            yield _without_settings(block, layout)
            line += piece.count("\n")
        if line == layout.first_line:
            yield _irregular("", line, layout, source, 1.0)

    names = distinct(labels) if given else numbered(layout.width)
    notes = (*text.notes, *_notes(layout, named=named))
    warning = (
        "The line taken for the header has numbers in it, and the lines above it were left out. "
        f"If that is wrong, give {option('header_line')}."
    )
    return Grid(
        source,
        names,
        named,
        blocks,
        place="line",
        printed=True,
        separator=layout.separator,
        notes=notes,
        warnings=(warning,) if layout.ambiguous else (),
        written=_title_date(head, layout, source) or text.file.modified(),
    )


def _without_settings(block: Block, layout: Layout) -> Block:
    """Instruments write their settings again before each further segment."""
    if not layout.settings:
        return block
    return block.filter(~block.text(0).is_in(layout.settings).fill_null(False).to_numpy())


def _title_date(head: str, layout: Layout, source: str) -> date | None:
    """The first date in the lines above the table that can be read in only one way."""
    lines = head.split("\n", layout.first_line)[: min(layout.first_line - 1, 100)]
    for row in rows((line.replace('"', "") for line in lines), layout.separator, source):
        for cell in row.cells[:50]:
            if re.search(r"(?:19|20)\d\d", cell) and kind_of(cell) == Kind.STAMP:
                times = (parse_stamps(pl.Series([cell]), order).times[0] for order in ORDERS)
                if len(days := {time.item().date() for time in times if not np.isnat(time)}) == 1:
                    return cast(date, days.pop())
    return None


def _labels(layout: Layout, head: str, source: str) -> list[str]:
    if layout.header is None:
        return []
    labels = layout.header.cells
    lines = head.split("\n", layout.first_line + 20)[layout.first_line - 1 : -1]
    data = [row for row in islice(rows(lines, layout.separator, source), 20) if row.filled]
    surplus = min((row.filled for row in data), default=0) - len(labels)
    if surplus == 1 and _has_unnamed_start(data):
        return ["", *labels]
    if surplus > 0:
        raise TocsinError(
            f"{source} has {counted(len(labels), 'name')} on line {layout.header.line}, but "
            f"{len(labels) + surplus} cells in the rows below. If numbers have decimal commas, "
            f"save the file with semicolons between cells. If that line is not the header, give "
            f"{option('header_line')}, 0 for none."
        )
    labels = [label if kind_of(label) != Kind.BLANK else "" for label in labels[: layout.width]]
    return labels + [""] * (layout.width - len(labels))


def _has_unnamed_start(data: list[Row]) -> bool:
    """Whether rows start with R's row numbers, or with a time that the separator cut in two."""
    if [row.cells[0] for row in data] == [str(n + 1) for n in range(len(data))]:
        return len(data) > 2
    return [kind_of(cell) for cell in data[0].cells[:2]] == [Kind.STAMP, Kind.TIME_OF_DAY]


def _notes(layout: Layout, *, named: bool) -> Iterator[str]:
    if layout.separator in SEPARATORS and layout.separator != ",":
        yield f"Cells are separated by {SEPARATORS[layout.separator]}s."
    if layout.header and not named:
        yield f"Line {layout.header.line} numbers the columns, and is not read as data."
    if layout.header is None:
        start = f" The data starts on line {layout.first_line}." if layout.first_line > 1 else ""
        yield f"There is no header, so columns go by their position, from 0.{start}"
    elif (layout.header.line, layout.first_line) != (1, layout.header.last_line + 1):
        yield (
            f"The names are on line {layout.header.line}, and the data starts on line "
            f"{layout.first_line}."
        )


def regular_cells(piece: str, first_line: int, layout: Layout, done: float) -> Block | None:
    """The cells, by polars, if every line is empty or one row of the usual width."""
    # Python finds one character ten times as fast as two, hence the first test of each pair.
    if '"' in piece and f'{layout.separator} "' in piece:
        return None
    if "#" in piece and (piece.startswith("# ") or "\n# " in piece):
        return None
    content = piece.encode()
    lengths = np.diff(np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n")), prepend=-1)
    places = first_line + np.arange(len(lengths))
    # In a table of one column an empty line is an empty row, which is counted as such later.
    if layout.separator == " " or (layout.width > 1 and (lengths == 1).any()):
        lines = pl.Series([piece[:-1]]).str.split("\n").explode()
        if layout.separator == " ":
            lines = lines.str.strip_chars().str.replace_all(r"\s\s+|\t", " ")
        filled = lines != ""
        piece, places = lines.filter(filled).str.join("\n").item(), places[filled.to_numpy()]
        if not (content := piece.encode()):
            return _irregular("", first_line, layout, "", done)
    if content.startswith((b"x\x01", b"x^", b"x\xda")):  # which polars would unpack, as zlib
        return None
    try:
        frame = pl.read_csv(
            content, has_header=False, separator=layout.separator, infer_schema=False
        )
    except pl.exceptions.PolarsError:
        return None
    if frame.shape != (len(places), layout.width):
        return None
    # polars pads a short row without a word, so separators are counted if it may have done so.
    separators = len(frame) * (frame.width - 1)
    if frame.to_series(-1).has_nulls() and piece.count(layout.separator) != separators:
        return None
    return _block(frame.get_columns(), places, done)


def _irregular(piece: str, first_line: int, layout: Layout, source: str, done: float) -> Block:
    """The cells, by Python's slower reader, which tells what is odd about which line."""
    records, lines, short = [], [], []
    width = layout.width
    for row in rows(piece.split("\n")[:-1], layout.separator, source, first_line):
        cells = row.cells
        if not cells or cells[0] == "#" or cells[0].startswith("# "):
            continue
        if row.last_line > row.line or cells[-1].endswith("\n"):
            _check_quotes(row, layout, source)
        if len(cells) > width and row.filled > width:
            if cells[0] in layout.settings:
                continue
            if any(kind_of(cell) in READINGS for cell in cells[:width]):
                raise _too_long(row, layout, source)
            cells = [" ".join(cells)]  # a remark that happens to hold the separator
        if len(cells) < layout.least:
            short.append(row.line)
        records.append(cells)
        lines.append(row.line)
    return replace(cells_of(records, lines, width), done=done, short=short)


def cells_of(records: list[list[str]], lines: list[int], width: int) -> Block:
    """Rows of text as a block, each cut or padded to the width."""
    rectangle = (cells[:width] + [""] * (width - len(cells)) for cells in records)
    columns = zip(*rectangle, strict=True) if records else [()] * width
    series = [pl.Series([cell or None for cell in column], dtype=pl.String) for column in columns]
    return _block(series, np.array(lines, np.int64), 1.0)


def _block(columns: list[pl.Series], places: Integers, done: float) -> Block:
    numbers = no_numbers(len(places), len(columns))
    return Block(numbers, dict(enumerate(columns)), places, done)


def _check_quotes(row: Row, layout: Layout, source: str) -> None:
    """An unclosed quote takes in the rows after it, which would otherwise be lost."""
    swallowed = (line for cell in row.cells for line in cell.split("\n")[1:])
    if any(
        line.count(layout.separator) >= max(layout.width - 2, 1) and re.search(r"\d", line)
        for line in swallowed
    ):
        raise TocsinError(
            f"{source}, line {row.line:,}: a quote opens and runs on into the rows below. "
            "Close it or remove it."
        )


def _too_long(row: Row, layout: Layout, source: str) -> TocsinError:
    return TocsinError(
        f"{source}, line {row.line:,}: the row has {row.filled} cells, but the table has "
        f"{counted(layout.width, 'column')}: {quoted(layout.separator.join(row.cells))}. "
        "Look for a separator inside a cell, or two rows run together."
    )
