"""Spreading kernels that release the GIL over the cores.

Not by concurrent.futures: it refuses work once the main thread has ended, though other threads may
still be detecting, and a future for each piece costs more than a small batch gains.
"""

import math
import os
import threading
from collections.abc import Callable
from typing import Any

# Several pieces a thread, so that a core which is busy with other work holds nobody up for long.
_PIECES_PER_THREAD = 16
_WORTH_A_THREAD = 250_000  # nanoseconds


def usable_cores() -> int:
    """The cores this process may run on, capped by NUMBA_NUM_THREADS or else OMP_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        limit = os.environ.get(name, "").partition(",")[0].strip()  # OpenMP allows a list
        if limit.isdecimal() and int(limit) > 0:
            return min(cores or 1, int(limit))
    return cores or 1


def grain_for(nanoseconds: float, multiple: int = 1) -> int:
    """The most rows that are not worth a thread, if each takes about so long."""
    return multiple * math.ceil(_WORTH_A_THREAD / (multiple * nanoseconds))


def by_rows(work: Callable[..., None], shared: Any, arrays: tuple[Any, ...], grain: int) -> None:
    """Call `work(shared, *arrays)`, on all usable cores if the arrays have enough rows to cut."""
    if len(arrays[0]) <= grain:
        work(shared, *arrays)
        return

    def piece(start: int, stop: int) -> None:
        work(shared, *(array[start:stop] for array in arrays))

    in_parallel(piece, len(arrays[0]), grain=grain)


def in_parallel(work: Callable[[int, int], None], rows: int, *, grain: int) -> None:
    """Call `work(start, stop)` on pieces that cover `range(rows)`, on all usable cores.

    `grain` is the most rows that are not worth a thread, and each piece starts at a multiple of
    it. The threads last for this call only, so concurrent callers and forks share nothing.

    >>> in_parallel(print, 10, grain=100)
    0 10
    """
    grains = -(-rows // grain)
    threads = min(usable_cores(), grains) if grains > 1 else 1
    if threads == 1:
        work(0, rows)
        return

    piece = grain * max(1, grains // (threads * _PIECES_PER_THREAD))
    starts = iter(range(0, rows, piece))
    turn = threading.Lock()
    failures: list[BaseException] = []

    def take_pieces() -> None:
        try:
            while not failures:
                with turn:
                    start = next(starts, None)
                if start is None:
                    return
                work(start, min(start + piece, rows))
        except BaseException as failure:  # Ctrl-C too: it stops the other threads
            failures.append(failure)

    others = [threading.Thread(target=take_pieces) for _ in range(threads - 1)]
    for thread in others:
        thread.start()
    take_pieces()
    for thread in others:
        thread.join()
    if failures:
        raise failures[0]
