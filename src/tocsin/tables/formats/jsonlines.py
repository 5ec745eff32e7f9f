"""JSON Lines, one object a row -> a grid."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import accumulate, islice
from typing import TypeVar

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.support.wording import counted, quoted
from tocsin.tables import size_limits
from tocsin.tables.formats import text as texts
from tocsin.tables.formats.failures import refusing
from tocsin.tables.formats.frames import flatten, polars_block
from tocsin.tables.formats.text import Text
from tocsin.tables.grid import Block, Grid, block_rows
from tocsin.tables.names import distinct

_Lines = dict[int, str]  # those that are not blank, by their number
_Parsed = TypeVar("_Parsed")


def is_jsonlines(head: str) -> bool:
    lines = [line.strip() for line in head.split("\n", 20)[:20] if line.strip()]
    return 2 * sum(line.startswith("{") for line in lines) > len(lines)


def jsonlines_grid(text: Text, place: str = "line") -> Grid:
    """The table in a JSON Lines file. A key may first appear on any line, so all are looked at."""
    source = text.file.source
    keys: dict[str, None] = {}
    rows = characters = 0
    for lines, _ in _pieces(text, texts.PIECE_LENGTH):
        _check_depth(lines, f"{source}, {place}")
        # The time that polars takes grows with the square of the lines that differ in their keys.
        numbered = iter(lines.items())
        while few := dict(islice(numbered, 1000)):
            keys |= dict.fromkeys(_parsed(_keys, few, source))
            rows, characters = rows + len(few), characters + sum(map(len, few.values()))
            _check_size(rows, len(keys), characters, source)
    # Every row gets a cell for every key, so lines with few of the keys come fewer at a time.
    length = min(texts.PIECE_LENGTH, 4 * block_rows(len(keys)) * characters // rows)

    def blocks() -> Iterator[Block]:
        for lines, done in _pieces(text, length):
            frame = _parsed(_frame, lines, source)
            present = set(frame.columns)
            absent = [pl.Series(k, [None] * len(lines)) for k in keys if k not in present]
            whole = pl.DataFrame([*frame.get_columns(), *absent])[list(keys)]
            yield polars_block(whole, np.array(list(lines)), done)

    return Grid(source, distinct(keys), True, blocks, place, notes=text.notes)


def _pieces(text: Text, length: int) -> Iterator[tuple[_Lines, float]]:
    first_line = 1
    for piece, done in text.pieces(length):
        lines = {n: line for n, line in enumerate(piece.split("\n"), first_line) if line.strip()}
        first_line += piece.count("\n")
        if lines:
            yield lines, done


def _keys(content: bytes) -> list[str]:
    schema = pl.scan_ndjson(content, infer_schema_length=None).collect_schema()
    return flatten(schema.to_frame()).columns


def _frame(content: bytes) -> pl.DataFrame:
    return flatten(pl.read_ndjson(content, infer_schema_length=None))


def _parsed(parse: Callable[[bytes], _Parsed], lines: _Lines, source: str) -> _Parsed:
    with refusing(
        lambda reason: (
            f"{source}: the objects from line {min(lines):,} on do not make a table ({reason}). "
            "Give each key one kind of value."
        )
    ):
        with suppress(pl.exceptions.PolarsError):
            return parse("\n".join(lines.values()).encode())
        # Python writes NaN, which is not JSON; and its reader can tell which line is broken.
        return parse("\n".join(_strict(line, n, source) for n, line in lines.items()).encode())


def _strict(line: str, number: int, source: str) -> str:
    try:
        record = json.loads(line, parse_constant=lambda _: None)
    except ValueError:
        record = None
    if not isinstance(record, dict):
        raise TocsinError(
            f"{source}, line {number:,}: {quoted(line)} is not a whole JSON object. "
            "JSON Lines has one object on each line."
        )
    return json.dumps(record)


def _check_depth(lines: _Lines, where: str) -> None:
    """The time that polars takes grows steeply with the depth."""
    for number, line in lines.items():
        if line.count("{") + line.count("[") > size_limits.DEPTH:
            marks = re.findall(r'"(?:[^"\\]|\\.)*+"?|([][{}])', line)
            steps = (1 if mark in "[{" else -1 for mark in marks if mark)
            if max(accumulate(steps, initial=0)) > size_limits.DEPTH:
                raise TocsinError(
                    f"{where} {number:,}: values are nested over {size_limits.DEPTH} deep, "
                    "which is the limit. Flatten the objects."
                )


def _check_size(rows: int, keys: int, characters: int, source: str) -> None:
    size_limits.check_width(keys, source)
    if rows * keys > max(size_limits.PIVOT_CELLS, size_limits.UNPACKED_RATIO * characters):
        raise TocsinError(
            f"{source} has {counted(keys, 'key')} in {counted(rows, 'line')}, and nearly all the "
            "cells would be empty. Give each signal one key, the same on every line."
        )
