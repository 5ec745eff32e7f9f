"""A connection to an MQTT broker that mends itself. It speaks version 5, or else 3.1.1."""

import logging
import os
import ssl
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import urlsplit

from tocsin.errors import TocsinError
from tocsin.support import tls
from tocsin.support.extras import import_extra
from tocsin.support.wording import quoted

SCHEMES = ("mqtt://", "mqtts://")
_KEEPALIVE = 30  # seconds
_NO_ANSWER = "it does not answer"
_PREFIX = "TOCSIN_MQTT_"
_LOGIN = (0x86, 0x87, 0x8C)  # reasons: a bad user or password, not authorized, a bad method

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    secure: bool
    topic: str

    @classmethod
    def parse(cls, url: str) -> Self:
        """The topic is all that follows the host's slash, as typed: "#" is a wildcard here.

        >>> Address.parse("mqtts://broker/plant/#")
        Address(host='broker', port=8883, secure=True, topic='plant/#')
        """
        scheme, _, rest = url.partition("://")
        place, _, topic = rest.partition("/")
        if "@" in place or (":" in place and "@" in topic and not place[-1].isdigit()):
            raise TocsinError(
                "Other users can see a command's arguments, so credentials do not go in the "
                "address. Set TOCSIN_MQTT_USERNAME and TOCSIN_MQTT_PASSWORD."
            )
        with suppress(ValueError):
            parts, secure = urlsplit(f"//{place}"), scheme == "mqtts"
            if url.startswith(SCHEMES) and parts.hostname and topic and topic.isprintable():
                parts.hostname.encode("idna")
                return cls(parts.hostname, parts.port or (8883 if secure else 1883), secure, topic)
        shown = "The address" if "@" in url else quoted(url)  # it may yet hold a password
        raise TocsinError(f"{shown} is not of the form mqtt://HOST[:PORT]/TOPIC.")

    @property
    def filter(self) -> str:
        """The topic, without the prefix of a shared subscription."""
        return self.topic.split("/", 2)[-1] if self.topic.startswith("$share/") else self.topic

    def takes(self, other: "Address") -> bool:
        """Whether a subscription to this would get what is published to the other."""
        matches = import_extra("paho.mqtt.client", "live").topic_matches_sub
        is_same = (self.host, self.port) == (other.host, other.port)
        return is_same and matches(self.filter, other.topic)

    def __str__(self) -> str:
        return f"the broker {self.host}:{self.port}"


class Link:
    """`cause` says why there is no connection, and `permanent` that another try is no use."""

    def __init__(self, address: Address, client_id: str) -> None:
        self.paho = import_extra("paho.mqtt.client", "live")
        self.address, self.client_id, self.up = address, client_id, threading.Event()
        self.cause, self.permanent = _NO_ANSWER, False
        self.is_5, self._was_answered, self._closing = True, False, False
        self._tls = tls.context_for(_PREFIX) if address.secure else None

    def start(self, lasting: bool = False, **session: int) -> None:
        """Connect in the background. With properties, the session outlasts a connection.

        Version 3.1.1 has none, and its sessions never expire, so there it must be `lasting`.
        """
        self._lasting, self._session = lasting, session
        self._connect()

    def prepare(self, client: Any) -> None:
        """Called for each new client of paho's, before it connects."""

    def connected(self, session_present: bool, properties: Any) -> None:
        """Called on the network's thread, after each connection."""

    def disconnected(self, reason: Any) -> None:
        """The same, after each that was lost."""
        log.warning("Lost %s, and will keep trying to connect.", self.address)

    def close(self, **session: int) -> None:
        self._closing = True
        self.client.disconnect(properties=self._properties("DISCONNECT", session))
        # loop_stop would wait for as long as a broker cares not to answer.
        stopping = threading.Thread(target=self.client.loop_stop, daemon=True)
        stopping.start()
        stopping.join(2)

    def restart(self) -> None:
        """With a new client, since paho's would send its unanswered messages again for ever."""
        self.client.on_connect = self.client.on_disconnect = None
        self.close()
        self.up.clear()
        self._closing = False
        self._connect()

    def _connect(self) -> None:
        if self._closing:
            return
        paho, place = self.paho, (self.address.host, self.address.port, _KEEPALIVE)
        version = {"protocol": paho.MQTTv5}
        if not self.is_5:
            version = {"protocol": paho.MQTTv311, "clean_session": not self._lasting}
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, self.client_id, **version)
        if user := os.environ.get("TOCSIN_MQTT_USERNAME"):
            client.username_pw_set(user, os.environ.get("TOCSIN_MQTT_PASSWORD"))
        if self._tls:
            client.tls_set_context(self._tls)
        client.reconnect_delay_set(1, 10)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_connect_fail = self._on_connect_fail
        self.prepare(client)
        if self.is_5:
            wishes = self._properties("CONNECT", self._session)
            client.connect_async(*place, clean_start=not self._session, properties=wishes)
        else:
            client.connect_async(*place)
        self.client = client
        client.loop_start()

    def _properties(self, packet: str, values: dict[str, int]) -> Any:
        if not self.is_5:
            return None
        packets = import_extra("paho.mqtt.packettypes", "live").PacketTypes
        found = import_extra("paho.mqtt.properties", "live").Properties(getattr(packets, packet))
        for name, value in values.items():
            setattr(found, name, value)
        return found

    def _on_connect(self, _: Any, __: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure and "version" in str(reason):
            self.cause = "it takes neither MQTT 5 nor 3.1.1"
            return
        if reason.is_failure:
            self.permanent = reason.value in _LOGIN  # one that is busy or over a quota will mend
            hint = f". Check {_PREFIX}USERNAME and {_PREFIX}PASSWORD" * self.permanent
            self.cause = f"it refuses the connection ({reason}){hint}"
        else:
            if not (self.is_5 or self._was_answered):
                log.info("%s", f"Speaking MQTT 3.1.1, since {self.address} does not take 5.")
            self.cause, self.permanent = _NO_ANSWER, False
            self.connected(flags.session_present, properties)
            self.up.set()
        self._was_answered = True

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this as it handles the error, but does not pass it
        self.cause = str(getattr(error, "strerror", None) or error)
        if isinstance(error, ssl.SSLCertVerificationError):
            self.permanent = True
            self.cause = tls.distrust(error, _PREFIX)

    def _on_disconnect(self, client: Any, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if self.up.is_set() and not self._closing:
            self.disconnected(reason)
        self.up.clear()
        if not (self._was_answered or self._closing):
            # A broker may just hang up on a version that it lacks, so they take turns.
            client.on_disconnect = None
            client.disconnect()
            self.is_5 = not self.is_5
            again = threading.Timer(2 * self.is_5, self._connect)
            again.daemon = True
            again.start()
