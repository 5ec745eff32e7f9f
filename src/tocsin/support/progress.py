"""How far long work has come, for whoever is waiting, without an argument in every call."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[float], None]] = ContextVar("listener", default=lambda _: None)
# Called when the kernels are found not to have been compiled yet.
on_first_start: ContextVar[Callable[[], None]] = ContextVar("first start", default=lambda: None)


@contextmanager
def reporting(listener: Callable[[float], None]) -> Iterator[None]:
    """Tell the listener each share that is `reached` in this block, on this thread.

    >>> with reporting(print), part(0.5, 1.0):
    ...     reached(0.5)
    0.75
    1.0
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def reached(share: float) -> None:
    """This share of the work at hand is done."""
    _listener.get()(share)


@contextmanager
def part(start: float, stop: float) -> Iterator[None]:
    """The block takes the work at hand from one share to another. Its own shares run to 1."""
    outer = _listener.get()
    with reporting(lambda share: outer(start + share * (stop - start))):
        yield
    outer(stop)
