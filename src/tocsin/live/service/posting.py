"""A post's rows -> their answer."""

import hashlib
from typing import Any

import orjson

from tocsin.formats.json_records import Record
from tocsin.live.limits import KEPT_KEYS, Refusal
from tocsin.live.runtime import Runtime
from tocsin.live.service.bodies import read_body
from tocsin.live.streams.watched import Taken
from tocsin.support.wording import quoted


class Posting:
    """Any thread may call it, but only one at a time for a given stream."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._store = runtime, runtime.store

    def post(self, name: str, body: bytearray, model: str | None, key: str | None) -> bytes:
        """Judge the rows in a body, and give the answer as JSON."""
        runtime = self._runtime
        digest = b"" if key is None else hashlib.sha256(body).digest()
        reader = runtime.reader(name, model)
        if key is not None and (known := self._known_answer(name, key, digest)):
            return known
        if name in runtime.congested:
            raise Refusal(503, "The stream is being fitted, and has enough rows waiting.")
        rows = read_body(reader, body)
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


def _steps(taken: Taken) -> list[Record]:
    figures: Any = [(None, None, 0.0, False)] * taken.rows
    if (result := taken.result) is not None:
        columns = (result.score, result.p_value, result.statistic, result.in_alarm)
        figures = zip(*(column.tolist() for column in columns), strict=True)
    return [
        {"row": row, "score": score, "p_value": p_value, "statistic": statistic, "in_alarm": alarm}
        for row, (score, p_value, statistic, alarm) in enumerate(figures, taken.first_row)
    ]
