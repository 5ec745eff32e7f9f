"""A simulated cooling-water loop, for the tutorial and for `tocsin demo --live`."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import polars as pl
from scipy.signal import lfilter

from tocsin.support.arrays import Floats

START, STEP = datetime(2025, 3, 3), timedelta(minutes=5)  # a Monday
DAY = timedelta(days=1) // STEP


@dataclass(frozen=True)
class Episode:
    """Something that happens to the plant. `day` counts from the start of its recording."""

    what: str
    day: int
    hour: float
    hours: float

    @property
    def rows(self) -> range:
        first = self.day * DAY + round(self.hour * DAY / 24)
        return range(first, first + round(self.hours * DAY / 24))


STOP, FLUSH, BEARING, LEAK = "a planned stop", "a filter flush", "a failing bearing", "a leak"


@dataclass(frozen=True)
class Recording:
    """`days` of the plant, from `first_day` after `START`."""

    first_day: int
    days: int
    episodes: tuple[Episode, ...]

    def time(self, row: int) -> datetime:
        return START + (self.first_day * DAY + row) * STEP

    def describe(self, episode: Episode) -> str:
        start = self.time(episode.rows.start)
        return f"{episode.what} from {start:%Y-%m-%d %H:%M}, for {episode.hours:g} h"

    def frame(self, seed: int) -> pl.DataFrame:
        """As a historian would export it."""
        rng, count = np.random.default_rng([seed, abs(self.first_day)]), self.days * DAY

        def noise(deviation: float, memory: float = 0.0) -> Floats:
            """First-order autoregressive."""
            shocks = rng.normal(0, deviation * np.sqrt(1 - memory**2), count)
            return np.asarray(lfilter([1], [1, -memory], shocks), float)

        def during(what: str, rise: int = 1) -> Floats:
            """0 outside such episodes. Within, it climbs to 1 over `rise` rows."""
            level = np.zeros(count)
            for rows in (episode.rows for episode in self.episodes if episode.what == what):
                level[rows] = np.minimum(np.arange(1, len(rows) + 1) / rise, 1)
            return level

        running, flush = 1 - during(STOP), during(FLUSH)
        wear, leak = during(BEARING, rise=DAY // 6), during(LEAK)
        hour = np.arange(count) % DAY * 24 / DAY
        load = 0.75 - 0.2 * np.cos((hour - 2) * np.pi / 12) + noise(0.015, memory=0.8)
        signals = {
            "flow": running * (120 * load + 14 * flush - 6 * leak + noise(0.8)),
            "pressure": running * (5.2 - 1.6 * load - 0.5 * flush - 0.25 * leak + noise(0.03)),
            "current": running * (18 + 22 * load + noise(0.25)),
            "water_temp": 17 + running * 12 * load + noise(0.2, memory=0.5),
            "bearing_temp": 20 + running * (26 + 14 * load + 4 * wear) + noise(0.3, memory=0.5),
            "vibration": running * (1.6 + 0.8 * load + 0.7 * wear + noise(0.06)),
        }
        frame = pl.DataFrame({name: values.round(2) + 0.0 for name, values in signals.items()})
        is_lost = pl.Series(rng.random(count) < 0.002)
        shifts = np.array(["night", "early", "late", "night"])[np.digitize(hour, [6, 14, 22])]
        return frame.select(
            pl.Series("time", [f"{self.time(row):%Y-%m-%d %H:%M}" for row in range(count)]),
            pl.Series("shift", shifts),
            pl.Series("running", running.astype(int)),
            pl.all(),
        ).with_columns(water_temp=pl.when(is_lost).then(pl.lit("Bad")).otherwise("water_temp"))


# The history's faults are logged, but only once somebody has noticed them.
_NOTICED = timedelta(hours=3)
HISTORY = Recording(
    -49,
    70,
    (
        Episode(BEARING, 11, 9, 20),
        Episode(STOP, 12, 8, 6),
        Episode(LEAK, 20, 3, 8),
        Episode(BEARING, 37, 22, 14),
        Episode(STOP, 45, 8, 5),
        Episode(LEAK, 52, 15, 6),
        Episode(BEARING, 63, 5, 12),
    ),
)


def work_orders() -> pl.DataFrame:
    """The log of the history, as a spreadsheet would save it."""
    faults = [episode for episode in HISTORY.episodes if episode.what != STOP]
    return pl.DataFrame(
        {
            "Order": 4100 + number,
            "Start": f"{HISTORY.time(fault.rows.start) + _NOTICED:%d.%m.%Y %H:%M}",
            "End": f"{HISTORY.time(fault.rows.stop):%d.%m.%Y %H:%M}",
            "Work": fault.what.removeprefix("a "),
        }
        for number, fault in enumerate(faults)
    )


EXPORTS = {
    "history.csv": HISTORY,
    "normal.csv": Recording(0, 21, (Episode(STOP, 9, 8, 6),)),
    "week.csv": Recording(
        21, 7, (Episode(STOP, 1, 13, 4), Episode(FLUSH, 2, 10, 1), Episode(BEARING, 4, 14, 16))
    ),
    "today.csv": Recording(28, 1, (Episode(FLUSH, 0, 7, 1), Episode(LEAK, 0, 19, 5))),
}
