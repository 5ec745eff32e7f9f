"""Writes engines.csv: 20 simulated engines in one table, a row for each flight.

Each has levels of its own. After flight 300, three of them wear at different rates, and one has
two brief surges. docs/recipes.md ranks them.
"""

import numpy as np
import polars as pl

FLIGHTS = 500
SIGNALS = {
    "exhaust_temp": (620, 2),
    "fuel_flow": (2400, 8),
    "core_speed": (9050, 9),
    "vibration": (1.2, 0.04),
}
LEVELS, NOISE = np.array([*SIGNALS.values()]).T
WEAR = {4: 7, 13: 40, 18: 16}  # by engine: standard deviations of the exhaust, at the last flight

rng, flight = np.random.default_rng(0), np.arange(FLIGHTS)
engines = []
for number in range(1, 21):
    thrust = rng.normal(size=(FLIGHTS, 1)) * [2, 2, 2, 0.5]
    sizes = rng.normal(0, 4, 4) + thrust + rng.normal(size=(FLIGHTS, 4))
    sizes += WEAR.get(number, 0) * np.outer(((flight - 300).clip(0) / 200) ** 2, [1, 0.5, 0, 0])
    if number == 9:
        sizes[np.r_[340:350, 440:455], 3] += 10
    signals = dict(zip(SIGNALS, (LEVELS + NOISE * sizes).T, strict=True))
    time = np.datetime64("2025-01-01", "ms") + flight * np.timedelta64(8, "h")
    engines.append(pl.DataFrame({"time": time, "engine": f"E{number:02}", **signals}))
table = pl.concat(engines).sort("time", "engine")
table.write_csv("engines.csv", float_precision=3, datetime_format="%Y-%m-%d %H:%M")
