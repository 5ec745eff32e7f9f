"""Ending quietly on Ctrl-C or a kill, with no draft or temporary file left behind."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


class Stopped(BaseException):
    def __init__(self, number: int) -> None:
        self.status = 128 + number  # as shells have it


@contextmanager
def stoppable() -> Iterator[None]:
    """Raise `Stopped` after a signal, whatever the interrupted code made of it."""
    received: list[int] = []
    usual_hook = sys.unraisablehook

    def stop(number: int, _: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def raise_again(lost: "sys.UnraisableHookArgs") -> None:
        """While numba compiles, much of the time goes by in callbacks that swallow exceptions."""
        if not (received and lost.exc_type is KeyboardInterrupt):
            usual_hook(lost)
            return
        again = threading.Timer(0.05, signal.raise_signal, received[:1])
        undo.callback(again.cancel)
        again.start()

    try:
        with ExitStack() as undo:
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    undo.callback(signal.signal, number, signal.signal(number, stop))
            undo.callback(setattr, sys, "unraisablehook", usual_hook)
            sys.unraisablehook = raise_again
            yield
    finally:
        if received:
            raise Stopped(received[0])
