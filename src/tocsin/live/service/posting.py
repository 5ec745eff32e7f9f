"""A post's body -> rows -> their answer."""

import hashlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import orjson
from fastapi import Request

from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record
from tocsin.live.limits import KEPT_KEYS, MOST_ROWS, Refusal
from tocsin.live.messages import Reader, is_batch
from tocsin.live.quick_json import parse_quickly
from tocsin.live.rows import Rows
from tocsin.live.runtime import Runtime
from tocsin.live.watched import Taken
from tocsin.support.wording import quoted

# Parsed JSON takes up to forty times its bytes, most of all as many empty arrays and objects.
_SMALL = 200_000  # bytes; larger bodies are parsed one at a time
_BYTES_A_CONTAINER = 25  # of --max-body
_LEAST_CONTAINERS = 20 * MOST_ROWS
_BODIES = 10  # of --max-body, that may be in memory at once
_LEAST_ROOM = 100_000_000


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
            if len(chunk) > self._room and size > _SMALL // 4:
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


class Posting:
    """Any thread may call it, but only one at a time for a given stream."""

    def __init__(self, runtime: Runtime, largest: int) -> None:
        self._runtime, self._store = runtime, runtime.store
        self._most_containers = max(largest // _BYTES_A_CONTAINER, _LEAST_CONTAINERS)
        # Always the same thread, since malloc keeps what each has freed for that one alone.
        self._large = ThreadPoolExecutor(1)

    def post(self, name: str, body: bytearray, model: str | None, key: str | None) -> bytes:
        """Judge the rows in a body, and give the answer as JSON."""
        runtime = self._runtime
        digest = b"" if key is None else hashlib.sha256(body).digest()
        reader = runtime.reader(name, model)
        if key is not None and (known := self._known_answer(name, key, digest)):
            return known
        if name in runtime.congested:
            raise Refusal(503, "The stream is being fitted, and has enough rows waiting.")
        rows = self._rows(reader, body)
        with runtime.changing([stream := runtime.stream(name, model)]) as change:
            taken = stream.take(rows, runtime.recent_rows(len(rows.columns)))
            answer = orjson.dumps(  # NaN becomes null
                {
                    "stream": name,
                    "steps": _steps(taken),
                    "events": stream.status.unanswered,
                    "late": len(rows) - taken.rows,
                }
            )
            if stream.status.unanswered:
                stream.set(unanswered=())
            if key is not None:
                change.writes.append(lambda: self._keep_answer(name, key, digest, answer))
        return answer

    def _rows(self, reader: Reader, body: bytearray) -> Rows:
        if len(body) <= _SMALL:
            return _read(reader, body)
        if body.count(b"[") + body.count(b"{") > self._most_containers:
            raise Refusal(
                413,
                f"The body has more than {self._most_containers:,} arrays and objects, but a batch "
                f"has at most {MOST_ROWS:,} rows. Send it in parts.",
            )
        found = self._large.submit(_read_or_refuse, reader, body).result()
        if isinstance(found, Rows):
            return found
        raise Refusal(*found)

    def _known_answer(self, stream: str, key: str, digest: bytes) -> bytes | None:
        query = "SELECT digest, answer FROM answers WHERE stream = ? AND key = ?"
        for known, answer in self._store.execute(query, stream, key):
            if known != digest:
                raise Refusal(
                    409,
                    f"The Idempotency-Key {quoted(key)} came with another body before. "
                    "Give each batch a key of its own.",
                )
            return bytes(answer)
        return None

    def _keep_answer(self, stream: str, key: str, digest: bytes, answer: bytes) -> None:
        query = "INSERT INTO answers VALUES (NULL, ?, ?, ?, ?)"
        self._store.execute(query, stream, key, digest, answer)
        self._store.trim("answers", stream, KEPT_KEYS)


def _read(reader: Reader, body: bytearray) -> Rows:
    content = parse_quickly(body)
    if content == []:
        raise TocsinError("The batch has no rows.")
    if not is_batch(content):
        return Rows.of([reader.read(content)])
    if len(content) > MOST_ROWS:
        raise Refusal(
            413,
            f"The batch has {len(content):,} rows, but the limit is {MOST_ROWS:,}. "
            "Send it in parts.",
        )
    return reader.read_many(content)


def _read_or_refuse(reader: Reader, body: bytearray) -> Rows | tuple[int, str]:
    """An exception would keep all that was parsed alive, through its traceback."""
    try:
        return _read(reader, body)
    except TocsinError as error:
        return getattr(error, "status", 422), str(error)


def _steps(taken: Taken) -> list[Record]:
    figures: Any = [(None, None, 0.0, False)] * taken.rows
    if (result := taken.result) is not None:
        columns = (result.score, result.p_value, result.statistic, result.in_alarm)
        figures = zip(*(column.tolist() for column in columns), strict=True)
    return [
        {"row": row, "score": score, "p_value": p_value, "statistic": statistic, "in_alarm": alarm}
        for row, (score, p_value, statistic, alarm) in enumerate(figures, taken.first_row)
    ]
