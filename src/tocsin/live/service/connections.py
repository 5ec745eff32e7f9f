"""Dropping the connections that stall, and bounding the others. uvicorn does neither."""

import asyncio
import logging
import sys
import time
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from tocsin.live.log_limit import RateLimit

STALLED = 20  # seconds that a client may keep the server waiting
_SLOWEST = 5000  # bytes a second, beyond those seconds
_LONGEST_HEAD = 100_000  # bytes
_MOST = 1000
_OTHER_FILES = 200  # for the store, the sinks, and connections that are not yet counted

log = logging.getLogger(__name__)
log.addFilter(RateLimit())


def most_connections() -> int:
    if sys.platform == "win32":
        return _MOST // 2
    import resource

    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return _MOST if files < 0 else min(max(files - _OTHER_FILES, files // 4), _MOST)


class Connection(HttpToolsProtocol):
    due: float  # when the client will have kept it waiting too long

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._begin()
        self._head = 0
        self._timer = self.loop.call_later(STALLED / 4, self._check)
        if len(self.connections) > (most := most_connections()):
            # The one that has kept it waiting longest, so that those cannot lock the others out.
            others: Any = self.connections
            min((one for one in others if one.is_awaited), key=lambda one: one.due).drop()
            log.warning("Dropped a connection, as there are more than %d.", most)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self.due = min(self.due + len(data) / _SLOWEST, time.monotonic() + STALLED)
        self._head += len(data)
        super().data_received(data)
        if self.cycle and self.cycle.more_body:
            self._head = 0
        elif self._head > _LONGEST_HEAD:
            self.drop()

    def on_message_complete(self) -> None:
        self._head = 0
        super().on_message_complete()

    def on_response_complete(self) -> None:
        self._begin()
        super().on_response_complete()

    @property
    def is_awaited(self) -> bool:
        """Whether the next move is the client's: to send a request, or to read an answer."""
        cycle = self.cycle
        return not cycle or cycle.more_body or cycle.response_complete or self.flow.write_paused

    def drop(self) -> None:
        self.connections.discard(self)
        self.transport.abort()

    def _begin(self) -> None:
        self.due = time.monotonic() + STALLED

    def _check(self) -> None:
        self._timer = self.loop.call_later(STALLED / 4, self._check)
        if not self.is_awaited:
            self._begin()
        elif time.monotonic() > self.due:
            log.warning("Dropped a request that had stalled for %g s.", STALLED)
            self.drop()
