"""An MQTT topic, as a sink."""

import os
import secrets
import threading
from typing import Any

from tocsin.errors import TocsinError
from tocsin.live.mqtt import Address, Link
from tocsin.live.sinks.sink import TIMEOUT, Sink, Undelivered


class Publisher(Link, Sink):
    def __init__(self, address: Address) -> None:
        if {*address.topic} & {*"#+"}:
            raise TocsinError("--publish takes one topic, without wildcards.")
        given = os.environ.get("TOCSIN_MQTT_CLIENT_ID")
        super().__init__(address, f"{given}-events" if given else f"tocsin{secrets.token_hex(8)}")
        self._receipts: dict[int, Any] = {}
        self._received = threading.Condition()
        self.start()

    def prepare(self, client: Any) -> None:
        client.on_publish = self._on_publish

    def __str__(self) -> str:
        return str(self.address)

    def send(self, lines: list[str]) -> int:
        if not self.up.wait(TIMEOUT):
            raise Undelivered(self.cause)
        self._receipts.clear()
        number = self.client.publish(self.address.topic, lines[0], qos=1).mid
        with self._received:
            if not self._received.wait_for(lambda: number in self._receipts, TIMEOUT):
                raise Undelivered("no receipt")
        if (reason := self._receipts[number]).is_failure:
            raise Undelivered(str(reason))
        return 1

    def _on_publish(self, _: Any, __: Any, number: int, reason: Any, ___: Any) -> None:
        with self._received:
            self._receipts[number] = reason
            self._received.notify()
