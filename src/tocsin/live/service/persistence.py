"""The service's tables in the store. docs/state-format.md describes them.

Incidents and answers live only here, so they take no memory, with or without --state.
"""

import sqlite3
from typing import Any, NamedTuple

import numpy as np
import orjson

from tocsin.formats.json_records import Record, incident_record
from tocsin.incidents import Incident
from tocsin.live.service.limits import KEPT_INCIDENTS, KEPT_KEYS
from tocsin.live.service.summaries import Summary, spelled
from tocsin.live.store import Store


class Answer(NamedTuple):
    digest: bytes  # of the body that got it
    text: bytes


class Ledger:
    def __init__(self, store: Store) -> None:
        self._store = store

    def count(self) -> int:
        return int(self._select("count(*) FROM streams")[0][0])

    def summaries(self) -> list[tuple[Summary, str]]:
        """Each with its model's identity, and without its outages, which are in its state."""
        found = []
        for name, model, identity, *row in self._select("* FROM streams"):
            rows, incidents, received, threshold = row[:4]
            try:
                recent = np.frombuffer(row[4], "<f8"), np.frombuffer(row[5], bool)
            except (ValueError, TypeError):
                raise self._store.damaged() from None
            summary = Summary(name, model, rows, incidents, received, threshold, *recent)
            found.append((summary, identity))
        return found

    def set_summary(self, summary: Summary, identity: str) -> None:
        figures = summary.rows, summary.incidents, summary.received, summary.threshold
        recent = summary.statistics.astype("<f8").tobytes(), summary.alarms.tobytes()
        with self._store.transaction() as db:
            db.execute(
                "INSERT INTO streams VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9) "
                "ON CONFLICT (stream) DO UPDATE SET model = ?2, rows = ?4, incidents = ?5, "
                "received = ?6, threshold = ?7, statistics = ?8, alarms = ?9",
                [summary.name, summary.model, identity, *figures, *recent],
            )

    def state(self, stream: str) -> bytes:
        pieces = self._select("bytes FROM states WHERE stream = ? ORDER BY piece", stream)
        return b"".join(piece for (piece,) in pieces)

    def incidents(
        self, limit: int, offset: int = 0, stream: str | None = None, is_open: bool | None = None
    ) -> list[Record]:
        """The newest first."""
        where, values = _where(stream=stream, is_open=is_open)
        query = f"stream, received, record FROM incidents {where} ORDER BY number DESC"
        found = self._select(f"{query} LIMIT ? OFFSET ?", *values, limit, offset)
        return [
            {"stream": name, "received_time": spelled(received)} | orjson.loads(record)
            for name, received, record in found
        ]

    def count_incidents(self, stream: str | None = None, is_open: bool | None = None) -> int:
        where, values = _where(stream=stream, is_open=is_open)
        return int(self._select(f"count(*) FROM incidents {where}", *values)[0][0])

    def set_incidents(self, stream: str, incidents: list[Incident], received: float) -> None:
        """Add those that are new, and bring the others up to date."""
        if not incidents:
            return
        with self._store.transaction() as db:
            for incident in incidents[-KEPT_INCIDENTS:]:
                record = orjson.dumps(incident_record(incident))
                db.execute(
                    "INSERT INTO incidents VALUES (NULL, ?1, ?2, ?3, ?4, ?5) "
                    "ON CONFLICT (stream, opened) DO UPDATE SET is_open = ?3, record = ?5",
                    [stream, incident.opened, incident.closed is None, received, record],
                )
            _trim(db, "incidents", stream, KEPT_INCIDENTS)

    def answer(self, stream: str, key: str) -> Answer | None:
        found = self._select(
            "digest, answer FROM answers WHERE stream = ? AND key = ?", stream, key
        )
        return Answer(*found[0]) if found else None

    def set_answer(self, stream: str, key: str, answer: Answer) -> None:
        with self._store.transaction() as db:
            db.execute("INSERT INTO answers VALUES (NULL, ?, ?, ?, ?)", [stream, key, *answer])
            _trim(db, "answers", stream, KEPT_KEYS)

    def forget(self, stream: str) -> None:
        with self._store.transaction() as db:
            self._store.set_state(stream, b"")
            for table in ("streams", "incidents", "answers"):
                db.execute(f"DELETE FROM {table} WHERE stream = ?", [stream])

    def _select(self, query: str, *values: object) -> list[Any]:
        with self._store.transaction() as db:
            return db.execute(f"SELECT {query}", values).fetchall()


def _where(**wanted: object) -> tuple[str, list[object]]:
    given = {column: value for column, value in wanted.items() if value is not None}
    tests = " AND ".join(f"{column} = ?" for column in given)
    return tests and f"WHERE {tests}", [*given.values()]


def _trim(db: sqlite3.Connection, table: str, stream: str, kept: int) -> None:
    db.execute(
        f"DELETE FROM {table} WHERE number IN "
        f"(SELECT number FROM {table} WHERE stream = ? ORDER BY number DESC LIMIT -1 OFFSET ?)",
        [stream, kept],
    )
