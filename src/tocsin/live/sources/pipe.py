"""The bytes of a pipe, as they come."""

import os
import sys
import threading
from contextlib import suppress
from queue import Empty, Queue

from tocsin.live.sources.source import PIECE, WAIT

_PIECES = 8  # read ahead; beyond that the writer waits
_PIECE = PIECE // _PIECES


class Pipe:
    """A thread does the reading, since not every system can wait on a pipe with a time limit."""

    def __init__(self, descriptor: int) -> None:
        self.ended = False
        self._pieces: Queue[bytes | OSError] = Queue(_PIECES)
        if sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # the usual 64 kB would make batches small
                fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIECE)
        threading.Thread(target=self._pump, args=[descriptor], daemon=True).start()

    def read(self) -> bytes:
        pieces: list[bytes] = []
        with suppress(Empty):
            while not self.ended and len(pieces) < _PIECES:
                piece = self._pieces.get(timeout=0 if pieces else WAIT)
                if isinstance(piece, OSError):
                    raise piece
                pieces.append(piece)
                self.ended = not piece
        return b"".join(pieces)

    def _pump(self, descriptor: int) -> None:
        try:
            with suppress(OSError):
                os.set_blocking(descriptor, True)
            while piece := os.read(descriptor, _PIECE):
                self._pieces.put(piece)
            self._pieces.put(b"")
        except OSError as error:
            self._pieces.put(error)
