"""Speed and memory of `tocsin watch` on a piped long table. For Linux.

python benchmarks/readings.py [--readings 5000000]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

import tocsin

# Signals in a stream, streams, the format, and further options.
CASES = [
    (10, 1, "csv", ""),
    (100, 1, "csv", ""),
    (100, 1, "csv", "--state state"),
    (1000, 1, "csv", ""),
    (10, 100, "csv", "--key unit"),
    (100, 1, "ndjson", ""),
]


def long_table(rows: int, signals: int, streams: int, seed: int) -> pl.DataFrame:
    """Each signal reports once a second, at a moment of its own."""
    rng, each = np.random.default_rng(seed), signals * streams
    ticks = np.add.outer(10**6 * np.arange(rows), np.sort(rng.integers(0, 10**6, each))).ravel()
    places = pl.Series(np.tile(rng.permutation(each), rows))
    return pl.DataFrame(
        {
            "time": np.datetime64("2025-01-01", "us") + ticks,
            "unit": places // signals,
            "tag": "sensor_" + (places % signals).cast(pl.String),
            "value": rng.normal(size=len(ticks)).round(4),
        }
    ).drop(["unit"] * (streams == 1))


def watch(folder: Path, text: bytes, options: str) -> tuple[float, float, float]:
    """Seconds by the wall and of the processors, and the peak in megabytes."""
    command = [sys.executable, "-m", "tocsin", "watch", "model", "-", *options.split()]
    with (folder / "said").open("w+") as said:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": said}
        began, process = time.perf_counter(), subprocess.Popen(command, cwd=folder, **pipes)
        with process.stdin:
            process.stdin.write(text)
            status = Path(f"/proc/{process.pid}/status").read_text()
        _, ended, used = os.wait4(process.pid, 0)
        said.seek(0)
        if "too late" in (words := said.read()) or "Skipped" in words or ended:
            sys.exit(words)
    peak = int(status.split("VmHWM:")[1].split()[0]) / 1000
    return time.perf_counter() - began, used.ru_utime + used.ru_stime, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=5_000_000, help="a tenth for JSON")
    readings = parser.parse_args().readings
    for signals, streams, form, options in CASES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            tocsin.fit(long_table(3000, signals, 1, 0)).save(folder / "model")
            rows = readings // (signals * streams * (10 if form == "ndjson" else 1))
            table = long_table(rows, signals, streams, 1)
            texts = [getattr(part, f"write_{form}")().encode() for part in (table[:5000], table)]
            start_up = [watch(folder, texts[0], "--key unit" * (streams > 1)) for _ in range(2)][1]
            wall, cpu, peak = watch(folder, texts[1], options)
        print(
            f"{streams} x {signals} signals, {form} {options}: "
            f"{len(table) / (wall - start_up[0]):,.0f} readings/s, "
            f"{len(table) / (cpu - start_up[1]):,.0f} a processor second, {peak:.0f} MB; "
            f"start-up {start_up[0]:.1f} s"
        )


if __name__ == "__main__":
    main()
