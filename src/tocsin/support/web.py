"""Requests over HTTP, each with a deadline for the whole of it.

Redirects are not followed, since one would drop the body and might take the credentials elsewhere.
"""

import asyncio
import base64
import os
import ssl
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import NamedTuple

from tocsin.errors import TocsinError
from tocsin.support import tls


class Answer(NamedTuple):
    status: int
    headers: Mapping[str, str]
    body: bytes


class NoAnswer(Exception):
    """The message is a clause that holds no secret. `is_untrusted` means that waiting is no use."""

    def __init__(self, reason: str, is_untrusted: bool = False) -> None:
        super().__init__(reason)
        self.is_untrusted = is_untrusted


class Client:
    """Its credentials are in variables whose names begin with `prefix`."""

    def __init__(self, prefix: str, is_secure: bool) -> None:
        self._prefix, self._headers = prefix, {"User-Agent": "tocsin", **_credentials(prefix)}
        # One that trusts nobody is the quickest to make.
        self._tls = (
            tls.context_for(prefix) if is_secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        )

    def ask(
        self,
        method: str,
        url: str,
        body: bytes,
        headers: Mapping[str, str],
        seconds: float,
        most: int,
    ) -> Answer:
        """Reads the answer's body until it is longer than `most` bytes, or for 0 not at all."""
        outcome: Future[Answer] = Future()

        def run() -> None:  # on a thread, since the caller's may have an event loop already
            try:
                request = self._request(method, url, body, headers, most)
                outcome.set_result(asyncio.run(asyncio.wait_for(request, seconds)))
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        with suppress(TimeoutError):
            return outcome.result(seconds + 1)  # the lookup of a name cannot be cancelled
        raise NoAnswer(f"no whole answer within {seconds:g} s")

    async def _request(
        self, method: str, url: str, body: bytes, headers: Mapping[str, str], most: int
    ) -> Answer:
        import httpx  # which takes a twentieth of a second

        try:
            async with (
                httpx.AsyncClient(headers=self._headers, verify=self._tls, timeout=None) as client,
                client.stream(method, url, content=body, headers=headers) as answer,
            ):
                found = bytearray()
                if most:
                    async for piece in answer.aiter_bytes():
                        found += piece
                        if len(found) > most:
                            break
                return Answer(answer.status_code, answer.headers, bytes(found))
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError, ImportError) as error:
            raise self._explained(error) from None

    def _explained(self, error: BaseException) -> NoAnswer:
        """The library wraps the system's error, which is the one that says most."""
        reason, inner = str(error) or "the connection broke", error
        while deeper := _within(inner):
            inner = deeper
            if isinstance(inner, ssl.SSLCertVerificationError):
                return NoAnswer(tls.distrust(inner, self._prefix), is_untrusted=True)
            if isinstance(inner, OSError) and inner.errno and inner.strerror:
                is_system = inner.errno > 0 and not isinstance(inner, ssl.SSLError)
                reason = os.strerror(inner.errno) if is_system else inner.strerror
        return NoAnswer(reason.rstrip("."))


def _within(error: BaseException) -> BaseException | None:
    if isinstance(error, BaseExceptionGroup):  # one for each address of a host
        return error.exceptions[0]
    return error.__cause__ or error.__context__


def _credentials(prefix: str) -> dict[str, str]:
    token, tenant = (_line(prefix + name) for name in ("TOKEN", "TENANT"))
    headers = {"X-Scope-OrgID": tenant} if tenant else {}
    if token:
        return headers | {"Authorization": f"Bearer {token}"}
    if user := os.environ.get(f"{prefix}USERNAME"):
        pair = os.fsencode(f"{user}:{os.environ.get(f'{prefix}PASSWORD', '')}")
        return headers | {"Authorization": f"Basic {base64.b64encode(pair).decode()}"}
    return headers


def _line(variable: str) -> str:
    text = os.environ.get(variable, "").strip()
    if not (text.isascii() and text.isprintable()):
        raise TocsinError(f"{variable} must be one line of ASCII.")
    return text
