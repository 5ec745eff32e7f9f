"""Showing that long work goes on, to someone who is there to see it."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import rich.progress

LEARNING = "Learning"
_DELAY = 0.7  # seconds before anything is shown


class Progress:
    """A spinner, which gains a bar when it is called with the share that is done."""

    def __init__(self, display: "rich.progress.Progress | None") -> None:
        self._display = display

    def begin(self, doing: str) -> None:
        if self._display:
            for task in self._display.task_ids:
                self._display.remove_task(task)
            self._display.add_task(doing, total=None)

    def __call__(self, share: float) -> None:
        if self._display:  # reading runs ahead of the work, and a full bar would stop the spinner
            self._display.update(self._display.task_ids[0], total=1, completed=min(share, 0.99))


@contextmanager
def working(doing: str) -> Iterator[Progress]:
    """Progress on standard error, if that is a terminal and the block takes long."""
    display = _display() if sys.stderr and sys.stderr.isatty() else None
    progress = Progress(display)
    progress.begin(doing)
    if display is None:
        yield progress
        return
    delay = threading.Timer(_DELAY, display.start)
    delay.start()
    try:
        yield progress
    finally:
        delay.cancel()
        delay.join()
        display.live.stop()


def _display() -> "rich.progress.Progress":
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    return progress.Progress(
        progress.SpinnerColumn("line" if console.options.ascii_only else "dots"),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(20),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_interactive,
    )
