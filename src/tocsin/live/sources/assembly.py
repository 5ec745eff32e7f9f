"""One live stream's assembler, with the clocks that close its rows. Times are microseconds."""

import logging
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from tocsin.live.alerting.wording import span
from tocsin.live.clocks import Latest, future, machine_time
from tocsin.live.log_limit import RateLimit
from tocsin.live.messages import MOST_FOUND_COLUMNS, column_for
from tocsin.live.rows import Rows
from tocsin.live.sources.readings import Readings, Recipe
from tocsin.live.sources.strays import MOST_HELD, Lags, Leaps, Reading
from tocsin.support.arrays import Integers
from tocsin.support.wording import counted, listed, quoted
from tocsin.tables.ndarrays import missing_codes, with_gaps
from tocsin.tables.rows.assembler import Assembler
from tocsin.tables.rows.cadence import rounded, stale_ticks, standing_time, ticks_of, usual_step

_WAITS = 2_000_000, 60_000_000  # the bounds of the usual wait, which is two steps
_PACED = 21  # readings of one signal, which show a stream's pace
_FEWEST_PACED, _PATIENCE = 3, 120_000_000  # or else so many, after so long
_LONG_REST = ticks_of("7d")

log = logging.getLogger(__name__)
log.addFilter(RateLimit())


