"""Where events go: a file and standard output at once, a webhook and a topic when they can."""

import json
import os
import secrets
import threading
import urllib.error
import urllib.request
from http.client import HTTPException
from typing import Any
from urllib.parse import urlsplit

from tocsin.errors import TocsinError
from tocsin.live.mqtt import Address, Link
from tocsin.support.atomic import at_home

_TIMEOUT = 5  # seconds
_ABOUT_THE_EVENT = (400, 413, 415, 422)  # other statuses would meet the next event as well


class Undelivered(Exception):
    """With `permanent`, the receiver works, but will never take this event."""

    def __init__(self, reason: str, permanent: bool = False) -> None:
        super().__init__(reason)
        self.permanent = permanent


def print_lines(text: str, again: bool) -> None:
    print(text, end="", flush=True)


def append_lines(path: str, text: str, again: bool) -> None:
    """With `again`, a crash may have cut an earlier try short, so only the rest is written."""
    lines, target = text.encode(), at_home(path)
    try:
        # Opened each time, so that the file can be rotated.
        with target.open("ab+" if target.is_file() or not target.exists() else "ab", 0) as file:
            if regular := file.readable():
                size = file.seek(0, os.SEEK_END)
                file.seek(max(0, size - (len(lines) + 1 if again else 1)))
                lines = _unwritten(lines, file.read(), again)
            while lines:
                lines = lines[file.write(lines) :]
            if regular:
                os.fsync(file.fileno())
    except OSError as error:
        raise TocsinError(f"Cannot write the events to {path}: {error.strerror}.") from None


def _unwritten(lines: bytes, ending: bytes, again: bool) -> bytes:
    r"""What must follow a file's `ending` for it to end with `lines`, on lines of their own.

    >>> [_unwritten(b"b1\nb2\n", ending, True) for ending in (b"a\n", b"a\nb1\nb", b"a")]
    [b'b1\nb2\n', b'2\n', b'\nb1\nb2\n']
    """
    start = 0
    while again and start < len(ending):
        if lines.startswith(ending[start:]):
            return lines[len(ending) - start :]
        start = ending.find(b"\n", start) + 1 or len(ending)
    return lines if ending[-1:] in (b"", b"\n") else b"\n" + lines


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would drop the event, and might take the token to another host."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Webhook:
    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            is_web = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_web = False
        if not is_web or "@" in parts.netloc or not (url.isascii() and url.isprintable()):
            raise TocsinError(
                "--webhook takes an address such as https://HOST/PATH, in ASCII and without a "
                "password. A bearer token goes in TOCSIN_WEBHOOK_TOKEN."
            )
        self._url, self._host = url.replace(" ", "%20"), parts.netloc
        self._headers = {"Content-Type": "application/json", "User-Agent": "tocsin"}
        if token := os.environ.get("TOCSIN_WEBHOOK_TOKEN", "").strip():
            if not (token.isascii() and token.isprintable()):
                raise TocsinError("TOCSIN_WEBHOOK_TOKEN must be one line of ASCII.")
            self._headers["Authorization"] = f"Bearer {token}"
        self._opener = urllib.request.build_opener(_NoRedirects)

    def __str__(self) -> str:
        return f"the webhook at {self._host}"  # its path may be a secret

    def send(self, line: str) -> None:
        headers = self._headers | {"Idempotency-Key": json.loads(line)["id"]}
        request = urllib.request.Request(self._url, line.encode(), headers)
        try:
            self._opener.open(request, timeout=_TIMEOUT).close()
        except urllib.error.HTTPError as error:
            error.close()
            raise Undelivered(f"status {error.code}", error.code in _ABOUT_THE_EVENT) from None
        except (OSError, HTTPException, ValueError) as error:
            reason = getattr(error, "reason", error)
            raise Undelivered(str(getattr(reason, "strerror", None) or reason)) from None


class Publisher(Link):
    def __init__(self, address: Address) -> None:
        if {*address.topic} & {*"#+"}:
            raise TocsinError("--publish takes one topic, without wildcards.")
        given = os.environ.get("TOCSIN_MQTT_CLIENT_ID")
        super().__init__(address, f"{given}-events" if given else f"tocsin{secrets.token_hex(8)}")
        self._receipts: dict[int, Any] = {}
        self._received = threading.Condition()
        self.client.on_publish = self._on_publish
        self.start()

    def __str__(self) -> str:
        return str(self.address)

    def send(self, line: str) -> None:
        if not self.up.wait(_TIMEOUT):
            raise Undelivered(self.trouble)
        self._receipts.clear()
        number = self.client.publish(self.address.topic, line, qos=1).mid
        with self._received:
            if not self._received.wait_for(lambda: number in self._receipts, _TIMEOUT):
                raise Undelivered("no receipt")
        if (reason := self._receipts[number]).is_failure:
            raise Undelivered(str(reason))

    def _on_publish(self, _: Any, __: Any, number: int, reason: Any, ___: Any) -> None:
        with self._received:
            self._receipts[number] = reason
            self._received.notify()
