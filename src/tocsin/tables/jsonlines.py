"""JSON Lines, one object a row -> a grid."""

import json
from collections.abc import Iterator

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.tables import text as texts
from tocsin.tables.frames import flatten, polars_block
from tocsin.tables.grid import Block, Grid
from tocsin.tables.limits import check_width
from tocsin.tables.names import distinct
from tocsin.tables.text import Text
from tocsin.tables.wording import quoted


def jsonlines_grid(text: Text) -> Grid:
    """The table in a JSON Lines file. A key may first appear on any line, so all are looked at."""
    keys: dict[str, None] = {}
    for frame, _, _ in _frames(text):
        keys |= dict.fromkeys(frame.columns)
        check_width(len(keys), text.file.source)

    def blocks() -> Iterator[Block]:
        for frame, lines, done in _frames(text):
            present = set(frame.columns)
            absent = [pl.Series(k, [None] * len(frame)) for k in keys if k not in present]
            yield polars_block(frame.hstack(absent)[list(keys)], np.array(lines), done)

    return Grid(text.file.source, distinct(keys), True, blocks, "line", notes=text.notes)


def _frames(text: Text) -> Iterator[tuple[pl.DataFrame, list[int], float]]:
    first_line = 1
    for piece, done in text.pieces(texts.PIECE_LENGTH):
        lines = {n: line for n, line in enumerate(piece.split("\n"), first_line) if line.strip()}
        first_line += piece.count("\n")
        if not lines:
            continue
        try:
            frame = _parsed(piece)
        except pl.exceptions.PolarsError:
            # Python writes NaN, which is not JSON; and its reader can tell which line is broken.
            mended = (_strict(line, n, text.file.source) for n, line in lines.items())
            try:
                frame = _parsed("\n".join(mended))
            except pl.exceptions.PolarsError as error:
                raise TocsinError(
                    f"{text.file.source}: the objects from line {min(lines):,} on do not make a "
                    f"table ({str(error).splitlines()[0]}). Give each key one kind of value."
                ) from None
        yield frame, list(lines), done


def _parsed(piece: str) -> pl.DataFrame:
    return flatten(pl.read_ndjson(piece.encode(), infer_schema_length=None))


def _strict(line: str, number: int, source: str) -> str:
    try:
        record = json.loads(line, parse_constant=lambda _: None)
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise TocsinError(
            f"{source}, line {number:,}: {quoted(line)} is not a whole JSON object. "
            "JSON Lines has one object on each line."
        )
    return json.dumps(record)
