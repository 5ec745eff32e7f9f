"""Who may ask what."""

import base64
import hashlib
import hmac
import ipaddress
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache

from tocsin.live.limits import Refusal
from tocsin.support.wording import quoted

TOKEN = "TOCSIN_TOKEN"
_OPEN = ("/health", "/ready")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^:]+))(?::\d*)?")


@dataclass(frozen=True)
class Access:
    """`local` is whether the server listens on loopback, and `name` what --host called that."""

    local: bool
    name: str
    token: bytes = field(repr=False)

    def check(self, path: str, headers: Mapping[str, str]) -> None:
        host = headers.get("host", "").lower()
        # Any web page can point a name of its own at 127.0.0.1, but that name then shows here.
        if self.local and not self._is_own(host):
            raise Refusal(
                403,
                f"The Host {quoted(host)} is not this machine. Ask for localhost, or serve other "
                f"machines with --host and {TOKEN}.",
            )
        # With a token too, since a browser that has logged in sends it on any page's behalf.
        origin = headers.get("origin")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            raise Refusal(403, f"Pages from {quoted(origin)} may not use this server.")
        if self.token and path not in _OPEN and not self._knows(headers.get("authorization", "")):
            raise Refusal(
                401,
                'The token is missing or wrong. Send "Authorization: Bearer TOKEN", or in a '
                "browser give it as the password, with any user name.",
            )

    def _is_own(self, host: str) -> bool:
        name = (parts := _HOST.fullmatch(host)) and (parts[1] or parts[2])
        return bool(name and (name in ("localhost", self.name.lower()) or is_loopback(name)))

    def _knows(self, authorization: str) -> bool:
        scheme, _, text = authorization.partition(" ")
        offered = b""
        with suppress(ValueError):
            if scheme.lower() == "bearer":
                offered = text.strip().encode("latin-1")
            elif scheme.lower() == "basic":
                offered = base64.b64decode(text).partition(b":")[2]
        # Digests have one length, so the time taken does not tell the token's.
        return hmac.compare_digest(*(hashlib.sha256(t).digest() for t in (offered, self.token)))


@lru_cache(maxsize=16)
def is_loopback(address: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(address).is_loopback
    return False