class Assembly:
    """`clock` is this machine's time, but stands still while readings could not get through.

    Args:
        wait: How long a row waits for late readings, if the user said so.
        is_pushed: Whether readings come as they are made, so that no news means no change.
    """

    def __init__(self, name: str, wait: int | None, is_pushed: bool) -> None:
        self.name, self._given_wait, self._is_pushed = name, wait, is_pushed
        self._recipe: Recipe | None = None
        self._assembler: Assembler | None = None  # once the step is known
        self._names: list[str] = []
        self._step, self._utc = 0, True
        self._rests: dict[str, int] = {}  # how long values stand, where no model says so
        self._pending: list[Reading] = []  # the first readings, until they show the step
        self._leaps, self._lags = Leaps(), Lags()
        self.strays = 0  # readings that were set aside, until they are counted
        self._kept: dict[str, float] = {}
        self._heard, self._base, self._limit, self._until = 0, 0, 0, 0
        self._heard_at = 0  # as `_heard`, but by a clock that never stands still
        self._rows: list[Rows] = []

    def add(self, readings: Readings, recipe: Recipe, clock: int) -> None:
        self.follow(recipe)
        self._utc = readings.utc if len(readings.ticks) else self._utc
        values = with_gaps(readings.values, missing_codes(recipe.reading))
        readings = replace(readings, values=values)
        if self._assembler is None:
            self._heard = self._heard if self._pending else clock
            self._pending += readings.listed()
            self._kept |= readings.kept
            self._settle(clock, _PACED)
        else:
            self._add(readings, clock)

    def follow(self, recipe: Recipe) -> None:
        """Take up a new model's columns and step, with the open rows and the standing values."""
        if recipe is not self._recipe:
            self._recipe, self._step = recipe, recipe.step or self._step
            self._arrange([*(recipe.columns or self._names)])

    def is_abandoned(self, clock: int) -> bool:
        """Whether its few readings never showed a step, and no more have come."""
        return self._assembler is None and clock > self._heard + _PATIENCE

    def is_due(self, clock: int) -> bool:
        if self._assembler is None:
            return bool(self._pending) and clock > self._heard + _PATIENCE
        return self._has_waited(clock) or self._assembler.has_rows_by(self._reached(clock))

    def finish(self, clock: int) -> None:
        """Nothing more will come."""
        if self._assembler is None:
            self._settle(clock, 1)
        if self._assembler:
            limit, held, self._leaps.held = future(), self._leaps.held, []
            self._set_aside([own for own in held if own[1] > limit])
            self._use(Readings.of(self.name, [own for own in held if own[1] <= limit]), clock)
            self._until = self._assembler.end

    def take(self, clock: int) -> Rows | None:
        """The next rows that are closed. There may be more."""
        if self._assembler is None and self.is_due(clock):
            self._settle(clock, _FEWEST_PACED)
        if self._has_waited(clock):
            held, self._leaps.held = self._leaps.held, []
            self._use(Readings.of(self.name, held, self._utc), clock)
        if self._rows:
            return self._rows.pop(0)
        return self._take(self._reached(clock)) if self._assembler else None

    def state(self) -> dict[str, Any]:
        return {
            "names": self._names,
            "step": self._step,
            "utc": self._utc,
            "rests": self._rests,
            "pending": self._pending or self._lags.held,
            "ahead": self._leaps.held,
            "kept": self._kept,
            "assembler": self._assembler and self._assembler.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Call `follow` next."""
        self._names, self._step = [*map(str, state["names"])], int(state["step"])
        self._utc, self._rests = bool(state["utc"]), {n: int(t) for n, t in state["rests"].items()}
        self._pending = Readings.of(self.name, state["pending"]).listed()
        self._kept = {name: float(value) for name, value in state["kept"].items()}
        self._leaps.held = Readings.of(self.name, state.get("ahead", [])).listed()
        if state["assembler"]:
            self._lags.held, self._pending = self._pending, []
            self._assembler = Assembler.restored(state["assembler"], len(self._names))
            self._note_arrival(0)

    @property
    def _wait(self) -> int:
        return usual_wait(self._step) if self._given_wait is None else self._given_wait

    def _now(self) -> int:
        """The stream's time, since what has gone by on this machine is no leap."""
        return self._base + max(machine_time() - self._heard_at, 0)

    def _has_waited(self, clock: int) -> bool:
        """Whether readings that were held back prove to be of the present, and none says no."""
        if not (held := self._leaps.held) or clock <= self._heard + self._wait:
            return False
        return max(tick for _, tick, _ in held) <= max(self._now(), machine_time()) + self._wait

    def _reached(self, clock: int) -> int:
        """The time up to which rows are closed: by the latest reading, or else by the clock."""
        return max(self._until, min(self._base + clock - self._heard - self._wait, self._limit))

    def _note_arrival(self, clock: int) -> None:
        assert self._assembler
        self._heard, self._base = clock, max(self._assembler.latest, self._assembler.closed)
        self._until, self._heard_at = self._assembler.latest - self._wait, machine_time()
        self._note_limit()

    def _note_limit(self) -> None:
        assert self._assembler
        goes_on = self._is_pushed and self._recipe and self._recipe.knows_stale
        self._limit = self._assembler.stands_until if goes_on else self._assembler.end

    def _take(self, until: int) -> Rows | None:
        assert self._assembler
        ticks, values = self._assembler.take(until)
        self._note_limit()
        utc = np.full(len(ticks), self._utc)
        return Rows(values, ticks.view("M8[us]"), utc, tuple(self._names)) if len(ticks) else None

    def _add(self, readings: Readings, clock: int) -> None:
        assembler = self._assembler
        assert assembler
        readings = readings.where(self._places([*readings.names])[readings.signals] >= 0)
        if not readings.is_whole:
            now = self._now() if assembler.has_begun else None
            reach = self._wait + self._step, self._step, len(self._names)
            readings, strays = self._leaps.screen(readings, now, *reach)
            self._set_aside(strays)
        self._use(readings, clock)

    def _use(self, readings: Readings, clock: int) -> None:
        places = self._places([*readings.names, *readings.kept])
        assembler = self._assembler
        assert assembler
        kept = zip(places[len(readings.names) :].tolist(), readings.kept.values(), strict=True)
        assembler.assume({place: value for place, value in kept if place >= 0})
        readings, closed = readings.where(places[readings.signals] >= 0), assembler.closed
        late = assembler.add(places[readings.signals], readings.ticks, readings.values)
        if late < len(readings.ticks):
            self._note_arrival(clock)
            self._until = assembler.end if readings.is_whole else self._until
        self._note_limit()
        if behind := self._lags.outvote(readings, closed, self._step):
            log.warning("Time went back in the stream %s, whose rows follow it.", quoted(self.name))
            self._rows += filter(None, [self._take(assembler.end)])
            assembler.rewind()
            self._use(Readings.of(self.name, behind, self._utc), clock)
        elif late:
            first = int(readings.ticks.argmin())
            log.warning(
                "%s",
                f"In the stream {quoted(self.name)}, {counted(late, 'reading')} came too late for "
                f"the row, as one of {quoted(readings.names[readings.signals[first]])} by "
                f"{span((closed - readings.ticks[first]) / 1e6)}. Give a longer --wait, or check "
                "the clocks. A file must be in order of time.",
            )

    def _set_aside(self, strays: list[Reading]) -> None:
        if strays:
            self.strays += len(strays)
            log.warning(
                "%s",
                f"In the stream {quoted(self.name)}, set aside {counted(len(strays), 'reading')} "
                f"dated far ahead of the others, as one of {quoted(strays[0][0])} at "
                f"{Latest(strays[0][1], self._utc).spelled()}. Check that sensor's clock.",
            )

    def _settle(self, clock: int, enough: int) -> None:
        """Begin, if the recipe or the first readings tell the step and how long values stand."""
        recipe = self._recipe
        assert recipe
        if not (recipe.step and recipe.knows_stale):
            counts: Counter[str] = Counter()
            for length, (name, *_) in enumerate(self._pending, 1):
                counts[name] += 1
                if counts[name] >= _PACED or length >= MOST_HELD:
                    break
            else:
                if max(counts.values(), default=0) < enough:
                    return
            self._infer(Readings.of(self.name, self._pending[:length]), recipe)
        self._assembler = Assembler(self._step, np.empty(0, np.int64))
        names, self._names = self._names, []
        self._arrange(names)
        first = replace(Readings.of(self.name, self._pending), kept=self._kept)
        self._pending, self._kept = [], {}
        self._note_arrival(clock)
        self._add(first, clock)

    def _infer(self, first: Readings, recipe: Recipe) -> None:
        if np.median(first.ticks) < (limit := future()):
            first = Readings.of(self.name, first.where(first.ticks < limit).listed())
        first = first.where(np.argsort(first.ticks, kind="stable"))
        series = {name: first.where(first.signals == n) for n, name in enumerate(first.names)}
        self._step = recipe.step or ticks_of(usual_step([own.ticks for own in series.values()]))
        seen = int(first.ticks[0]), int(first.ticks[-1])
        for name, own in series.items():
            age = standing_time(own.ticks, own.values, self._step, seen, is_glimpse=True)
            if not age or len(own.ticks) > _FEWEST_PACED:
                self._rests[name] = ticks_of(age or "0")
        resting = [name for name in series if self._rests.get(name) != 0]
        log.info(
            "%s",
            f"The stream {quoted(self.name)} has a row every {rounded(self._step)}."
            + f" A value stands until the next in {listed(resting, most=3)}."
            * bool(resting and not recipe.knows_stale)
            + " To choose, give --step and --stale.",
        )

    def _places(self, names: list[str]) -> Integers:
        """Each name's column, or -1. A stream that learns takes on new ones."""
        recipe = self._recipe
        assert recipe
        known = {name: place for place, name in enumerate(self._names)}
        if recipe.columns is not None:
            names = [recipe.column(name) or name for name in names]
        else:
            names = [n if n in known else column_for(n, recipe.reading) or "" for n in names]
        if recipe.columns is None and (
            new := [n for n in dict.fromkeys(names) if n and n not in known]
        ):
            if len(known) + len(new) > MOST_FOUND_COLUMNS:
                log.warning(
                    "%s",
                    f"The stream {quoted(self.name)} can learn from {MOST_FOUND_COLUMNS:,} "
                    "signals, and leaves further ones out. Make its model with tocsin fit.",
                )
            self._arrange([*self._names, *new][:MOST_FOUND_COLUMNS])
            known = {name: place for place, name in enumerate(self._names)}
        return np.array([known.get(name, -1) for name in names], np.int64)

    def _arrange(self, names: list[str]) -> None:
        recipe = self._recipe
        assert recipe
        before = {name: place for place, name in enumerate(self._names)}
        self._names = names
        if self._assembler is None:
            return
        stale = stale_ticks(recipe.reading.stale, names, -1)
        rests = [0 if recipe.knows_stale else self._rests.get(name, _LONG_REST) for name in names]
        places = np.array([before.get(name, -1) for name in names], np.int64)
        step = self._step if recipe.is_even or self._is_pushed else None
        self._assembler.arrange(step, places, np.where(stale < 0, np.array(rests, np.int64), stale))
        self._note_limit()


def usual_wait(step: int) -> int:
    return min(max(2 * step, _WAITS[0]), _WAITS[1])
