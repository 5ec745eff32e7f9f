"""An MQTT topic, as a sink."""

import json
import logging
import math
import os
import secrets
import threading
from typing import Any

from tocsin.errors import TocsinError
from tocsin.live.log_limit import RateLimit
from tocsin.live.mqtt import Address, Link
from tocsin.live.sinks.sink import TIMEOUT, Sink, Undelivered
from tocsin.live.streams.named import as_line

_HEADER = 10  # bytes of a packet beside its topic and its payload
_TOO_LARGE = "Packet too large"

log = logging.getLogger(__name__)
log.addFilter(RateLimit())


class Publisher(Link, Sink):
    def __init__(self, address: Address) -> None:
        if {*address.topic} & {*"#+"}:
            raise TocsinError("--publish takes one topic, without wildcards.")
        given = os.environ.get("TOCSIN_MQTT_CLIENT_ID")
        super().__init__(address, f"{given}-events" if given else f"tocsin{secrets.token_hex(8)}")
        self._receipts: dict[int, Any] = {}
        self._received = threading.Condition()
        self._room, self._has_hung_up = math.inf, False  # the former in bytes of an event
        self._last, self._failures = "", 0  # a line, and its tries that its size may have failed
        self.start()

    def prepare(self, client: Any) -> None:
        client.on_publish = self._on_publish

    def __str__(self) -> str:
        return str(self.address)

    def connected(self, session_present: bool, properties: Any) -> None:
        largest = getattr(properties, "MaximumPacketSize", math.inf)
        self._room = largest - _HEADER - len(self.address.topic.encode())

    def disconnected(self, reason: Any) -> None:
        super().disconnected(reason)
        with self._received:
            self._has_hung_up = True
            self._received.notify()

    def send(self, lines: list[str]) -> int:
        """An event that is too large goes with fewer of its columns."""
        if not self.up.wait(TIMEOUT):
            raise Undelivered(self.cause)
        # A broker need not state its limit, and under 3.1.1 it can only hang up.
        failures = self._failures if lines[0] == self._last else 0
        room = min(self._room, len(lines[0]) / 4 ** max(failures - 1, 0))
        self._last, self._failures, line = lines[0], failures + 1, _shortened(lines[0], room)
        if len(line) > self._room:
            raise Undelivered(_TOO_LARGE, permanent=True)
        if (reason := self._publish(line)) is None:
            self._failures -= not self._has_hung_up
            self.restart()
            raise Undelivered("no receipt")
        if reason.is_failure:
            self._failures -= str(reason) != _TOO_LARGE
            is_hopeless = str(reason) == _TOO_LARGE and line == _shortened(line, 0)
            raise Undelivered(str(reason), is_hopeless)
        if line != lines[0]:
            log.warning("An event was too large for %s, and went with fewer columns.", self)
        return 1

    def _publish(self, line: str) -> Any:
        """Gives the receipt, if one comes."""
        self._receipts.clear()
        self._has_hung_up = False
        number = self.client.publish(self.address.topic, line, qos=1).mid
        with self._received:
            self._received.wait_for(lambda: number in self._receipts or self._has_hung_up, TIMEOUT)
        return self._receipts.get(number)

    def _on_publish(self, _: Any, __: Any, number: int, reason: Any, ___: Any) -> None:
        with self._received:
            self._receipts[number] = reason
            self._received.notify()


def _shortened(line: str, room: float) -> str:
    """Without the least blamed columns, but with the first whatever the room."""
    while len(line) > room and (columns := (event := json.loads(line)).get("columns", []))[1:]:
        line = as_line(event | {"columns": columns[: len(columns) // 2]})
    return line
