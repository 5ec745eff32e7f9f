"""Requests to the HTTP API of Prometheus, and what its refusals mean."""

import base64
import gzip
import json
import os
import ssl
import urllib.error
import urllib.request
import zlib
from contextlib import suppress
from http.client import HTTPException
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.wording import quoted
from tocsin.tables.series import ticks_in

TIMEOUT = 130  # seconds; the server gives up on a query after 120
LONGEST_ANSWER = 100_000_000
_LONGEST_GET = 2000  # a longer query is posted, which some proxies forbid
_PREFIX = "TOCSIN_PROMETHEUS_"


class Unavailable(TocsinError):
    """The server may well answer later."""


class TooLarge(TocsinError):
    """It may answer for a shorter range."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect might take the credentials to another host."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Server:
    """A Prometheus server, or one with its API. `warnings` gathers those in its answers."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            is_valid = parts.hostname and parts.port != 0 and parts.netloc.isascii()
        except ValueError:
            is_valid = False
        if not is_valid or "@" in parts.netloc or parts.query or not url.isprintable():
            raise TocsinError(
                "A Prometheus server is given as http://HOST:9090, without a password or a query. "
                f"Credentials go in {_PREFIX}USERNAME and {_PREFIX}PASSWORD, or {_PREFIX}TOKEN."
            )
        path = quote(parts.path.partition("/api/v1")[0].rstrip("/"), "/%")
        self.url = f"{parts.scheme}://{parts.netloc}{path}"
        self.warnings: dict[str, None] = {}
        self._headers = {"User-Agent": "tocsin", "Accept-Encoding": "gzip", **_credentials()}
        secure = urllib.request.HTTPSHandler(context=_trust()) if parts.scheme == "https" else None
        self._opener = urllib.request.build_opener(_NoRedirects, *filter(None, [secure]))

    def now(self) -> int:
        """By the server's clock, which stamps the samples. In microseconds."""
        data = self.ask("query", query="time()")
        try:
            return int(ticks_in(np.array([data["result"][0]], float))[0])
        except (LookupError, TypeError, ValueError, OverflowError):
            raise self._stranger() from None

    def types(self) -> dict[str, str]:
        """The types of the metrics, as far as the server tells them."""
        try:
            return {metric: told[0]["type"] for metric, told in self.ask("metadata").items()}
        except Unavailable:
            raise
        except (TocsinError, LookupError, TypeError):
            return {}

    def ask(self, endpoint: str, **parameters: str) -> dict[str, Any]:
        """The `data` of the answer."""
        url, form = f"{self.url}/api/v1/{endpoint}", urlencode(parameters)
        url, body = (url, form.encode()) if len(form) > _LONGEST_GET else (f"{url}?{form}", None)
        try:
            status, reply = self._fetch(urllib.request.Request(url, body, self._headers))
        except (OSError, HTTPException, EOFError, zlib.error) as error:
            reason = (
                getattr(error, "reason", error) if type(error) is urllib.error.URLError else error
            )
            if isinstance(reason, ssl.SSLCertVerificationError):
                raise TocsinError(
                    f"The certificate of {self.url} is not trusted ({reason.verify_message}). "
                    f"{_PREFIX}CA names a file with its authority's."
                ) from None
            reason = getattr(reason, "strerror", None) or reason
            raise Unavailable(f"Cannot reach {self.url}: {quoted(str(reason))}.") from None
        if status != 200 or not isinstance(data := reply.get("data"), dict):
            raise self._refusal(status, reply, parameters.get("query", endpoint))
        if isinstance(warnings := reply.get("warnings"), list) and len(self.warnings) < 10:
            self.warnings |= dict.fromkeys(f"{self.url} warns: {_text(w)}" for w in warnings[:10])
        return data

    def _fetch(self, request: urllib.request.Request) -> tuple[int, dict[str, Any]]:
        try:
            answer = self._opener.open(request, timeout=TIMEOUT)
        except urllib.error.HTTPError as error:
            answer = error
        with answer:
            is_packed = answer.headers.get("Content-Encoding") == "gzip"
            body = (gzip.GzipFile(fileobj=answer) if is_packed else answer).read(LONGEST_ANSWER + 1)
            if len(body) > LONGEST_ANSWER:
                raise TooLarge(f"{self.url} answers with over {LONGEST_ANSWER:,} bytes.")
            if not is_packed and getattr(answer, "length", None):
                raise EOFError("the answer was cut off")
        with suppress(ValueError, RecursionError):
            if isinstance(reply := json.loads(body), dict):
                return answer.status, reply
        return answer.status, {}

    def _refusal(self, status: int, reply: dict[str, Any], query: str) -> TocsinError:
        kind, reason = reply.get("errorType"), _text(reply.get("error", ""))
        message = f"{self.url} refuses {quoted(query)}: {reason.rstrip('.')}."
        if kind == "timeout" or "too many samples" in reason or "maximum resolution" in reason:
            return TooLarge(message)
        if status in (401, 403):
            return TocsinError(
                f"{self.url} denies access (status {status}). Check {_PREFIX}USERNAME and "
                f"{_PREFIX}PASSWORD, or {_PREFIX}TOKEN."
            )
        if status >= 500 or status in (408, 429):
            return Unavailable(f"{self.url} is not ready (status {status}). {reason}".strip())
        return TocsinError(message) if kind else self._stranger(status)

    def _stranger(self, status: int = 200) -> TocsinError:
        return TocsinError(
            f"{self.url} does not answer as Prometheus does (status {status}). Give the address "
            "that /api/v1/query is under. A file must be downloaded first."
        )


def _text(said: object) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(said)[:300])


def _credentials() -> dict[str, str]:
    if token := os.environ.get(f"{_PREFIX}TOKEN", "").strip():
        if not (token.isascii() and token.isprintable()):
            raise TocsinError(f"{_PREFIX}TOKEN must be one line of ASCII.")
        return {"Authorization": f"Bearer {token}"}
    if user := os.environ.get(f"{_PREFIX}USERNAME"):
        pair = os.fsencode(f"{user}:{os.environ.get(f'{_PREFIX}PASSWORD', '')}")
        return {"Authorization": f"Basic {base64.b64encode(pair).decode()}"}
    return {}


def _trust() -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=os.environ.get(f"{_PREFIX}CA") or None)
    except OSError as error:
        raise TocsinError(f"Cannot use the file in {_PREFIX}CA: {error.strerror}.") from None
