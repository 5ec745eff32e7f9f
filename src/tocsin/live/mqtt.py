"""A connection to an MQTT 5 broker that mends itself."""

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
from tocsin.support.extras import import_extra
from tocsin.support.wording import quoted

SCHEMES = ("mqtt://", "mqtts://")
_KEEPALIVE = 30  # seconds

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

    def __str__(self) -> str:
        return f"the broker {self.host}:{self.port}"


class Link:
    """`trouble` says why there is no connection, and `permanent` that another try is no use."""

    def __init__(self, address: Address, client_id: str, manual_ack: bool = False) -> None:
        self.paho = paho = import_extra("paho.mqtt.client", "live")
        self.address, self.up = address, threading.Event()
        self.trouble, self.permanent, self._closing = "it does not answer", False, False
        self.client = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, client_id, protocol=paho.MQTTv5, manual_ack=manual_ack
        )
        if user := os.environ.get("TOCSIN_MQTT_USERNAME"):
            client.username_pw_set(user, os.environ.get("TOCSIN_MQTT_PASSWORD"))
        if address.secure:
            client.tls_set_context(_tls())
        client.reconnect_delay_set(1, 10)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_connect_fail = self._on_connect_fail

    def start(self, **session: int) -> None:
        """Connect in the background. With properties, the session outlasts a connection."""
        self.client.connect_async(
            self.address.host,
            self.address.port,
            _KEEPALIVE,
            clean_start=not session,
            properties=self.properties("CONNECT", **session),
        )
        self.client.loop_start()

    def connected(self, session_present: bool) -> None:
        """Called on the network's thread, after each connection."""

    def properties(self, packet: str, **values: int) -> Any:
        packets = import_extra("paho.mqtt.packettypes", "live").PacketTypes
        found = import_extra("paho.mqtt.properties", "live").Properties(getattr(packets, packet))
        for name, value in values.items():
            setattr(found, name, value)
        return found

    def close(self, **session: int) -> None:
        self._closing = True
        self.client.disconnect(properties=self.properties("DISCONNECT", **session))
        # loop_stop would wait for as long as a broker cares not to answer.
        stopping = threading.Thread(target=self.client.loop_stop, daemon=True)
        stopping.start()
        stopping.join(2)

    def _on_connect(self, _: Any, __: Any, flags: Any, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            hint = "Check TOCSIN_MQTT_USERNAME and TOCSIN_MQTT_PASSWORD"
            hint = "Tocsin needs MQTT 5" if "version" in str(reason) else hint
            self.trouble, self.permanent = f"it refuses the connection ({reason}). {hint}", True
            return
        self.trouble, self.permanent = "it does not answer", False
        self.connected(flags.session_present)
        self.up.set()

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this as it handles the error, but does not pass it
        self.trouble = str(getattr(error, "strerror", None) or error)
        if isinstance(error, ssl.SSLCertVerificationError):
            self.permanent = True
            self.trouble = (
                f"its certificate is not trusted ({error.verify_message}). If it is the plant's "
                "own, name its authority's file in TOCSIN_MQTT_CA"
            )

    def _on_disconnect(self, *_: Any) -> None:
        if self.up.is_set() and not self._closing:
            log.warning("Lost %s, and will keep trying to connect.", self.address)
        self.up.clear()


def _tls() -> ssl.SSLContext:
    authority, certificate, key = (
        os.environ.get(f"TOCSIN_MQTT_{name}") or None for name in ("CA", "CERT", "KEY")
    )
    try:
        context = ssl.create_default_context(cafile=authority)
        if certificate:
            context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise TocsinError(
            "Cannot use the files in TOCSIN_MQTT_CA, TOCSIN_MQTT_CERT and TOCSIN_MQTT_KEY: "
            f"{error.strerror or error}."
        ) from None
    return context
