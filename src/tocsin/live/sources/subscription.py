"""An MQTT subscription, as a source of rows."""

import hashlib
import logging
import os
import secrets
import time
import zlib
from contextlib import suppress
from queue import Empty, Queue
from typing import Any

from tocsin.errors import TocsinError
from tocsin.live.messages import Messages, parse
from tocsin.live.mqtt import Address, Link
from tocsin.live.rows import Rows
from tocsin.live.sources.source import WAIT, Batch
from tocsin.live.store import Store
from tocsin.support.extras import import_extra
from tocsin.support.wording import quoted
from tocsin.tables import size_limits

_IN_FLIGHT = 500  # messages that the broker may send before any is acknowledged
_MOST_WAITING = 20_000  # QoS 0 is not held to that
_TIMEOUT = 10  # seconds for a broker that has never been reached
_HOUR, _MONTH = 3600, 30 * 86400

log = logging.getLogger(__name__)


class Subscription(Link):
    ended = False

    def __init__(self, address: Address, messages: Messages, store: Store) -> None:
        _check_filter(address.topic)
        saved = store.note("mqtt") or {"secret": secrets.token_hex(16), "topic": None}
        try:
            self._secret, self._known = str(saved["secret"]), saved["topic"] == address.topic
        except (LookupError, TypeError) as error:
            raise store.damaged() from error
        with store.transaction() as db:
            store.set_note("mqtt", saved)  # before the broker keeps a session under this secret
            # The last message under each of the 65,535 packet numbers.
            self._received: dict[int, int] = dict(db.execute("SELECT packet, crc FROM received"))
        # Another filter gets another session, or the old subscription would live on in it.
        own = hashlib.sha256(f"{self._secret}{address.topic}".encode()).hexdigest()[:16]
        given = os.environ.get("TOCSIN_MQTT_CLIENT_ID")
        super().__init__(address, given or f"tocsin{own}", manual_ack=True)
        self._messages, self._lasting = messages, bool(given or store.folder)
        self._arrived: Queue[tuple[int, Any]] = Queue(_MOST_WAITING)
        self._unacknowledged: list[tuple[int, Any]] = []
        self._connection, self._subscribed, self._refusal = 0, False, ""
        self._deadline, self._told = time.monotonic() + _TIMEOUT, ""
        self.client.on_message = lambda _, __, got: self._arrived.put((self._connection, got))
        self.client.on_subscribe = self._on_subscribe
        expiry = _MONTH if self._lasting else _HOUR
        self.start(SessionExpiryInterval=expiry, ReceiveMaximum=_IN_FLIGHT)

    def connected(self, session_present: bool) -> None:
        self._connection += 1
        if (self._known or self._subscribed) and not session_present:
            log.warning("%s", f"Rows sent meanwhile are lost: {self.address} forgot the session.")
        options = import_extra("paho.mqtt.subscribeoptions", "live").SubscribeOptions
        # A retained message is an old row, which would be judged again at each connection.
        wish = options(qos=1, retainHandling=options.RETAIN_DO_NOT_SEND)
        self.client.subscribe(self.address.topic, options=wish)

    def poll(self) -> Batch | None:
        self._check_connection()
        with suppress(Empty):
            while len(waiting := self._unacknowledged) < _IN_FLIGHT:
                waiting.append(self._arrived.get(timeout=0 if waiting else WAIT))
        if self._subscribed and not self._known:
            self._known = True
        elif not self._unacknowledged:
            return None
        rows, names, skipped = [], [], []
        for _, message in filter(self._is_new, self._unacknowledged):
            try:
                if len(message.payload) > size_limits.LINE_LENGTH:
                    raise TocsinError(f"The message is over {size_limits.LINE_LENGTH:,} bytes.")
                row, name = self._messages.read(parse(message.payload))
                rows.append(row)
                names.append(message.topic if name is None else name)
            except TocsinError as error:
                skipped.append(f"topic {quoted(message.topic)}: {error}")
        behind = len(self._unacknowledged) > _IN_FLIGHT // 2
        return Batch(Rows.of(rows) if rows else None, names, skipped, behind)

    def save(self, store: Store) -> None:
        packets = [got.mid for _, got in self._unacknowledged if got.mid in self._received]
        with store.transaction() as db:
            entries = ((packet, self._received[packet]) for packet in packets)
            db.executemany("REPLACE INTO received VALUES (?, ?)", entries)
            topic = self.address.topic if self._known else None
            store.set_note("mqtt", {"secret": self._secret, "topic": topic})

    def acknowledge(self) -> None:
        for connection, message in self._unacknowledged:
            if connection == self._connection:  # the broker sends the others again
                self.client.ack(message.mid, message.qos)
        self._unacknowledged.clear()

    def close(self, **_: int) -> None:
        super().close(**{} if self._lasting else {"SessionExpiryInterval": 0})

    def _is_new(self, arrival: tuple[int, Any]) -> bool:
        """False for a message sent again since a crash or a break came before its receipt."""
        message = arrival[1]
        if not self.paho.topic_matches_sub(self.address.filter, message.topic):
            return False  # of an earlier filter, under a client id of the user's
        if not message.qos:
            return True
        crc = zlib.crc32(message.payload, zlib.crc32(message.topic.encode()))
        is_repeat = message.dup and self._received.get(message.mid) == crc
        self._received[message.mid] = crc
        return not is_repeat

    def _check_connection(self) -> None:
        if self._refusal:
            raise TocsinError(self._refusal)
        if self.up.is_set():
            self._told = ""
        elif self.permanent or time.monotonic() > self._deadline:
            message = f"Cannot connect to {self.address}: {self.trouble}."
            if not self._subscribed and (self.permanent or not self._known):
                raise TocsinError(message)
            if message != self._told:
                log.warning("%s", message)
                self._told = message

    def _on_subscribe(self, _: Any, __: Any, ___: Any, reasons: list[Any], ____: Any) -> None:
        topic = quoted(self.address.topic)
        if reasons[0].is_failure:
            self._refusal = f"Cannot subscribe to {topic} on {self.address}: {reasons[0]}."
            return
        if reasons[0].value < 1:
            log.warning("%s", f"Rows may be lost, since {self.address} grants only QoS 0.")
        log.info("Subscribed to %s on %s.", topic, self.address)
        self._subscribed = True


def _check_filter(topic: str) -> None:
    *levels, last = topic.split("/")
    if "#" in levels or any(len(level) > 1 and {*level} & {*"#+"} for level in (*levels, last)):
        raise TocsinError(
            f'{quoted(topic)} is not a topic filter. "+" stands for one whole level, and "#" for '
            "all the last ones."
        )
