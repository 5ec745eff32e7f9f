"""tocsin demo --live: a thread appends the plant's rows to a file, which `watch` follows."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event, Thread

import tocsin
from tocsin.cli import live
from tocsin.cli.commands.demo_plant import BEARING, EXPORTS, FLUSH, LEAK, STOP, Episode, Recording
from tocsin.cli.commands.watch import watch
from tocsin.cli.options import FitOptions, ReadingsOptions
from tocsin.cli.progress import LEARNING, working
from tocsin.cli.sources import SourceOptions
from tocsin.cli.terminal import say

_PAUSE = 0.05  # seconds from row to row
_DAYS = 5
_EPISODES = (
    Episode(LEAK, 1, 6, 8),
    Episode(STOP, 2, 8, 4),
    Episode(FLUSH, 3, 4, 1),
    Episode(BEARING, 4, 0, 16),
)

log = logging.getLogger(__name__)


def play(seed: int, port: int) -> None:
    with live.listen("127.0.0.1", port):  # a missing extra or a taken port shows before the fit
        from tocsin.live.sinks.notify import VARIABLE

    os.environ.pop(VARIABLE, None)  # nobody is to be paged for a simulated fault
    say(
        "A simulated cooling-water pump. Tocsin learns three weeks of it, and then watches a day "
        "go by every 15 seconds. A leak and a failing bearing should each open an incident, and a "
        "planned stop none. A filter flush is harmless, but new to the model, so it opens one too. "
        "Ctrl-C ends the demo."
    )
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="tocsin-demo-")))
        model, rows, normal = folder / "pump.tocsin", folder / "rows.csv", EXPORTS["normal.csv"]
        history = normal.frame(seed).cast({"water_temp": float}, strict=False)
        with working(LEARNING), warnings.catch_warnings(action="ignore"):
            tocsin.fit(history, false_alarm_period="30d", when="running").save(model)
        history.clear().write_csv(rows)
        stopped = Event()
        writer = Thread(target=_append, args=(rows, _lines(seed, normal.days), stopped))
        writer.start()
        stack.callback(writer.join)
        stack.callback(stopped.set)
        watch(
            *(str(model), str(rows), port),
            streams=live.StreamOptions(),
            own=SourceOptions(name="pump"),
            sinks=live.SinkOptions(),
            fitting=FitOptions(),
            reading=ReadingsOptions(),
        )


def _lines(seed: int, first_day: int) -> Iterator[str]:
    """The same days over and over, with new noise. Each episode is announced as it begins."""
    for day in count(first_day, _DAYS):
        recording = Recording(day, _DAYS, _EPISODES)
        starts = {episode.rows.start: episode for episode in _EPISODES}
        text = recording.frame(seed).write_csv(include_header=False)
        for row, line in enumerate(text.splitlines(keepends=True)):
            if row in starts:
                log.info("Simulating %s.", recording.describe(starts[row]))
            yield line


def _append(path: Path, lines: Iterator[str], stopped: Event) -> None:
    with path.open("a", encoding="utf-8", buffering=1) as file:
        while not stopped.wait(_PAUSE):
            file.write(next(lines))
