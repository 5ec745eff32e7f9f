"""Requests to a receiver over HTTP, and the plainest such sink."""

import json
import os
import urllib.error
import urllib.request
from collections.abc import Mapping
from http.client import HTTPException
from typing import Any
from urllib.parse import urlsplit

from tocsin.errors import TocsinError
from tocsin.live.sinks.sink import TIMEOUT, Sink, Undelivered

_ABOUT_THE_BODY = (400, 413, 415, 422)  # other statuses would meet the next request as well
_LONGEST_ANSWER = 10_000_000


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would drop the body, and might take the token to another host."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Endpoint:
    """The address that an option gave. Its token is in TOCSIN_OPTION_TOKEN."""

    def __init__(self, option: str, url: str) -> None:
        variable = f"TOCSIN_{option.upper()}_TOKEN"
        try:
            parts = urlsplit(url)
            is_web = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_web = False
        if not is_web or "@" in parts.netloc or not (url.isascii() and url.isprintable()):
            raise TocsinError(
                f"--{option} takes an address such as https://HOST/PATH, in ASCII and without a "
                f"password. A bearer token goes in {variable}."
            )
        self._url, self.host = url.replace(" ", "%20"), parts.netloc  # its path may be a secret
        self._headers = {"Content-Type": "application/json", "User-Agent": "tocsin"}
        if token := os.environ.get(variable, "").strip():
            if not (token.isascii() and token.isprintable()):
                raise TocsinError(f"{variable} must be one line of ASCII.")
            self._headers["Authorization"] = f"Bearer {token}"
        self._opener = urllib.request.build_opener(_NoRedirects)

    def ask(
        self, method: str, path: str, body: str = "", headers: Mapping[str, str] | None = None
    ) -> bytes:
        """The answer, to all but a POST."""
        request = urllib.request.Request(
            self._url + path,
            body.encode() or None,
            {**self._headers, **(headers or {})},
            method=method,
        )
        try:
            with self._opener.open(request, timeout=TIMEOUT) as answer:
                return b"" if method == "POST" else bytes(answer.read(_LONGEST_ANSWER))
        except urllib.error.HTTPError as error:
            error.close()
            raise Undelivered(f"status {error.code}", error.code in _ABOUT_THE_BODY) from None
        except (OSError, HTTPException, ValueError) as error:
            reason = getattr(error, "reason", error)
            raise Undelivered(str(getattr(reason, "strerror", None) or reason)) from None


class Webhook(Sink):
    def __init__(self, url: str) -> None:
        self._endpoint = Endpoint("webhook", url)

    def __str__(self) -> str:
        return f"the webhook at {self._endpoint.host}"

    def send(self, lines: list[str]) -> int:
        try:
            key = {"Idempotency-Key": json.loads(lines[0])["id"]}
            self._endpoint.ask("POST", "", lines[0], key)
        except Undelivered as error:
            hint = ". A chat needs --notify, and Alertmanager --alertmanager" * error.permanent
            raise Undelivered(f"{error}{hint}", error.permanent) from None
        return 1
