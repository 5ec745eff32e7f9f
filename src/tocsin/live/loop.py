"""The main thread of a live command: take a batch, commit, send, acknowledge; and keep watch."""

import logging
import time
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import SimpleQueue

from tocsin.errors import TocsinError
from tocsin.live.limits import Refusal
from tocsin.live.runtime import Runtime, look_at_files
from tocsin.live.sources.assembled import Assembled
from tocsin.live.sources.source import WAIT, Batch, Skip
from tocsin.live.state.store import StoreError
from tocsin.live.streams.options import SILENCE
from tocsin.live.streams.watched import Watched
from tocsin.support.wording import counted, quoted

_TOLD_AT_ONCE = 20  # bad rows; after those, one a minute
_FAILING = 10  # seconds of trouble, after which people hear of a source

log = logging.getLogger(__name__)


class Loop:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._rows = self._late = 0
        self._retiring: SimpleQueue[tuple[str, Future[None]]] = SimpleQueue()
        self._told = self._sound = self._began = time.monotonic()
        self._silence = runtime.options.silence or SILENCE
        self._tended, self._period = 0.0, min(1.0, self._silence / 2)

    def retire(self, name: str) -> None:
        """From another thread, under `follow`, which alone may touch the source."""
        self._retiring.put((name, done := Future[None]()))
        done.result()

    def idle(self) -> None:
        """For ever, while other threads bring the rows."""
        while True:
            time.sleep(self._period + WAIT)
            with suppress(StoreError):  # which the runtime has told of, and may yet pass
                self._tend(None, check_silence=True)
                self._runtime.make_room()

    def follow(self, source: Assembled) -> None:
        """Until the source ends."""
        runtime = self._runtime
        try:
            while not source.ended:
                if runtime.congested:
                    self._await_fits()
                is_behind = self._take_next(source)
                if time.monotonic() > self._tended + self._period:
                    # While rows are waiting, a stream might only seem silent.
                    self._tend(source.trouble, check_silence=not is_behind)
                    for name in runtime.make_room():
                        source.forget(name)
                self._retire_asked(source)
                runtime.outbox.send_directly()
            while any(_awaits_model(stream) for stream in runtime.shown()):
                self._await_fits()
            runtime.outbox.send_directly()
        finally:
            while not self._retiring.empty():
                self._retiring.get()[1].set_exception(Refusal(503, "Tocsin is stopping."))
            self._sum_up(source.ended)
        if runtime.skipped and not any(s.status.rows for s in runtime.shown()):
            raise TocsinError("Every row was skipped, for the reasons above.")

    def _retire_asked(self, source: Assembled) -> None:
        while not self._retiring.empty():
            name, done = self._retiring.get()
            try:
                self._runtime.forget(name)
            except TocsinError as error:
                done.set_exception(error)
            else:
                source.forget(name)
                done.set_result(None)

    def _take_next(self, source: Assembled) -> bool:
        """Whether more is waiting. The batch is freed before the next is read."""
        if batch := source.poll():
            self._take(batch, source)
        return bool(batch and batch.behind)

    def _take(self, batch: Batch, source: Assembled) -> None:
        runtime, parts = self._runtime, []
        for skip in batch.skipped:
            self._skip(skip)
        for part in batch.parts:
            try:
                parts.append((runtime.stream(part.stream), part))
            except StoreError:
                raise
            except TocsinError as error:
                self._skip(Skip(part.stream, f"a row: {error}"), len(part.places))
        look_at_files(streams := [stream for stream, _ in parts])
        with runtime.changing(streams) as change:
            for stream, part in parts:
                name, rows = part.stream, part.rows
                change.places[name] = part.places
                if part.strays:
                    stream.set(strays=stream.status.strays + part.strays)
                try:
                    taken = stream.take(rows, runtime.recent_rows(len(rows.columns))).rows
                except StoreError:
                    raise
                except TocsinError as error:
                    self._skip(Skip(name, f"a row of {quoted(name)}: {error}"), len(rows))
                    continue
                self._rows += taken
                self._late += len(rows) - taken
            if runtime.store.folder is not None:
                change.writes.append(partial(source.save, runtime.store))
        runtime.outbox.send_directly()
        source.acknowledge()

    def _await_fits(self) -> None:
        """The source waits too, so that the rows which wait for a model stay bounded."""
        while True:
            self._runtime.tend(check_silence=False)
            time.sleep(WAIT)
            if not self._runtime.congested:
                return

    def _tend(self, trouble: str | None, check_silence: bool) -> None:
        runtime, now = self._runtime, time.monotonic()
        runtime.tend(check_silence)
        runtime.source_trouble = trouble
        if trouble is None:
            self._sound = now
        if trouble is None or now > self._sound + _FAILING:
            runtime.alerts.set_trouble("SourceFailing", trouble)
        if any(stream.heard > self._began for stream in runtime.streams.copy().values()):
            runtime.alerts.set_trouble("TocsinStopped", None)
        if runtime.streams:  # each of which tells of its own silence
            runtime.alerts.set_trouble("NoRows", None)
        elif now > self._began + self._silence:
            last = f"The last was refused: {runtime.refusal[1]}" if runtime.refusal else None
            runtime.alerts.set_trouble("NoRows", last or "None has arrived.")
        self._tended = time.monotonic()

    def _skip(self, skip: Skip, count: int = 1) -> None:
        runtime = self._runtime
        is_early = runtime.skipped < _TOLD_AT_ONCE
        runtime.skipped += count
        runtime.note_refusal(*skip)
        if is_early or time.monotonic() > self._told + 60:
            self._told = time.monotonic()
            so_far = f" That makes {runtime.skipped:,}; more are told once a minute."
            log.warning("Skipped %s%s", skip.reason, so_far * (runtime.skipped >= _TOLD_AT_ONCE))

    def _sum_up(self, has_ended: bool) -> None:
        runtime = self._runtime
        kinds = ((runtime.skipped, "bad one"), (self._late, "late one"))
        skipped = " and ".join(counted(*kind) for kind in kinds if kind[0])
        learning = sum(bool(stream.status.learning) for stream in runtime.shown())
        if self._rows or skipped or has_ended:
            text = f"{'Took' if learning else 'Judged'} {counted(self._rows, 'row')}"
            text += f", and skipped {skipped}" * bool(skipped)
            text += f": {counted(runtime.outbox.events, 'event')}."
            log.info(
                "%s", text + f" Still learning: {counted(learning, 'stream')}." * bool(learning)
            )


def _awaits_model(stream: Watched) -> bool:
    return bool(stream.status.learning and stream.status.learning.is_complete)
