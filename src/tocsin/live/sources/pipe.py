"""The bytes of a pipe, as they come."""

import os
import sys
import threading
from contextlib import suppress

from tocsin.live.sources.source import PIECE, WAIT

_READ = PIECE // 8  # bytes at a time. A whole piece is read ahead, and then the writer waits.


class Pipe:
    """A thread does the reading, since not every system can wait on a pipe with a time limit."""

    def __init__(self, descriptor: int) -> None:
        self.ended = False
        self._ahead: list[bytes] = []
        self._size, self._is_closed, self._changed = 0, False, threading.Condition()
        self._error: OSError | None = None
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # the usual 64 kB would make batches small
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _READ)
        threading.Thread(target=self._pump, args=[descriptor], daemon=True).start()

    def read(self) -> bytes:
        with self._changed:
            self._changed.wait_for(lambda: self._ahead or self._is_closed, WAIT)
            pieces, self._ahead, self._size = self._ahead, [], 0
            if self._is_closed and self._error and not pieces:
                raise self._error
            self.ended = self._is_closed and not self._error
            self._changed.notify()
        return b"".join(pieces)

    def _pump(self, descriptor: int) -> None:
        try:
            with suppress(OSError):
                os.set_blocking(descriptor, True)
            while piece := os.read(descriptor, _READ):
                with self._changed:
                    self._ahead.append(piece)
                    self._size += len(piece)
                    self._changed.notify()
                    self._changed.wait_for(lambda: self._size < PIECE)
        except OSError as error:
            self._error = error
        with self._changed:
            self._is_closed = True
            self._changed.notify()
