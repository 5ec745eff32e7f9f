"""Requests to the HTTP API of Prometheus, and what its refusals mean."""

import json
import re
from contextlib import suppress
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.web import Client, NoAnswer
from tocsin.support.wording import quoted
from tocsin.tables.formats.series import ticks_in

TIMEOUT = 130  # seconds; the server gives up on a query after 120
LONGEST_ANSWER = 100_000_000
_LONGEST_GET = 2000  # a longer query is posted, which some proxies forbid
_PREFIX = "TOCSIN_PROMETHEUS_"
_OVER_A_LIMIT = re.compile(r"too many|exceed|more than|limit")


class Unavailable(TocsinError):
    """The server may well answer later."""


class TooLarge(TocsinError):
    """It may answer for a shorter range."""


class TimedOut(TooLarge, Unavailable):
    """Either may be why."""


class Partial(Unavailable):
    """Some of the server's stores gave no answer."""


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
        self.takes_partial, self.was_partial = True, False
        self._client = Client(_PREFIX, parts.scheme == "https")

    def now(self) -> int:
        """By the server's clock, which stamps the samples. In microseconds."""
        data = self.ask("query", query="time()")
        try:
            first = data["result"][0]  # of a scalar, or from VictoriaMetrics of a vector
            seconds = first["value"][1] if isinstance(first, dict) else first
            return int(ticks_in(np.array([seconds], float))[0])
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
        status, reply = self._fetch(endpoint, urlencode(parameters))
        if status != 200 or not isinstance(data := reply.get("data"), dict):
            raise self._refusal(status, reply, parameters.get("query", endpoint))
        said = [*map(_text, found[:10])] if isinstance(found := reply.get("warnings"), list) else []
        # All but the remarks on a query are of stores that failed.
        gaps = [text for text in said if not text.startswith("PromQL")]
        gaps += ["some of its nodes did not answer"] * (reply.get("isPartial") is True)
        said = [f"{self.url} warns: {text}" for text in said if text not in gaps]
        if gaps:
            said.append(f"{self.url} answers only in part, so samples may be missing: {gaps[0]}.")
            if not self.takes_partial:
                raise Partial(said[-1])
        self.was_partial |= bool(gaps)
        self.warnings |= dict.fromkeys(said if len(self.warnings) < 10 else ())
        return data

    def _fetch(self, endpoint: str, form: str) -> tuple[int, dict[str, Any]]:
        url = f"{self.url}/api/v1/{endpoint}"
        request = "GET", f"{url}?{form}", b"", dict[str, str]()
        if len(form) > _LONGEST_GET:
            request = (
                "POST",
                url,
                form.encode(),
                {"Content-Type": "application/x-www-form-urlencoded"},
            )
        try:
            status, _, body = self._client.ask(*request, TIMEOUT, LONGEST_ANSWER)
        except NoAnswer as error:
            kind = TocsinError if error.is_untrusted else Unavailable
            raise kind(f"Cannot reach {self.url}: {_text(error)}.") from None
        if len(body) > LONGEST_ANSWER:
            raise TooLarge(f"{self.url} answers with over {LONGEST_ANSWER:,} bytes.")
        # VictoriaMetrics appends an error to an answer that it has begun.
        if (late := body.rfind(b'{"status":"error"')) > 0:
            status, body = 422, body[late:]
        with suppress(ValueError, RecursionError):
            if isinstance(reply := json.loads(body), dict):
                return status, reply
        return status, {}

    def _refusal(self, status: int, reply: dict[str, Any], query: str) -> TocsinError:
        kind, reason = reply.get("errorType"), _text(reply.get("error", ""))
        message = f"{self.url} refuses {quoted(query)}: {reason.rstrip('.') or f'status {status}'}."
        if status in (401, 403):
            return TocsinError(
                f"{self.url} denies access (status {status}). Check {_PREFIX}USERNAME and "
                f"{_PREFIX}PASSWORD, or {_PREFIX}TOKEN. Mimir and Cortex need {_PREFIX}TENANT."
            )
        if kind == "timeout" or status == 504:
            return TimedOut(message)
        if status in (400, 413, 422) and _OVER_A_LIMIT.search(reason):
            return TooLarge(message)
        if status >= 500 or status in (408, 429):
            return Unavailable(f"{self.url} is not ready (status {status}). {reason}".strip())
        return TocsinError(message) if kind else self._stranger(status)

    def _stranger(self, status: int = 200) -> TocsinError:
        return TocsinError(
            f"{self.url} does not answer as Prometheus does (status {status}). Give the address "
            "that /api/v1/query is under. A file must be downloaded first."
        )


def _text(said: object) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in str(said)[:400])
