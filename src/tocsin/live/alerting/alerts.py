"""What people are told. An alert lasts from the event that raises it to the one that clears it.

Those that last are in the store, so that each is raised and cleared once, also across restarts, and
so that a muted stream's can be sent when the mute ends.
"""

import json
import math
import os
import secrets
import socket
import time
from typing import TYPE_CHECKING

from tocsin.formats.json_records import Record
from tocsin.live.alerting import wording
from tocsin.live.alerting.causes import Cause
from tocsin.live.alerting.groups import Groups
from tocsin.live.alerting.wording import Text
from tocsin.live.sinks.outbox import Outbox
from tocsin.live.sinks.sink import Notice
from tocsin.live.state.history import History
from tocsin.live.state.status import Chain, Status
from tocsin.live.state.store import Store
from tocsin.live.streams.options import Options

if TYPE_CHECKING:
    from tocsin.live.streams.watched import Watched

_PROCESS = ""  # in place of a stream's name
_CRITICAL = 3.0  # a severity
_ALL_SIGNALS = {"column": "", "kind": "missing"}


class Alerts:
    """An alert is known by its stream, its name, and details such as a column."""

    def __init__(self, store: Store, outbox: Outbox, options: Options) -> None:
        self._store, self._outbox, self._options = store, outbox, options
        self._groups, self._history = Groups(store, outbox), History(store)
        self._instance = instance_of(store)
        self._troubles: dict[str, bool] = {}  # as last set

    def follow(self, event: Record, status: Status, chain: Chain | None = None) -> None:
        """Inside the transaction that commits the event."""
        stream, muted = status.name, status.is_muted
        match event["event"]:
            case "opened":
                chain = chain or Chain(event["opened"], event["opened_time"])
                detail = {"opened": str(event["opened"]), "chain": str(chain.opened)}
                self._raise(self._of_incident(stream, event, chain, detail), detail, muted)
                if chain.length > 1:
                    self._supersede(stream, detail, muted)
            case "developed" if chain:
                self._revise(stream, event, chain, muted)
            case "closed" if not event.get("superseded"):  # or else the next one takes over
                self._clear(stream, "Incident", None, wording.closed(stream, event, chain), muted)
            case "calm":
                self._clear(stream, "Incident", None, wording.closed(stream, None, None), muted)
            case "outage" if self._options.outage_alerts and not event.get("is_of_gap"):
                notice = self._notice(
                    stream, "SensorOutage", _sensor(event), wording.outage(stream, event)
                )
                self._raise(notice, _sensor(event), muted)
            case "outages":
                for outage in status.outages:
                    self.follow({"event": "outage"} | outage, status)
            case "emptied" if self._options.outage_alerts:
                text = wording.emptied(stream, event["start"])
                self._raise(
                    self._notice(stream, "SensorOutage", _ALL_SIGNALS, text), _ALL_SIGNALS, muted
                )
            case "filled":
                self._clear(stream, "SensorOutage", _ALL_SIGNALS, wording.filled(stream), muted)
            case "restored":
                text = wording.restored(stream, event)
                self._clear(stream, "SensorOutage", _sensor(event), text, muted)
            case "silent":
                self._raise(
                    self._notice(stream, "StreamSilent", {}, wording.silent(status, event)),
                    {},
                    muted,
                )
            case "resumed":
                self._clear(stream, "StreamSilent", None, wording.resumed(stream), muted)
            case "unfitted":
                text = wording.unfitted(stream, event)
                self._raise(self._notice(stream, "LearningFailed", {}, text), {}, muted)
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
        if status.activity != "blind":
            self.follow({"event": "outages"}, status)
        if status.silent:
            self.follow({"event": "silent", "reason": None}, status)
        if not status.is_muted:
            self._send_held(status.name)

    def tell(self, at_once: bool = False, is_last: bool = False) -> None:
        """Send chats what has waited long enough for its like."""
        if self._outbox.has_chats and (is_last or self._groups.is_due(at_once)):
            with self._store.transaction():
                self._groups.tell(is_last)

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
                self._raise(
                    self._notice(_PROCESS, name, {}, wording.trouble(name, reason)), {}, False
                )
                self._send_held(_PROCESS)
        self._troubles[name] = reason is not None
        self._outbox.wake()

    def _notice(
        self, stream: str, name: str, labels: Record, text: Text, severity: float = 0.0
    ) -> Notice:
        own = {"stream": stream, "severity": "warning"} if stream else {"severity": "critical"}
        labels = {"alertname": name, "instance": self._instance} | own | labels
        alert = {"labels": labels, "since": time.time(), "severity": severity}
        return Notice("raised", stream, *text, [alert])

    def _has(self, stream: str, name: str) -> bool:
        query = "SELECT 1 FROM alerts WHERE stream = ? AND name = ? LIMIT 1"
        return bool(self._store.execute(query, stream, name))

    def _of_incident(self, stream: str, event: Record, chain: Chain, detail: Record) -> Notice:
        repeats = self._history.repeats(stream, event)
        text = wording.opened(stream, event, chain, repeats, self._options.has_page)
        size, name = event.get("severity") or 0, event.get("name")
        labels = {"kind": Cause.of(event).spelled(most=1)}
        labels |= {"severity": "critical"} if size >= _CRITICAL else {}
        labels |= {"name": name} if name else {}
        return self._notice(stream, "Incident", detail | labels, text, size)

    def _raise(self, notice: Notice, detail: Record, muted: bool) -> None:
        is_sent = self._outbox.has_people and not muted
        key = notice.stream, notice.alerts[0]["labels"]["alertname"], json.dumps(detail)
        self._store.execute(
            "INSERT OR IGNORE INTO alerts VALUES (?, ?, ?, ?, ?)", *key, is_sent, notice.as_line()
        )
        if is_sent and self._store.execute("SELECT changes()") == [(1,)]:
            self._send(*key, notice)

    def _send(self, stream: str, name: str, detail: str, notice: Notice) -> None:
        self._outbox.add_notice(notice)
        if stream == _PROCESS:
            self._outbox.add_message(notice)
        elif self._outbox.has_chats:
            self._groups.add(stream, name, detail, notice)

    def _revise(self, stream: str, incident: Record, chain: Chain, muted: bool) -> None:
        """Labels cannot change, so an alert with other ones takes the first one's place."""
        detail = {"opened": str(incident["opened"]), "chain": str(chain.opened)}
        where, key = "stream = ? AND name = 'Incident' AND detail = ?", (stream, json.dumps(detail))
        for is_sent, line in self._store.execute(
            f"SELECT is_sent, notice FROM alerts WHERE {where}", *key
        ):
            old, new = Notice.parse(line), self._of_incident(stream, incident, chain, detail)
            (was,), (now,) = old.alerts, new.alerts
            is_renamed = now["labels"].get("name") not in (None, was["labels"].get("name"))
            has_doubled = now["severity"] >= 2 * was.get("severity", math.inf)
            is_worse = has_doubled and now["labels"]["severity"] != was["labels"].get("severity")
            if is_sent and not muted and self._outbox.has_chats:
                self._groups.revise(*key, new, is_renamed)
            if is_renamed or is_worse or not is_sent:
                self._store.execute(
                    f"UPDATE alerts SET notice = ? WHERE {where}", new.as_line(), *key
                )
            if (is_renamed or is_worse) and is_sent:
                self._outbox.add_notice(new)
                self._outbox.add_notice(old._replace(kind="superseded"))

    def _clear(
        self, stream: str, name: str, detail: Record | None, text: Text, muted: bool
    ) -> None:
        """With no detail, all of the name."""
        where = "stream = ?1 AND name = ?2 AND (?3 IS NULL OR detail = ?3)"
        if alerts := self._remove(where, stream, name, detail and json.dumps(detail)):
            self._outbox.add_notice(notice := Notice("cleared", stream, *text, alerts, muted))
            self._groups.end(stream, name, json.dumps(detail) if detail else None, notice)

    def _supersede(self, stream: str, latest: Record, muted: bool) -> None:
        """End the earlier alerts of a chain. Under a mute, those that were sent stand for it."""
        if not muted:
            self._groups.supersede(stream, json.dumps(latest))
        where = "stream = ? AND name = 'Incident' AND detail != ? AND NOT (is_sent AND ?)"
        if alerts := self._remove(where, stream, json.dumps(latest), muted):
            text = wording.superseded(stream)
            self._outbox.add_notice(Notice("superseded", stream, *text, alerts))

    def _remove(self, where: str, *values: object) -> list[Record]:
        """Gives those that were sent."""
        found = self._store.execute(f"SELECT notice FROM alerts WHERE is_sent AND {where}", *values)
        self._store.execute(f"DELETE FROM alerts WHERE {where}", *values)
        return [Notice.parse(line).alerts[0] for (line,) in found]

    def _send_held(self, stream: str) -> None:
        if self._outbox.has_people:
            where = "WHERE stream = ? AND NOT is_sent"
            held = self._store.execute(f"SELECT name, detail, notice FROM alerts {where}", stream)
            self._store.execute(f"UPDATE alerts SET is_sent = 1 {where}", stream)
            for name, detail, line in held:
                self._send(stream, name, detail, Notice.parse(line))


def instance_of(store: Store) -> str:
    """What tells this process's alerts from another's. It lasts as long as the state does."""
    if not store.note("instance"):
        store.set_note("instance", f"{socket.gethostname()}-{secrets.token_hex(3)}")
    return os.environ.get("TOCSIN_INSTANCE") or str(store.note("instance"))


def lasting(store: Store) -> list[Notice]:
    """What raised each alert that was sent and is not yet cleared."""
    return [
        Notice.parse(line) for (line,) in store.execute("SELECT notice FROM alerts WHERE is_sent")
    ]


def _sensor(outage: Record) -> Record:
    return {"column": outage["column"], "kind": outage["kind"]}
