"""One model for like units: false alarms in known and in new units, and the cost of a large fleet.

python benchmarks/units.py
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import polars as pl
from scipy.signal import lfilter

import tocsin

PERIOD, LATER_ROWS = 2000, 1000
# Units, their normal rows, columns, and the autocorrelation of the swing that those share.
FLEETS = [
    (20, 400, 6, 0.9),
    (20, 400, 100, 0.9),
    (100, 60, 6, 0.9),
    (100, 60, 100, 0.9),
    (100, 60, 6, 0.99),
]

rng = np.random.default_rng(0)


def fleet(prefix: str, units: int, rows: int, columns: int, carry: float) -> pl.DataFrame:
    """By row, and then by unit. Levels differ by 3 times the noise."""
    shocks = rng.normal(size=(rows + 500, units, 1))
    swing = lfilter([np.sqrt(1 - carry**2)], [1, -carry], shocks, axis=0)[500:]
    values = swing * np.random.default_rng(1).normal(0, 2, columns)
    values += rng.normal(50, 3, (units, columns)) + rng.normal(size=values.shape)
    names = pl.Series([f"{prefix}{n}" for n in range(units)] * rows)
    return pl.DataFrame(values.reshape(-1, columns)).with_columns(unit=names)


def false_alarms(model: tocsin.Model, table: pl.DataFrame) -> str:
    results = model.detect_each(table).values()
    rate = PERIOD * sum(len(own.incidents) for own in results) / len(table)
    return f"{rate:.1f} ({np.mean([own.in_alarm.mean() for own in results]):.1%})"


warnings.simplefilter("ignore", tocsin.TocsinWarning)
print("| Units | Normal rows of each | Columns | Autocorrelation | Known units | New units |")
for units, rows, columns, carry in FLEETS:
    table = fleet("p", units, rows + LATER_ROWS, columns, carry)
    model = tocsin.fit(table[: units * rows], PERIOD, key="unit")
    new = fleet("new", 60, LATER_ROWS, columns, carry)
    rates = false_alarms(model, table[units * rows :]), false_alarms(model, new)
    print(f"| {units} | {rows} | {columns} | {carry} | {' | '.join(rates)} |")

table, start = fleet("p", 10_000, 60, 20, 0.5), time.perf_counter()
model = tocsin.fit(table, key="unit")
with tempfile.TemporaryDirectory() as folder:
    model.save(path := Path(folder, "fleet.tocsin"))
    seconds, megabytes = time.perf_counter() - start, path.stat().st_size / 1e6
print(f"10,000 units of 60 rows and 20 columns: fit {seconds:.0f} s, file {megabytes:.1f} MB")
sizes = []
for name in ("p0", "new"):
    monitor = model.monitor(unit=name)
    monitor.update_many(table.filter(unit="p0").drop("unit")[:20])
    sizes.append(len(monitor.state()))
print(f"A state after 20 rows: {sizes[0]:,} bytes for a known unit, {sizes[1]:,} for a new one")
