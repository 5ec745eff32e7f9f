"""Writes normal.csv and later.csv: a simulated transformer, whose cooling slowly fails.

Its oil follows the air by 6 hours, and the square of the load by 4. From 15 March on it gains a
tenth of a degree a day that neither explains. docs/recipes.md finds that.
"""

import numpy as np
import polars as pl
from scipy.signal import lfilter

DAY = 96  # rows
NORMAL_DAYS, FAULT_DAY, DAYS = 63, 73, 100


def lagged(values: np.ndarray, rows: int) -> np.ndarray:
    return values[0] + lfilter([1 / rows], [1, 1 / rows - 1], values - values[0])


def weather(rng: np.random.Generator, rows: int) -> np.ndarray:
    """Noise of unit size that changes over so many rows."""
    return lfilter([np.sqrt(2 / rows)], [1, 1 / rows - 1], rng.normal(size=DAYS * DAY))


rng, days = np.random.default_rng(0), np.arange(DAYS * DAY) / DAY
daytime = -np.cos(2 * np.pi * (days - 0.1))
air = 8 + 4 * daytime + 4 * weather(rng, 70)
load = 60 + 12 * daytime + 12 * weather(rng, 20)
oil = 15 + lagged(air, 24) + lagged(load**2 / 150, 16) + rng.normal(0, 0.4, len(days))
oil += 0.1 * np.maximum(days - FAULT_DAY, 0)

time = np.datetime64("2025-01-01", "ms") + np.arange(len(days)) * np.timedelta64(15, "m")
table = pl.DataFrame({"time": time, "oil": oil, "air": air, "load": load})
for name, part in ("normal", table[: NORMAL_DAYS * DAY]), ("later", table[NORMAL_DAYS * DAY :]):
    part.write_csv(f"{name}.csv", float_precision=2, datetime_format="%Y-%m-%d %H:%M")
