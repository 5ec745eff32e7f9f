"""PromQL queries, polled as a source of readings. Times are microseconds, by the server's clock."""

import logging
import math
import threading
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from queue import Empty, Queue

import numpy as np

from tocsin.errors import TocsinError
from tocsin.live.log_limit import RateLimit
from tocsin.live.sources.assembly import usual_wait
from tocsin.live.sources.readings import LONE, Readings
from tocsin.live.sources.source import WAIT, Batch, Skip
from tocsin.live.state.store import Store
from tocsin.support.wording import listed, quoted
from tocsin.tables import Reading
from tocsin.tables.formats.prometheus import LOOKBACK, Pager, by_stream, moment
from tocsin.tables.formats.prometheus_api import Partial, Server, Unavailable
from tocsin.tables.formats.series import Series
from tocsin.tables.names import Renamer
from tocsin.tables.rows.cadence import ticks_of

_PATIENCE = 300  # seconds of partial answers, after which one is better than none
_PAUSES = 0.2, 10.0  # seconds between requests, at least and after a failure at most

log = logging.getLogger(__name__)
log.addFilter(RateLimit())


class Poller:
    """A thread asks, one page ahead, so that a slow server does not hold up silence and alerts."""

    def __init__(
        self,
        url: str,
        reading: Reading,
        wanted: Sequence[str] | None,
        store: Store,
        only: str | None,
        wait: int | None,
        once: bool,
        gauges: set[str] | None,
    ) -> None:
        """The names of the signals that are declared to be gauges are added to `gauges`."""
        self._gauges = gauges
        self._server, self._reading, self._only, self._once = Server(url), reading, only, once
        self._pager, self._rename = Pager(self._server, reading, wanted), Renamer(reading.rename)
        self.ended = False
        self.trouble: str | None = None
        if saved := store.note("prometheus"):
            try:
                self._reached, step = int(saved["reached"]), str(saved["step"])
            except (LookupError, TypeError, ValueError) as error:
                raise store.damaged() from error
        else:
            now = self._server.now()
            self._reached = moment("since", reading.since or "now", now)
            step = reading.step or self._pager.usual_step(now, now - self._reached)
        self.step = reading.step or step
        self._length = ticks_of(self.step)
        self._reached = -(-self._reached // self._length) * self._length
        self._wait = usual_wait(self._length) if wait is None else wait
        self._has_worked, self._was_empty = bool(saved), False
        self._present: dict[tuple[str, str], int] | None = None  # each series, and its last time
        self._partial_since = math.inf
        self._pages: Queue[tuple[int, list[Series], bool] | Exception | None] = Queue(1)
        self._closed = threading.Event()
        threading.Thread(target=self._ask, args=[self._reached], daemon=True).start()
        log.info("Polling %s for a row every %s.", self._server.url, self.step)

    def poll(self) -> Batch | None:
        with suppress(Empty):
            page = self._pages.get(timeout=WAIT)
            if isinstance(page, Exception):
                raise page
            if page is not None:
                self._reached, series, behind = page
                return replace(
                    self._batch([one for one in series if len(one.ticks)]), behind=behind
                )
            self.ended = True
        return None

    def save(self, store: Store) -> None:
        store.set_note("prometheus", {"reached": self._reached, "step": self.step})

    def acknowledge(self) -> None:
        pass

    def close(self) -> None:
        self._closed.set()

    def _batch(self, series: list[Series]) -> Batch:
        if not series and not self._was_empty:
            log.warning("%s has no samples of %s.", self._server.url, listed(self._reading.query))
        self._was_empty = not series
        self._tell_of_churn(series)
        batch = Batch()
        for stream, own in by_stream(series).items() if series else ():
            if self._reading.key and not stream:
                reason = f"series without the label {quoted(self._reading.key)}."
                batch.skipped.append(Skip(None, reason))
                continue
            names = [self._rename(one.name) for one in own]
            if self._gauges is not None:
                self._gauges.update(compress(names, (one.is_gauge for one in own)))
            signals = np.repeat(np.arange(len(own)), [len(one.ticks) for one in own])
            ticks = np.concatenate([one.ticks for one in own])
            values = np.concatenate([one.values for one in own])
            stream = stream or self._only or LONE
            batch.readings.append(Readings(stream, names, signals, ticks, values, is_whole=True))
        return batch

    def _tell_of_churn(self, series: list[Series]) -> None:
        before = self._present
        present = (before or {}) | {(one.stream, one.name): int(one.ticks[-1]) for one in series}
        since = self._reached - max(LOOKBACK, 2 * self._length)
        self._present = {key: tick for key, tick in present.items() if tick >= since}
        if before is not None and (new := present.keys() - before.keys()):
            log.info("New series: %s.", _named(new))
        if gone := present.keys() - self._present.keys():
            log.warning(
                "Series that have ended: %s. If a label changes with each restart, as a pod's "
                "does, make it the --key, or query sum without (LABEL).",
                _named(gone),
            )

    def _ask(self, start: int) -> None:
        pause, has_answered = 0.0, False
        while not self._closed.wait(pause):
            try:
                is_patient = time.monotonic() < self._partial_since + _PATIENCE
                self._server.takes_partial = self._once or not is_patient
                now = self._server.now() - self._wait
                end = now // self._length * self._length
                asked = time.monotonic()
                while start < end and not self._closed.is_set():
                    start, series = self._pager.page(start, end, self._length)
                    self._pages.put((start, series, start < end))
                    if not self._server.was_partial:
                        self._partial_since = math.inf
                    self._server.was_partial = False
                    self._recover()
                    has_answered = True
                self._recover()
                if self._once:
                    self._pages.put(None)
                    return
                left = (end + self._length - now) / 1e6 - (time.monotonic() - asked)
                pause = min(max(left, _PAUSES[0]), 6 * _PAUSES[1])
            except Exception as error:
                # What fails from the start is a mistake, which waiting would not mend.
                may_pass = has_answered or (self._has_worked and isinstance(error, Unavailable))
                if isinstance(error, Partial):
                    self._partial_since, may_pass = min(self._partial_since, time.monotonic()), True
                if self._once or not (may_pass and isinstance(error, TocsinError)):
                    self._pages.put(error)
                    return
                if self.trouble != str(error):
                    log.warning("%s Tocsin keeps trying, and will catch up.", error)
                pause = min(2 * pause, _PAUSES[1]) if self.trouble else 1.0
                self.trouble = str(error)

    def _recover(self) -> None:
        if self.trouble:
            log.info("%s answers again.", self._server.url)
        self.trouble, self._has_worked = None, True
        for warning in self._server.warnings:
            log.warning("%s", warning)
        self._server.warnings.clear()


def _named(series: Collection[tuple[str, str]]) -> str:
    return listed(sorted(f"{name} of {own}" if own else name for own, name in series), most=3)
