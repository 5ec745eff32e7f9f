"""Listening, from the first check to the last request."""

import errno
import logging
import os
import socket
from contextlib import closing

import uvicorn

from tocsin.errors import TocsinError
from tocsin.live.service.access import TOKEN, Access, is_loopback
from tocsin.live.service.api import make_app
from tocsin.live.service.limits import Limits
from tocsin.live.service.models import Models
from tocsin.live.service.service import Service
from tocsin.live.store import Store
from tocsin.support.wording import counted, listed, quoted

log = logging.getLogger(__name__)
_GRACE = 10  # seconds for the requests in hand, once told to stop


def run(models: Models, host: str, port: int, state: str | None, limits: Limits) -> None:
    """Serve until a signal comes."""
    family, address = _resolved(host, port)
    access = Access(is_loopback(address), host, os.fsencode(os.environ.get(TOKEN, "").strip()))
    if not access.local and not access.token:
        raise TocsinError(
            f"Other machines could reach --host {host}, so it needs a token. "
            f"Set {TOKEN} to a long random text, such as from: openssl rand -hex 32"
        )
    with _listening(family, address, port) as listener, closing(Store(state, "serve")) as store:
        service = Service(models, store, limits)
        for served in models:
            served.warm_up()
        config = uvicorn.Config(
            make_app(service, access),
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            timeout_graceful_shutdown=_GRACE,
        )
        if restored := len(service.summaries()):
            log.info("Restored %s from %s.", counted(restored, "stream"), state)
        if not access.local:
            log.info("The token and the rows travel unencrypted, unless a proxy adds TLS.")
        shown = f"[{address}]" if family == socket.AF_INET6 else address
        names = listed([served.name for served in models])
        log.info("Serving %s at http://%s:%d", names, shown, listener.getsockname()[1])
        uvicorn.Server(config).run([listener])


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
