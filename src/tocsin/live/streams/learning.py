"""A stream without a model learns one from its first rows.

The rows go to the store. Once there are enough, a thread fits them and saves the model in the
folder, where the stream finds it as it would any new file. Rows that come meanwhile wait in the
store, so the incidents do not depend on how long the fit takes, or on a crash during it.
"""

import errno
import logging
import math
import os
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from queue import SimpleQueue
from typing import Any

import numpy as np

from tocsin.errors import TocsinError
from tocsin.fitting import fit
from tocsin.learning.inputs import LENGTHS, SETTINGS, duration_of
from tocsin.learning.selection import without_logs
from tocsin.learning.settings import FEWEST_ROWS, Settings
from tocsin.live.messages import MOST_FOUND_COLUMNS
from tocsin.live.rows import Rows
from tocsin.live.state.row_log import RowLog, Stretch
from tocsin.live.state.status import Progress, Status
from tocsin.model import Model
from tocsin.support.times import NO_TIME
from tocsin.support.wording import counted
from tocsin.tables import Table, parse_duration
from tocsin.tables.names import numbered

MOST_CELLS = 4_000_000  # that a stream learns from, and again that wait for its model
_MOST_ROWS = 100_000
_PATIENCE = 3600  # seconds, with a full disk
_BLOCK = 250  # consecutive rows, which are kept or thinned out together
_LONGEST_STEP = 0.1  # of the duration; a device that is away, or whose clock jumps, learns nothing

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Goal:
    """What --learn asks for: so many rows, or else seconds. `options` are those of `fit`."""

    rows: int | None
    seconds: float | None
    options: Mapping[str, Any]
    gauges: set[str] = field(default_factory=set)  # which the source adds to as it meets them

    @staticmethod
    def parse(length: str, options: Mapping[str, Any]) -> "Goal":
        """A wrong option is told now, and not after a week of learning."""
        check_options(options)
        if not re.fullmatch(r"-?\d+(,\d{3})*", length):
            return Goal(None, parse_duration(length).total_seconds(), options)
        if (rows := int(length.replace(",", ""))) < FEWEST_ROWS:
            raise TocsinError(
                f"--learn is {rows}, but must be at least {FEWEST_ROWS} rows, and better a few "
                "thousand."
            )
        return Goal(rows, None, options)

    def share(self, progress: Progress) -> float:
        done = progress.rows / self.rows if self.rows else progress.elapsed / self._microseconds
        return 1.0 if progress.is_complete else min(max(done, 0.0), 0.99)

    def advance(self, progress: Progress, rows: Rows, least: int) -> Progress:
        """After as many of the rows as are still to be learned. `least` is the fewest in all."""
        if progress.is_complete:
            return progress
        needed = max(least, self.rows or FEWEST_ROWS) - progress.rows
        if not self.rows:
            elapsed, progress = self._timed(progress, rows)
            is_over = (elapsed >= self._microseconds) & (np.arange(len(rows)) >= needed)
            needed = int(is_over.argmax()) if is_over.any() else len(rows) + 1
        taken = min(max(needed, 0), len(rows))
        return progress._replace(rows=progress.rows + taken, is_complete=needed <= len(rows))

    @property
    def _microseconds(self) -> int:
        return max(1, round((self.seconds or 0) * 1e6))

    def _timed(self, progress: Progress, rows: Rows) -> tuple[Any, Progress]:
        """The time gone by at each row: by the rows' own times, or else by this machine's."""
        ticks, clock = rows.times.view(np.int64), progress.clock
        timed = ticks != NO_TIME
        if timed.any() and not progress.timed:
            clock, progress = None, progress._replace(timed=True)
        if not progress.timed:
            ticks, timed = np.full(len(rows), time.time_ns() // 1000), ~timed
        steps, longest = np.zeros(len(rows)), _LONGEST_STEP * self._microseconds
        if len(known := ticks[timed]):
            before = known[0] if clock is None else clock
            steps[timed] = np.clip(np.diff(known, prepend=before), -longest, longest)
            clock = known.item(-1)
        elapsed = progress.elapsed + np.cumsum(steps.astype(np.int64))
        return elapsed, progress._replace(elapsed=elapsed.item(-1), clock=clock)


def check_options(options: Mapping[str, Any]) -> None:
    """As far as that can be done without rows. Any number of rows may yet come of a duration."""
    settings = {name: options[name] for name in SETTINGS if name in options}
    for name in LENGTHS:
        if isinstance(length := settings.get(name), str):
            try:
                settings[name] = float(length)
            except ValueError:
                duration_of(name, length)
                settings[name] = 10_000 if LENGTHS[name] else 1
    if settings:
        settings["exclude"] = without_logs(settings.get("exclude"))
        Settings(**settings)


def widened(progress: Progress, rows: Rows) -> tuple[Progress, Rows]:
    """With the rows' new columns after the known ones, and the rows in that order."""
    if rows.columns == progress.columns:
        return progress, rows
    columns = tuple(dict.fromkeys([*progress.columns, *rows.columns]))[:MOST_FOUND_COLUMNS]
    places = {name: place for place, name in enumerate(rows.columns)}
    chosen = np.array([places.get(name, -1) for name in columns])
    values = np.where(chosen < 0, np.nan, rows.values[:, chosen])
    return progress._replace(columns=columns), Rows(values, rows.times, rows.utc, columns)


def stride(progress: Progress) -> int:
    """One block in so many is kept. They stay spread over all that was learned."""
    most = min(_MOST_ROWS, MOST_CELLS // max(len(progress.columns), 1)) // _BLOCK
    return 1 << max(math.ceil(progress.rows / _BLOCK / most) - 1, 0).bit_length()


def to_keep(progress: Progress, first: int, rows: Rows) -> Iterator[Stretch]:
    """Cut at the borders of the blocks, and at the end of what is learned."""
    start, every = first - progress.first_row, stride(progress)
    borders = range(start - start % _BLOCK + _BLOCK, start + len(rows), _BLOCK)
    cuts = {*borders, start, start + len(rows), min(max(progress.rows, start), start + len(rows))}
    for begin, end in pairwise(sorted(cuts)):
        if begin >= progress.rows or begin // _BLOCK % every == 0:
            yield progress.first_row + begin, rows[begin - start : end - start]


class Learner:
    """The learning of one stream. `error` says why its last fit failed."""

    def __init__(self, goal: Goal, row_log: RowLog, path: Callable[[], str]) -> None:
        self.goal, self._log, self._path = goal, row_log, path
        self._least = 0  # rows for the next fit
        self.is_fitting, self.is_done, self._is_wanted = False, False, True
        self.error: str | None = None

    def add(self, progress: Progress, first: int, rows: Rows, writes: list[Any]) -> Progress:
        """The progress after these rows. What is to be saved of them is added to `writes`."""
        before = stride(progress)
        progress, rows = widened(self.goal.advance(progress, rows, self._least), rows)
        for stretch in to_keep(progress, first, rows):
            writes.append(partial(self._log.add, *stretch, named=False))
        if stride(progress) != before:
            writes.append(partial(self._thin, progress))
        return progress

    def go_on(self, progress: Progress, next_row: int, writes: list[Any]) -> Progress:
        """After a fit that failed, the rows stay: a restart with other options may do better."""
        progress = progress._replace(rows=next_row - progress.first_row, is_complete=False)
        self._least, self.is_fitting, self.is_done = 2 * progress.rows, False, False
        writes.append(partial(self._thin, progress))
        return progress

    def fit(self, progress: Progress) -> None:
        """On the fitter's thread. Either the model's file appears, or there is an `error`."""
        if not self._is_wanted:
            return
        log.info("Fitting %s on %s.", self._path(), counted(progress.rows, "row"))
        try:
            model = fit(self._tables(progress), **self.goal.options)
            self._save(model)
            self.error = None
        except TocsinError as error:
            self.error = str(error)
        except Exception as error:  # one stream's rows must not end the learning of all
            self.error = f"The fit failed: {error!r}."
        self.is_done = True

    def cancel(self) -> None:
        self._is_wanted = False

    def _save(self, model: Model) -> None:
        """A disk is often full for a moment only, and the next fit would need twice the rows."""
        deadline = time.monotonic() + _PATIENCE
        while self._is_wanted:
            if os.path.lexists(path := self._path()):
                raise TocsinError(f"{path} is in the way, and is not a sound model.")
            try:
                return model.save(path)
            except TocsinError as error:
                is_full = getattr(error.__context__, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
                if not is_full or time.monotonic() > deadline:
                    raise
                if self.error != str(error):
                    log.warning("%s The fit is kept, and is saved once there is room.", error)
                self.error = str(error)
                time.sleep(1)
        return None

    def _thin(self, progress: Progress) -> None:
        first = progress.first_row
        self._log.thin(first, first + progress.rows, _BLOCK, stride(progress))

    def _tables(self, progress: Progress) -> list[Table]:
        first, columns = progress.first_row, progress.columns
        found = self._log.read(first, first + progress.rows, columns)
        parts = [widened(progress, rows)[1] for _, rows in found]
        used = np.any([~np.isnan(rows.values).all(axis=0) for rows in parts], axis=0)
        named = columns != numbered(len(columns))
        if not used.any():
            raise TocsinError("None of the rows has a value.")
        used |= not named  # as these go by position
        names = tuple(name for name, is_used in zip(columns, used, strict=True) if is_used)
        return [
            Table(
                np.ascontiguousarray(rows.values[:, used]),
                names,
                named,
                rows.filled_times(),
                bool(rows.utc.any()),
                f"the rows from {start:,} on",
                gauges=tuple(name for name in names if name in self.goal.gauges),
            )
            for (start, _), rows in zip(found, parts, strict=True)
        ]


class Fitter:
    """Runs one fit at a time, which bounds their memory."""

    def __init__(self) -> None:
        self._waiting: SimpleQueue[tuple[Learner, Progress] | None] = SimpleQueue()
        threading.Thread(target=self._run, daemon=True).start()

    def add(self, learner: Learner, progress: Progress) -> None:
        learner.is_fitting = True
        self._waiting.put((learner, progress))

    def close(self) -> None:
        self._waiting.put(None)

    def _run(self) -> None:
        for learner, progress in iter(self._waiting.get, None):
            learner.fit(progress)


def is_congested(status: Status) -> bool:
    """Whether as many rows wait for the stream's model as may."""
    if not (progress := status.learning):
        return False
    waiting = status.rows - progress.first_row - progress.rows
    return waiting > _MOST_ROWS or waiting * len(progress.columns) > MOST_CELLS
