"""Readings whose times do not fit their stream's. It follows the clock that most signals go by."""

from dataclasses import replace

import numpy as np

from tocsin.live.sources.readings import Readings

STEPS = 10  # of their own time, after which readings that alone keep coming are believed
MOST_HELD = 50_000

Reading = tuple[str, int, float]  # a signal, its time in microseconds, and its value


class Leaps:
    """Holds back readings that are far ahead, which would close the rows of all the others.

    The stream's time has leapt if most signals follow. If it goes on instead, they were strays.
    """

    def __init__(self) -> None:
        self.held: list[Reading] = []

    def screen(
        self, readings: Readings, now: int | None, lead: int, step: int, signals: int
    ) -> tuple[Readings, list[Reading]]:
        """Those that may be used now, and those that have proved to be strays.

        Args:
            now: The stream's time, if it has begun.
            lead: By how much a reading may be ahead of it.
            signals: How many the stream has.
        """
        if not len(ticks := readings.ticks):
            return readings, []
        now = (
            int(ticks[: signals + 1].min()) if now is None else now
        )  # the very first may be a stray
        reached = np.maximum.accumulate(np.append(now, ticks[:-1]))
        if not self.held and (ticks <= reached + lead).all():
            return readings, []
        taken: list[Reading] = []
        strays: list[Reading] = []
        leaders = {name for name, _, _ in self.held}
        for reading in readings.listed():
            name, tick, _ = reading
            if tick > now + lead:
                self.held.append(reading)
                leaders.add(name)
                is_most = 2 * len(leaders) > signals and len(self.held) > 1
                if is_most or tick - self.held[0][1] >= STEPS * step or self.held[MOST_HELD:]:
                    now = sorted(own[1] for own in self.held)[(len(self.held) - 1) // 2]
                    now, leaders = self._release(now, lead, taken), {own[0] for own in self.held}
                continue
            taken.append(reading)
            if tick > now:
                now = self._release(tick, lead, taken)
                strays, self.held, leaders = strays + self.held, [], set()
        found = Readings.of(readings.stream, taken, readings.utc)
        return replace(found, kept=readings.kept), strays

    def _release(self, now: int, lead: int, taken: list[Reading]) -> int:
        """Take those that are within reach of this time. Gives the time after them."""
        for tick in sorted(own[1] for own in self.held):
            now = max(now, tick) if tick <= now + lead else now
        taken += [own for own in self.held if own[1] <= now]
        self.held = [own for own in self.held if own[1] > now]
        return now


class Lags:
    """Gathers readings that came too late, to tell whether the stream's own time is ahead."""

    def __init__(self) -> None:
        self.held: list[Reading] = []
        self._prompt: set[str] = set()  # the signals that have come in time meanwhile

    def outvote(self, readings: Readings, closed: int, step: int) -> list[Reading]:
        """The late ones, once more signals have been late than prompt for long enough."""
        is_late = readings.ticks < closed
        if not (self.held or is_late.any()):
            return []
        prompt = {readings.names[n] for n in np.unique(readings.signals[~is_late]).tolist()}
        late = [*self.held, *readings.where(is_late).listed()]
        self.held = [own for own in late if own[0] not in prompt] if prompt else late
        self._prompt = self._prompt | prompt if self.held else set()
        if not self.held or (late[-1][1] - late[0][1] < STEPS * step and not late[MOST_HELD:]):
            return []
        late, voters, self.held, self._prompt = self.held, len(self._prompt), [], set()
        return late if len({name for name, _, _ in late}) > voters else []
