"""An MQTT subscription, as a source of rows."""

import hashlib
import logging
import os
import secrets
import time
import zlib
from collections import deque
from contextlib import suppress
from dataclasses import replace
from queue import Empty, Queue
from typing import Any

from tocsin.errors import TocsinError
from tocsin.live.alerting.wording import span
from tocsin.live.log_limit import RateLimit
from tocsin.live.messages import parse
from tocsin.live.mqtt import Address, Link
from tocsin.live.sources.payloads import Payloads
from tocsin.live.sources.source import WAIT, Batch, Routing
from tocsin.live.state.store import Store
from tocsin.support.wording import quoted
from tocsin.tables import size_limits

_IN_FLIGHT = 500  # messages that the broker may send before any is acknowledged
_MOST_WAITING = 20_000  # QoS 0 is not held to that
_TIMEOUT = 10  # seconds for a broker that has never been reached
_HOUR, _MONTH = 3600, 30 * 86400
_TAKEN_OVER = 0x8E  # a reason for a disconnection in MQTT 5
_LOSSES, _MINUTE = 4, 60  # so many connections lost so soon also mean that

log = logging.getLogger(__name__)
log.addFilter(RateLimit())


class Subscription(Link):
    ended = False

    def __init__(self, address: Address, routing: Routing, store: Store) -> None:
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
        super().__init__(address, given or f"tocsin{own}")
        self._numbered, self._earlier = 0, set[int]()  # the last message's connection; see _is_new
        self._routing, self._lasting = routing, bool(given or store.folder)
        self._arrived: Queue[tuple[int, Any]] = Queue(_MOST_WAITING)
        self._unacknowledged: list[tuple[int, Any]] = []
        self._connection, self._subscribed, self._refusal = 0, False, ""
        self._deadline, self._told = time.monotonic() + _TIMEOUT, ""
        self._losses: deque[float] = deque(maxlen=_LOSSES)
        self._contested_until, self._remarks = 0.0, set[str]()
        self._expiry = _MONTH if self._lasting else _HOUR
        self.start(self._lasting, SessionExpiryInterval=self._expiry, ReceiveMaximum=_IN_FLIGHT)

    @property
    def trouble(self) -> str | None:
        if time.monotonic() < self._contested_until:
            return self._contest()
        return None if self.up.is_set() else f"Cannot connect to {self.address}: {self.cause}."

    def prepare(self, client: Any) -> None:
        client.manual_ack_set(True)
        client.on_message = lambda _, __, got: self._arrived.put((self._connection, got))
        client.on_subscribe = self._on_subscribe

    def connected(self, session_present: bool, properties: Any) -> None:
        self._connection += 1
        if (self._known or self._subscribed) and not session_present:
            log.warning("%s", f"Rows sent meanwhile are lost: {self.address} forgot the session.")
        if (kept := getattr(properties, "SessionExpiryInterval", self._expiry)) < self._expiry:
            self._remark(
                f"While Tocsin is away, {self.address} keeps its rows for only {span(kept)}, not "
                f"{span(self._expiry)}. Raise the broker's limit on session expiry."
            )
        self.client.subscribe(self.address.topic, qos=1)

    def disconnected(self, reason: Any) -> None:
        """Few brokers say that a session was taken over, but each client then ousts the other."""
        self._losses.append(now := time.monotonic())
        is_repeated = len(self._losses) == _LOSSES and now < self._losses[0] + _MINUTE
        if is_repeated or reason.value == _TAKEN_OVER:
            if now > self._contested_until:
                log.warning("%s", self._contest())
            self._contested_until = now + _MINUTE / 2
        else:
            super().disconnected(reason)

    def poll(self) -> Batch | None:
        self._check_connection()
        with suppress(Empty):
            while len(waiting := self._unacknowledged) < _IN_FLIGHT:
                waiting.append(self._arrived.get(timeout=0 if waiting else WAIT))
        if self._subscribed and not self._known:
            self._known = True
        elif not self._unacknowledged:
            return None
        collector = Payloads(self._routing, _parsed)
        for _, message in filter(self._is_new, self._unacknowledged):
            age = None if message.retain else time.monotonic() - message.timestamp
            collector.add(message.payload, f"topic {quoted(message.topic)}", message.topic, age)
        return replace(collector.batch(), behind=len(self._unacknowledged) > _IN_FLIGHT // 2)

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
        connection, message = arrival
        if not self.paho.topic_matches_sub(self.address.filter, message.topic):
            return False  # of an earlier filter, under a client id of the user's
        if message.retain:
            return True  # it comes at each connection, and only a standing value is taken of it
        if not message.qos:
            self._remark(
                "Rows arrive at QoS 0, which a broker does not keep. Those that are sent while "
                "Tocsin is away, or as it crashes, are lost. Have the devices publish at QoS 1."
            )
            return True
        crc = zlib.crc32(message.payload, zlib.crc32(message.topic.encode()))
        if connection != self._numbered:
            # A repeat should keep its number, but RabbitMQ counts from 1 on each connection.
            self._earlier = {*self._received.values()} if message.mid == 1 else set()
            self._numbered = connection
        is_repeat = message.dup and (self._received.get(message.mid) == crc or crc in self._earlier)
        self._received[message.mid] = crc
        return not is_repeat

    def _remark(self, text: str) -> None:
        if text not in self._remarks:
            self._remarks.add(text)
            log.warning("%s", text)

    def _contest(self) -> str:
        return (
            f"The session on {self.address} seems to be taken over by another client with the id "
            f"{quoted(self.client_id)}, which gets some of the rows. Look for a second Tocsin with "
            "the same TOCSIN_MQTT_CLIENT_ID, or with a copy of this state."
        )

    def _check_connection(self) -> None:
        if self._refusal:
            raise TocsinError(self._refusal)
        if self.up.is_set():
            self._told = ""
        elif self.permanent or time.monotonic() > self._deadline:
            message = f"Cannot connect to {self.address}: {self.cause}."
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


def _parsed(payload: bytes) -> Any:
    if len(payload) > size_limits.LINE_LENGTH:
        raise TocsinError(f"The message is over {size_limits.LINE_LENGTH:,} bytes.")
    return parse(payload)


def _check_filter(topic: str) -> None:
    *levels, last = topic.split("/")
    if "#" in levels or any(len(level) > 1 and {*level} & {*"#+"} for level in (*levels, last)):
        raise TocsinError(
            f'{quoted(topic)} is not a topic filter. "+" stands for one whole level, and "#" for '
            "all the last ones."
        )
