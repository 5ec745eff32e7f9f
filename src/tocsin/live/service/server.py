"""Listening, on a thread of its own, from the first check to the last request."""

import errno
import logging
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from tocsin.errors import TocsinError
from tocsin.live.log_limit import RateLimit
from tocsin.live.runtime import Runtime
from tocsin.live.service.access import TOKEN, Access, is_loopback
from tocsin.live.service.api import Retire, make_app
from tocsin.live.service.connections import Connection
from tocsin.support.wording import quoted

_GRACE = 10  # seconds for the requests in hand, once told to stop
_ACCEPTED_AT_ONCE = 16  # each takes a file before it can be counted and dropped
_BACKLOG = 2048

log = logging.getLogger(__name__)
logging.getLogger("uvicorn.error").addFilter(RateLimit())


class Server:
    """It takes its port at once, so that a mistake shows before any state is touched."""

    def __init__(self, host: str, port: int) -> None:
        family, address = _resolved(host, port)
        token = os.fsencode(os.environ.get(TOKEN, "").strip())
        self._access = Access(is_loopback(address), host, token)
        if not self._access.local and not token:
            raise TocsinError(
                f"Other machines could reach --host {host}, so it needs a token. "
                f"Set {TOKEN} to a long random text, such as from: openssl rand -hex 32"
            )
        self._listener = _listening(family, address, port)
        port = self._listener.getsockname()[1]
        shown = f"[{address}]" if family == socket.AF_INET6 else address
        self.url = f"http://{shown}:{port}"
        is_any = address in ("0.0.0.0", "::")
        self.link = f"http://{socket.gethostname()}:{port}" if is_any else self.url

    def close(self) -> None:
        self._listener.close()

    @contextmanager
    def serving(self, runtime: Runtime, largest_body: int | None, retire: Retire) -> Iterator[None]:
        """Rows may be posted, if there is a `largest_body` for them."""
        config = uvicorn.Config(
            make_app(runtime, self._access, largest_body, retire),
            http=Connection,
            backlog=_ACCEPTED_AT_ONCE,
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            timeout_graceful_shutdown=_GRACE,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=[[self._listener]], daemon=True)
        thread.start()
        try:
            while not server.started:
                if not thread.is_alive():
                    raise RuntimeError("the server did not start")
                time.sleep(0.005)
            self._listener.listen(_BACKLOG)  # asyncio takes one number for both
            if not self._access.local:
                log.info("The token and all else travel unencrypted, unless a proxy adds TLS.")
            yield
        finally:
            server.should_exit = True
            thread.join(_GRACE + 5)


def _resolved(host: str, port: int) -> tuple[socket.AddressFamily, str]:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise TocsinError(
            f"--host {quoted(host)} is not an address. Give one of this machine's, or 0.0.0.0."
        ) from None
    family, *_, address = min(found, key=lambda one: one[0] != socket.AF_INET)
    return family, str(address[0])


def _listening(family: socket.AddressFamily, address: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((address, port), family=family)
    except OSError as error:
        cause = os.strerror(error.errno or errno.EINVAL)
        flag = "--port" if error.errno in (errno.EADDRINUSE, errno.EACCES) else "--host"
        raise TocsinError(
            f"Cannot listen on port {port} of {address}: {cause}. Give another {flag}."
        ) from None
    # Connections inherit this. Without it, an answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
