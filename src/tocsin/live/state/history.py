"""The incidents in the store, each with what people did about it. They take no memory."""

import json
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from tocsin.formats.json_records import Record
from tocsin.live.limits import KEPT_ACTIONS, KEPT_INCIDENTS
from tocsin.live.state.migrations import seconds_of
from tocsin.live.state.status import spelled
from tocsin.live.state.store import Store

_NOT_OF_THE_INCIDENT = ("event", "id", "stream")


class Wanted(NamedTuple):
    """Which incidents to list. The times are those of their openings, as `seconds_of` has them."""

    stream: str | None = None
    is_open: bool | None = None
    since: float | None = None
    until: float | None = None
    by_severity: bool = False

    def where(self) -> tuple[str, list[object]]:
        tests = zip(("stream = ?", "is_open = ?", "time >= ?", "time < ?"), self, strict=False)
        given = {test: value for test, value in tests if value is not None}
        return f"WHERE {' AND '.join(given)}" * bool(given), [*given.values()]


_ALL = Wanted()


class History:
    def __init__(self, store: Store) -> None:
        self._store = store

    def incidents(self, limit: int, offset: int = 0, wanted: Wanted | str = _ALL) -> list[Record]:
        """The newest first, or the worst. A name stands for all of that stream."""
        wanted = Wanted(wanted) if isinstance(wanted, str) else wanted
        (where, values), order = wanted.where(), "severity DESC, " * wanted.by_severity
        rest = f"{where} ORDER BY {order}number DESC LIMIT ? OFFSET ?"
        return self._select(rest, *values, limit, offset)

    def incident(self, stream: str, opened: int) -> Record | None:
        return next(iter(self._select("WHERE stream = ? AND opened = ?", stream, opened)), None)

    def open_incident(self, stream: str) -> Record | None:
        """With the fields of an incident alone."""
        query = "SELECT record FROM incidents WHERE stream = ? AND +is_open"  # + spares its index
        return next((self._json(text) for (text,) in self._store.execute(query, stream)), None)

    def count(self, wanted: Wanted) -> int:
        where, values = wanted.where()
        return int(self._store.execute(f"SELECT count(*) FROM incidents {where}", *values)[0][0])

    def repeats(self, stream: str, incident: Record) -> int:
        """How many of its kind the stream has had, with this one, as far as they are kept."""
        if (like := incident.get("like")) is None:
            return 1
        query = "SELECT count(*) FROM incidents WHERE stream = ? AND first_like = ? AND opened < ?"
        return 2 + int(self._store.execute(query, stream, like, incident["opened"])[0][0])

    def save(self, stream: str, incidents: list[Record]) -> None:
        """Add those that are new, and bring the others up to date."""
        for incident in incidents[-KEPT_INCIDENTS:]:
            own = {name: v for name, v in incident.items() if name not in _NOT_OF_THE_INCIDENT}
            now, opened = time.time(), own["opened_time"]
            self._store.execute(
                "INSERT INTO incidents (stream, opened, is_open, received, record, time, severity, "
                "first_like) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8) ON CONFLICT (stream, opened) "
                "DO UPDATE SET is_open = ?3, record = ?5, severity = ?7, first_like = ?8",
                *(stream, own["opened"], own["closed"] is None, now, json.dumps(own)),
                *(seconds_of(opened) if opened else now, own.get("severity"), own.get("like")),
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

    def set_name(self, stream: str, opened: int, name: str | None) -> None:
        query = "SELECT record FROM incidents WHERE stream = ? AND opened = ?"
        for (text,) in self._store.execute(query, stream, opened):
            self.save(stream, [self._json(text) | {"name": name}])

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
    name: str,
    note: str = "",
    until: float | None = None,
    warnings: Sequence[str] = (),
    lesson: str | None = None,
) -> Record:
    """An entry in an incident's history."""
    later = spelled(until) if until else None
    entry = {"action": name, "time": spelled(time.time()), "note": note, "until": later}
    return entry | {"warnings": [*warnings], "lesson": lesson}
