"""A post's body -> rows, in bounded memory.

Parsed JSON takes up to forty times its bytes. So bodies take turns, and a large one is parsed a few
rows at a time.
"""

import re
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
from fastapi import Request

from tocsin.errors import TocsinError
from tocsin.live.limits import MOST_ROWS, Refusal
from tocsin.live.messages import Reader, is_batch, joined_rows
from tocsin.live.quick_json import parse_quickly
from tocsin.live.rows import Rows
from tocsin.support.arrays import Integers
from tocsin.support.heap import return_freed_memory
from tocsin.tables.formats.line_protocol import is_line_protocol, metrics_in

_SMALL = 500_000  # bytes that any thread may parse, beside a larger body
_WHOLE = 2_000_000  # bytes that are parsed in one piece, and so the most that a row may take
_BODIES = 10  # of --max-body, that may be in memory at once
_LEAST_ROOM = 100_000_000
_ALWAYS_TAKEN = 50_000  # bytes, so that large bodies cannot lock out the small
_JSON = re.compile(rb"(?:\xef\xbb\xbf)?\s*[\[{]")
_BATCH = re.compile(rb"(?:\xef\xbb\xbf)?\s*(\[)\s*[\[{]")
_NESTING = bytes((byte in b"[{") + 255 * (byte in b"]}") for byte in range(256))  # as int8

# Always the same thread, since malloc keeps what each has freed for that one alone.
_large = ThreadPoolExecutor(1)
_small = threading.Lock()


class Bodies:
    """Bounds the bytes of those requests that are being received, or wait their turn."""

    def __init__(self, largest: int) -> None:
        self.largest, self._room = largest, max(_BODIES * largest, _LEAST_ROOM)

    @contextmanager
    def room(self) -> Iterator[bytearray]:
        """For one body. Only the event loop may call this and `receive`."""
        body = bytearray()
        try:
            yield body
        finally:
            self._room += len(body)

    async def receive(self, request: Request, body: bytearray) -> None:
        self._check(int(request.headers.get("content-length", 0)))
        async for chunk in request.stream():  # a chunked body declares no length
            self._check(size := len(body) + len(chunk))
            if len(chunk) > self._room and size > _ALWAYS_TAKEN:
                raise Refusal(503, "Too many large requests are in hand. Try again later.")
            self._room -= len(chunk)
            body += chunk

    def _check(self, size: int) -> None:
        if size > self.largest:
            raise Refusal(
                413,
                f"The body is larger than the limit of {self.largest:,} bytes. "
                "Send smaller batches, or raise --max-body.",
            )


def read_body(reader: Reader, body: bytearray) -> Rows:
    if len(body) <= _SMALL:
        with _small:
            found = _read_or_refuse(reader, body)
    else:
        found = _large.submit(_read_or_refuse, reader, body).result()
    if isinstance(found, Rows):
        return found
    raise Refusal(*found)


def _read_or_refuse(reader: Reader, body: bytearray) -> Rows | tuple[int, str]:
    """An exception would keep all that was parsed alive, through its traceback."""
    try:
        if body.startswith(b"\x1f\x8b"):
            raise TocsinError(
                'The body is gzipped. In Telegraf, set content_encoding = "identity".'
            )
        if not _JSON.match(body) and is_line_protocol(text := body.decode(errors="replace")):
            _check_count(text.strip().count("\n") + 1)
            if len(body) > _WHOLE:
                raise Refusal(413, f"Line protocol may take {_WHOLE:,} bytes. Send it in parts.")
            return reader.read_metrics(metrics_in(text))
        return (_read if len(body) <= _WHOLE else _read_in_pieces)(reader, body)
    except TocsinError as error:
        return getattr(error, "status", 422), str(error)


def _read(reader: Reader, body: bytearray) -> Rows:
    content = parse_quickly(body)
    if content == []:
        raise TocsinError("The batch has no rows.")
    if not is_batch(content):
        return Rows.of([reader.read(content)])
    _check_count(len(content))
    return reader.read_many(content)


def _read_in_pieces(reader: Reader, body: bytearray) -> Rows:
    start = _BATCH.match(body)
    borders = np.r_[start.start(1), _commas(body), len(body)] if start else np.r_[0, len(body)]
    if (longest := np.diff(borders).max()) > _WHOLE:
        raise Refusal(413, f"A row takes {longest:,} bytes, but the limit is {_WHOLE:,}.")
    if longest > _SMALL:
        return_freed_memory()  # of the search for commas
    firsts = np.unique(borders[:-1] // _SMALL, return_index=True)[1].tolist()
    parts = []
    for first, stop in pairwise([*firsts, len(borders) - 1]):
        text = body[borders[first] + 1 : borders[stop]]
        content = parse_quickly(b"[" + text + b"]" * (stop < len(borders) - 1))
        if len(content) != stop - first:
            raise TocsinError("The batch has a comma too many.")
        parts.append(reader.read_many(content, first))
        del content
    return joined_rows(parts)


def _commas(body: bytearray) -> Integers:
    """The places of those between the rows of a batch."""
    unescaped = body.replace(b"\\\\", b"  ").replace(b'\\"', b"  ")
    letters = np.frombuffer(unescaped, np.uint8)
    is_bare = ~np.logical_xor.accumulate(letters == ord('"'))
    steps = np.frombuffer(unescaped.translate(_NESTING), np.int8) * is_bare
    is_bare &= np.cumsum(steps, dtype=np.int8) == 1
    is_bare &= letters == ord(",")
    _check_count(int(np.count_nonzero(is_bare)) + 1)
    return np.flatnonzero(is_bare)


def _check_count(rows: int) -> None:
    if rows > MOST_ROWS:
        raise Refusal(
            413, f"The batch has {rows:,} rows, but the limit is {MOST_ROWS:,}. Send it in parts."
        )
