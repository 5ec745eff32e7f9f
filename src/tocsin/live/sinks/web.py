"""Requests to a receiver over HTTP, and the plainest such sink."""

import json
from collections.abc import Mapping
from urllib.parse import urlsplit

from tocsin.errors import TocsinError
from tocsin.live.sinks.sink import TIMEOUT, Sink, Undelivered
from tocsin.support.web import Answer, Client, NoAnswer

_ABOUT_THE_BODY = (400, 413, 415, 422)  # other statuses would meet the next request as well
_LONGEST_ANSWER = 10_000_000


class Endpoint:
    """The address that an option gave. Its credentials are in variables named after it."""

    def __init__(self, option: str, url: str) -> None:
        self._prefix = prefix = f"TOCSIN_{option.upper()}_"
        try:
            parts = urlsplit(url)
            is_web = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_web = False
        if not is_web or "@" in parts.netloc or not (url.isascii() and url.isprintable()):
            raise TocsinError(
                f"--{option} takes an address such as https://HOST/PATH, in ASCII and without a "
                f"password. Credentials go in {prefix}USERNAME and {prefix}PASSWORD, or "
                f"{prefix}TOKEN."
            )
        self._url, self.host = url.replace(" ", "%20"), parts.netloc  # its path may be a secret
        self._client = Client(prefix, parts.scheme == "https")

    def ask(
        self, method: str, path: str, body: str = "", headers: Mapping[str, str] | None = None
    ) -> Answer:
        """Only a GET waits for the answer's body."""
        headers = {"Content-Type": "application/json", **(headers or {})}
        limits = TIMEOUT, _LONGEST_ANSWER * (method == "GET")
        try:
            answer = self._client.ask(method, self._url + path, body.encode(), headers, *limits)
        except NoAnswer as error:
            raise Undelivered(str(error)) from None
        if (status := answer.status) >= 300:
            hint = f". Check {self._prefix}USERNAME, _PASSWORD or _TOKEN" * (status in (401, 403))
            raise Undelivered(f"status {status}{hint}", status in _ABOUT_THE_BODY)
        return answer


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
