"""InfluxDB's line protocol, which Telegraf sends: `pump,site=north flow=8.3,starts=2i TIME`."""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from tocsin.errors import TocsinError
from tocsin.support.wording import quoted
from tocsin.tables.formats.files import File, scratch_path
from tocsin.tables.formats.jsonlines import jsonlines_grid
from tocsin.tables.formats.text import PIECE_LENGTH, Text
from tocsin.tables.grid import Grid
from tocsin.tables.table import Reading

_NAME = r"(?:[^\\,= ]|\\.)++"
_VALUE = (
    r'"(?:[^"\\]|\\.)*+"|[-+]?+(?:\d++[iu]|(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?+\d++)?+)'
    r"|(?i:true|false|t|f)"
)
_TAG, _FIELD = re.compile(rf",({_NAME})=({_NAME})"), re.compile(rf"({_NAME})=({_VALUE})")
_LINE = re.compile(
    rf"((?:[^\\, ]|\\.)++)((?:,{_NAME}={_NAME})*+) ++"
    rf"({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: ++(-?\d{{1,19}}))?+"
)
_ESCAPE, _ESCAPE_IN_TEXT = re.compile(r"\\([,= ])"), re.compile(r'\\(["\\])')

Metric = dict[str, Any]  # as in Telegraf's JSON


def is_line_protocol(start: str) -> bool:
    """Whether most of the first lines are."""
    lines = [line for _, line in _lines("\n".join(start.split("\n", 20)[:20]))]
    return 2 * sum(bool(_LINE.fullmatch(line)) for line in lines) > len(lines)


def metrics_in(text: str) -> list[Metric]:
    r"""
    >>> metrics_in(r'pump,site=far\ north flow=8.3,starts=2i,on=t 1744617600000000000')[0]["fields"]
    {'flow': 8.3, 'starts': 2, 'on': True}
    """
    return [_metric(line, "") for _, line in _lines(text)]


def points_grid(text: Text, reading: Reading, stack: ExitStack) -> Grid:
    """One series is a table of its fields. Several are read as Telegraf's JSON is."""
    key, series = reading.key, set[tuple[Any, ...]]()
    for _, metric in _numbered(text):
        series.add(
            (metric["name"], *sorted(own for own in metric["tags"].items() if own[0] != key))
        )
        if len(series) > 1:
            break
    copy, written = File(scratch_path(stack), text.file.source), 0
    with copy.path.open("w", encoding="utf-8") as file:
        for number, metric in _numbered(text):
            unit = {key: metric["tags"].pop(key)} if key in metric["tags"] else {}
            flat = {"timestamp": metric["timestamp"]} | metric["fields"]
            row = unit | (metric if len(series) > 1 else flat)
            file.write("\n" * (number - written - 1) + json.dumps(row) + "\n")  # lines keep numbers
            written = number
    return jsonlines_grid(Text(copy, "utf-8", text.notes))


def _numbered(text: Text) -> Iterator[tuple[int, Metric]]:
    first = 1
    for piece, _ in text.pieces(PIECE_LENGTH):
        for number, line in _lines(piece, first):
            yield number, _metric(line, f"{text.file.source}, line {number:,}: ")
        first += piece.count("\n")


def _lines(text: str, first: int = 1) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(map(str.strip, text.split("\n")), first):
        if line and not line.startswith(("#", "CREATE DATABASE ")):  # as in an export
            yield number, line


def _metric(line: str, where: str) -> Metric:
    if not (found := _LINE.fullmatch(line)):
        raise TocsinError(f"{where}{quoted(line)} is not a whole line of the line protocol.")
    name, tags, fields, stamp = found.groups()
    return {
        "name": _plain(name),
        "tags": {_plain(tag): _plain(text) for tag, text in _TAG.findall(tags)},
        "fields": {_plain(field): _value(text) for field, text in _FIELD.findall(fields)},
        "timestamp": stamp and int(stamp),
    }


def _plain(name: str) -> str:
    return _ESCAPE.sub(r"\1", name) if "\\" in name else name


def _value(text: str) -> str | bool | float:
    if text[0] == '"':
        return _ESCAPE_IN_TEXT.sub(r"\1", text[1:-1])
    if text[0].isalpha():
        return text[0] in "tT"
    number = float(text.rstrip("iu"))
    return int(number) if text[-1] in "iu" and abs(number) < 2**53 else number
