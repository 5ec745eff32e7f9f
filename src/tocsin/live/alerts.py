"""What people are told. An alert lasts from the event that raises it to the one that clears it.

Those that last are in the store, so that each is raised and cleared once, also across restarts, and
so that a muted stream's can be sent when the mute ends.
"""

import json
import time
from typing import TYPE_CHECKING

from tocsin.formats.json_records import Record
from tocsin.live import wording
from tocsin.live.sinks.outbox import Outbox
from tocsin.live.sinks.sink import Notice
from tocsin.live.status import Chain, Status
from tocsin.live.store import Store
from tocsin.live.wording import Text

if TYPE_CHECKING:
    from tocsin.live.watched import Watched

_PROCESS = ""  # in place of a stream's name


class Alerts:
    """An alert is known by its stream, its name, and details such as a column."""

    def __init__(self, store: Store, outbox: Outbox, has_page: bool) -> None:
        self._store, self._outbox, self._has_page = store, outbox, has_page
        self._troubles: dict[str, bool] = {}  # as last set

    def follow(self, event: Record, status: Status, chain: Chain | None = None) -> None:
        """Inside the transaction that commits the event."""
        stream, muted = status.name, status.is_muted
        match event["event"]:
            case "opened":
                chain = chain or Chain(event["opened"], event["opened_time"])
                detail = {"opened": str(event["opened"]), "chain": str(chain.opened)}
                text = wording.opened(stream, event, chain, self._has_page)
                self._raise(stream, "Incident", detail, text, muted)
                if chain.length > 1:
                    self._supersede(stream, detail, muted)
            case "closed" if not event.get("superseded"):  # or else the next one takes over
                self._clear(stream, "Incident", None, wording.closed(stream, event, chain), muted)
            case "calm":
                self._clear(stream, "Incident", None, wording.closed(stream, None, None), muted)
            case "outage":
                text = wording.outage(stream, event)
                self._raise(stream, "SensorOutage", _sensor(event), text, muted)
            case "restored":
                text = wording.restored(stream, event)
                self._clear(stream, "SensorOutage", _sensor(event), text, muted)
            case "silent":
                self._raise(stream, "StreamSilent", {}, wording.silent(status, event), muted)
            case "resumed":
                self._clear(stream, "StreamSilent", None, wording.resumed(stream), muted)
            case "unfitted":
                self._raise(stream, "LearningFailed", {}, wording.unfitted(stream, event), muted)
            case "learned":
                self._clear(stream, "LearningFailed", None, wording.learned(stream), muted)
            case "muted":
                self._outbox.add_notice(Notice("mute", stream, until=event["until"]))
                if not muted:
                    self._send_held(stream)

    def resume(self, stream: "Watched") -> None:
        """At the start: tell of what lasts, and was never told for lack of a sink."""
        status = stream.status
        if status.in_alarm and not self._has(status.name, "Incident") and stream.incident:
            self.follow({"event": "opened"} | stream.incident, status, status.chain)
        for outage in status.outages:
            self.follow({"event": "outage"} | outage, status)
        if status.silent:
            self.follow({"event": "silent", "reason": None}, status)
        if not status.is_muted:
            self._send_held(status.name)

    def forget(self, stream: str) -> None:
        with self._store.transaction():
            names = self._store.execute("SELECT DISTINCT name FROM alerts WHERE stream = ?", stream)
            for (name,) in names:
                self._clear(stream, name, None, wording.forgotten(stream), muted=False)

    def set_trouble(self, name: str, reason: str | None) -> None:
        """Raise an alert about the whole process, or with None clear it."""
        if self._troubles.get(name) == (reason is not None):
            return
        with self._store.transaction():
            if reason is None:
                self._clear(_PROCESS, name, None, wording.mended(name), muted=False)
            else:
                self._raise(_PROCESS, name, {}, wording.trouble(name, reason), muted=False)
                self._send_held(_PROCESS)
        self._troubles[name] = reason is not None
        self._outbox.wake()

    def _has(self, stream: str, name: str) -> bool:
        query = "SELECT 1 FROM alerts WHERE stream = ? AND name = ? LIMIT 1"
        return bool(self._store.execute(query, stream, name))

    def _raise(self, stream: str, name: str, detail: Record, text: Text, muted: bool) -> None:
        labels = {"alertname": name} | ({"stream": stream} if stream else {}) | detail
        notice = Notice("raised", stream, *text, [{"labels": labels, "since": time.time()}])
        is_sent = self._outbox.has_people and not muted
        query = "INSERT OR IGNORE INTO alerts VALUES (?, ?, ?, ?, ?) RETURNING 1"
        values = stream, name, json.dumps(detail), is_sent, notice.as_line()
        if self._store.execute(query, *values) and is_sent:
            self._outbox.add_notice(notice)

    def _clear(
        self, stream: str, name: str, detail: Record | None, text: Text, muted: bool
    ) -> None:
        """With no detail, all of the name."""
        found = self._store.execute(
            "DELETE FROM alerts WHERE stream = ?1 AND name = ?2 AND (?3 IS NULL OR detail = ?3) "
            "RETURNING is_sent, notice",
            *(stream, name, detail and json.dumps(detail)),
        )
        if alerts := [Notice.parse(line).alerts[0] for is_sent, line in found if is_sent]:
            self._outbox.add_notice(Notice("cleared", stream, *text, alerts, is_muted=muted))

    def _supersede(self, stream: str, latest: Record, muted: bool) -> None:
        """End the earlier alerts of a chain. Under a mute, those that were sent stand for it."""
        found = self._store.execute(
            "DELETE FROM alerts WHERE stream = ? AND name = 'Incident' AND detail != ? "
            "AND NOT (is_sent AND ?) RETURNING is_sent, notice",
            *(stream, json.dumps(latest), muted),
        )
        if alerts := [Notice.parse(line).alerts[0] for is_sent, line in found if is_sent]:
            text = wording.superseded(stream)
            self._outbox.add_notice(Notice("superseded", stream, *text, alerts))

    def _send_held(self, stream: str) -> None:
        if self._outbox.has_people:
            query = (
                "UPDATE alerts SET is_sent = 1 WHERE stream = ? AND NOT is_sent RETURNING notice"
            )
            for (line,) in self._store.execute(query, stream):
                self._outbox.add_notice(Notice.parse(line))


def lasting(store: Store) -> list[Notice]:
    """What raised each alert that was sent and is not yet cleared."""
    return [
        Notice.parse(line) for (line,) in store.execute("SELECT notice FROM alerts WHERE is_sent")
    ]


def _sensor(outage: Record) -> Record:
    return {"column": outage["column"], "kind": outage["kind"]}
