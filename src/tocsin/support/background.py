"""Work whose result is needed later, and may be computed meanwhile in another thread."""

import os
import threading
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, Self, TypeVar

from tocsin.support.progress import reporting

Value = TypeVar("Value")


class Deferred(Generic[Value]):
    """`work` must depend on nothing that changes, so that it does not matter who runs it."""

    def __init__(self, work: Callable[[], Value]) -> None:
        self._work, self._started = work, False
        self._outcome: list[Value] = []
        self._locks: dict[int, threading.Lock] = {}  # by process: a fork copies one that is held

    def start(self) -> None:
        if not self._started:
            self._started = True
            _worker.submit(self)

    def result(self) -> Value:
        """Waits if the work is under way, and does it if it has not begun or has failed."""
        with self._locks.setdefault(os.getpid(), threading.Lock()):
            if not self._outcome:
                self._outcome.append(self._work())
        return self._outcome[0]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


class _Worker:
    """One thread, while there is work. Unlike an executor, it does not hold up an exit for long."""

    def __init__(self) -> None:
        self._lock, self._running = threading.Lock(), False
        self._queue: deque[weakref.ref[Deferred[Any]]] = deque()

    def submit(self, job: Deferred[Any]) -> None:
        with self._lock, suppress(RuntimeError):  # no thread can start during shutdown
            self._queue.append(weakref.ref(job))
            if not self._running:
                threading.Thread(target=self._run, name="tocsin refits").start()
                self._running = True

    def _run(self) -> None:
        while True:
            with self._lock:
                if not (self._queue and threading.main_thread().is_alive()):
                    self._running = False
                    return
                job = self._queue.popleft()()
            if job is not None:
                # Any other error is raised again for whoever needs the result.
                with suppress(Exception), reporting(_give_up_at_exit):
                    job.result()


def _give_up_at_exit(_: float) -> None:
    if not threading.main_thread().is_alive():
        raise InterruptedError


_worker = _Worker()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _Worker.__init__(_worker))
