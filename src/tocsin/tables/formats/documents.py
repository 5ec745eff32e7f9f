"""A JSON document, such as an array of objects or a saved reply of a service -> a grid."""

import io
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

from tocsin.errors import TocsinError
from tocsin.support.wording import counted, quoted
from tocsin.tables import size_limits
from tocsin.tables.formats.files import File, scratch_path
from tocsin.tables.formats.json_tables import SERIES, find_table
from tocsin.tables.formats.jsonlines import jsonlines_grid
from tocsin.tables.formats.series import Rates, counters_of, merged, series_grid, series_in
from tocsin.tables.formats.text import Text
from tocsin.tables.grid import Grid
from tocsin.tables.names import numbered

_START = 1_000_000  # characters that tell a document from JSON Lines
_SPACE = re.compile(r"[\s,]*")


def is_document(text: Text) -> bool:
    """Whether a text is JSON, but not JSON Lines with a record on each line."""
    start = _characters(text, _START).lstrip()
    if not start.startswith("{"):
        return bool(re.match(r"\[\s*(?:[\[{]|\]\s*$|-?[\d.]+\s*,)", start))
    line, ended, rest = start.partition("\n")
    if not ended and len(start) > _START / 2:
        return True
    with suppress(ValueError, RecursionError):
        record = json.loads(line)
        found = find_table(record)
        return _is_reply(record) or bool(
            found and (found.is_timed or not rest.strip()) and _wraps(record)
        )
    return not rest.startswith("{") and bool(re.match(r'\{\s*["}]', start))


def document_grid(text: Text, wanted: Sequence[str] | None, stack: ExitStack) -> Grid:
    """Its table goes by way of JSON Lines, so that the same rules read both."""
    source = text.file.source
    try:
        values = _values(text)
        if all(map(_is_reply, values)):
            series = merged(one for reply in values for one in series_in(reply, source))
            return series_grid(Rates(counters_of(wanted))(series), source)
        found = find_table(values if values[1:] else values[0])
        if not found or not found.records:
            raise TocsinError(
                f"{source} is JSON with no table in it. Tocsin looks for a list of objects or of "
                "rows, or for a list for each column."
            )
        lines = File(scratch_path(stack), source)
        with lines.path.open("w", encoding="utf-8") as copy:
            copy.writelines(f"{json.dumps(record)}\n" for record in _alike(found.records))
    except RecursionError:
        raise TocsinError(
            f"{source} has values nested over {size_limits.DEPTH} deep, which is the limit. "
            "Flatten the objects."
        ) from None
    grid = jsonlines_grid(Text(lines, "utf-8", text.notes), "record")
    where = f"Read {counted(len(found.records), 'record')} from {quoted('.'.join(found.path))}."
    return replace(
        grid,
        named=grid.names != numbered(len(grid.names)),
        keys=(SERIES,) if found.is_long else (),
        notes=(*grid.notes, where) if found.path else grid.notes,
    )


def _characters(text: Text, most: int) -> str:
    with text.file.open() as (stream, _), io.TextIOWrapper(stream, text.encoding, "replace") as it:
        return it.read(most).lstrip("\ufeff")


def _values(text: Text) -> list[Any]:
    """The values in the text: one, or more if replies were saved one after another."""
    source, most = text.file.source, size_limits.DOCUMENT_LENGTH
    if (
        text.file.path.stat().st_size > 4 * most
        or len(content := _characters(text, most + 1)) > most
    ):
        raise TocsinError(
            f"{source} is a JSON document of over {most:,} characters, which is the limit. Save "
            "it as JSON Lines, with one object on each line, or as CSV."
        )
    decoder = json.JSONDecoder(parse_constant=lambda _: None)
    values, place = [], len(content) - len(content.lstrip())
    try:
        while place < len(content):
            value, place = decoder.raw_decode(content, place)
            values.append(value)
            place = _SPACE.match(content, place).end()  # type: ignore[union-attr]
    except ValueError as error:
        where = f", line {error.lineno:,}" if isinstance(error, json.JSONDecodeError) else ""
        reason = getattr(error, "msg", "a number is too long")
        raise TocsinError(f"{source}{where}: the JSON is damaged or cut off ({reason}).") from None
    return values


def _alike(records: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """A historian puts an object, such as an error, in place of a value. It becomes a gap."""
    plain = {
        key for record in records for key, cell in record.items() if type(cell) in (int, float)
    }
    for record in records:
        yield {
            key: None if key in plain and isinstance(cell, dict | list) else cell
            for key, cell in record.items()
        }


def _is_reply(value: Any) -> bool:
    """Whether this is an answer of Prometheus, or its inner part."""
    if not isinstance(value, dict):
        return False
    data = value.get("data", value)
    return "errorType" in value or (isinstance(data, dict) and "resultType" in data)


def _wraps(record: dict[str, Any]) -> bool:
    """Whether an object has no time beside its table, as a row with a list in it would."""
    plain = find_table(
        [{k: cell for k, cell in record.items() if not isinstance(cell, list | dict)}]
    )
    inner = find_table(record)
    return not (plain and plain.is_timed) or bool(inner and inner.is_timed and inner.records[1:])
