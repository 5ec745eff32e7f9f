"""The incidents in the store, each with what people did about it. They take no memory."""

import json
import time
from collections.abc import Sequence
from typing import Any

from tocsin.formats.json_records import Record
from tocsin.live.limits import KEPT_ACTIONS, KEPT_INCIDENTS
from tocsin.live.status import spelled
from tocsin.live.store import Store

_NOT_OF_THE_INCIDENT = ("event", "id", "stream")


class History:
    def __init__(self, store: Store) -> None:
        self._store = store

    def incidents(
        self, limit: int, offset: int = 0, stream: str | None = None, is_open: bool | None = None
    ) -> list[Record]:
        """The newest first."""
        where, values = _where(stream=stream, is_open=is_open)
        return self._select(
            f"{where} ORDER BY number DESC LIMIT ? OFFSET ?", *values, limit, offset
        )

    def incident(self, stream: str, opened: int) -> Record | None:
        return next(iter(self._select("WHERE stream = ? AND opened = ?", stream, opened)), None)

    def open_incident(self, stream: str) -> Record | None:
        """With the fields of an incident alone."""
        query = "SELECT record FROM incidents WHERE stream = ? AND +is_open"  # + spares its index
        return next((self._json(text) for (text,) in self._store.execute(query, stream)), None)

    def count(self, stream: str | None = None, is_open: bool | None = None) -> int:
        where, values = _where(stream=stream, is_open=is_open)
        return int(self._store.execute(f"SELECT count(*) FROM incidents {where}", *values)[0][0])

    def save(self, stream: str, incidents: list[Record]) -> None:
        """Add those that are new, and bring the others up to date."""
        for incident in incidents[-KEPT_INCIDENTS:]:
            own = {name: v for name, v in incident.items() if name not in _NOT_OF_THE_INCIDENT}
            self._store.execute(
                "INSERT INTO incidents (stream, opened, is_open, received, record) "
                "VALUES (?1, ?2, ?3, ?4, ?5) "
                "ON CONFLICT (stream, opened) DO UPDATE SET is_open = ?3, record = ?5",
                *(stream, own["opened"], own["closed"] is None, time.time(), json.dumps(own)),
            )
        self._store.trim("incidents", stream, KEPT_INCIDENTS)

    def oldest(self, stream: str) -> int:
        """The row at which the oldest incident that is kept opened."""
        query = "SELECT min(opened) FROM incidents WHERE stream = ?"
        return int(self._store.execute(query, stream)[0][0] or 0)

    def add_action(self, stream: str, opened: int, action: Record) -> None:
        if incident := self.incident(stream, opened):
            actions = json.dumps([*incident["history"], action][-KEPT_ACTIONS:])
            query = "UPDATE incidents SET history = ? WHERE stream = ? AND opened = ?"
            self._store.execute(query, actions, stream, opened)

    def _select(self, rest: str, *values: object) -> list[Record]:
        query = f"SELECT stream, received, record, history FROM incidents {rest}"
        return [
            {"stream": name, "received_time": spelled(received)}
            | self._json(record)
            | {"history": self._json(history or "[]")}
            for name, received, record, history in self._store.execute(query, *values)
        ]

    def _json(self, text: Any) -> Any:
        try:
            return json.loads(text)
        except (ValueError, TypeError):
            raise self._store.damaged() from None


def action(
    name: str, note: str = "", until: float | None = None, warnings: Sequence[str] = ()
) -> Record:
    """An entry in an incident's history."""
    later = spelled(until) if until else None
    entry = {"action": name, "time": spelled(time.time()), "note": note, "until": later}
    return entry | {"warnings": [*warnings]}


def _where(**wanted: object) -> tuple[str, list[object]]:
    given = {column: value for column, value in wanted.items() if value is not None}
    tests = " AND ".join(f"{column} = ?" for column in given)
    return tests and f"WHERE {tests}", [*given.values()]
