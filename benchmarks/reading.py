"""Speed and memory of reading: python benchmarks/reading.py [--megabytes 200] [KIND ...]

Each file is written to a temporary folder, streamed by a fresh process, and deleted.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np

from tocsin.tables import read, read_chunks

# The number of signals, and how polars is to write them.
EUROPEAN = {"separator": ";", "decimal_comma": True, "datetime_format": "%d.%m.%Y %H:%M:%S"}
KINDS = {
    "csv": (50, {}),
    "csv-narrow": (2, {}),
    "csv-wide": (5000, {}),
    "csv-european": (50, EUROPEAN),
    "csv-newest-first": (50, {}),
    "csv-blank-lines": (50, {"line_terminator": "\n\n"}),
    "jsonl": (50, {}),
    "parquet": (50, {}),
}


def recording(rows: int, width: int, start: int = 0):
    import polars as pl

    values = np.random.default_rng(start).normal(100, 10, (rows, width)).round(4)
    times = np.datetime64("2024-01-13", "us") + (start + np.arange(rows)) * np.timedelta64(1, "s")
    return pl.DataFrame(values).insert_column(0, pl.Series("time", times))


def write(kind: str, path: Path, megabytes: int) -> None:
    width, style = KINDS[kind]
    if kind == "parquet":
        recording(megabytes * 200_000 // width, width).write_parquet(path)
        return
    rows, start = 1_000_000 // (width + 3), 0
    backwards = kind == "csv-newest-first"
    with path.open("wb") as file:
        while file.tell() < megabytes * 1e6:
            part = recording(rows, width, 10**8 - start if backwards else start)
            if kind == "jsonl":
                part.write_ndjson(file)
            else:
                part = part.reverse() if backwards else part
                part.write_csv(file, include_header=not start, **style)
            start += rows


def stream(path: Path) -> None:
    start = time.perf_counter()
    rows = sum(len(chunk.values) for chunk in read_chunks(path))
    seconds, size = time.perf_counter() - start, path.stat().st_size / 1e6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    print(
        f"{path.name:18}{size:6,.0f} MB {rows:11,} rows {seconds:6.1f} s "
        f"{size / seconds:5.0f} MB/s   peak {peak:4.0f} MB"
    )


def in_memory() -> None:
    timed = recording(100, 50)
    plain = timed.drop("time")
    sources = {
        "numpy": plain.to_numpy(order="c"),
        "polars": plain,
        "polars with times": timed,
        "pandas": plain.to_pandas(),
        "pandas with times": timed.to_pandas().set_index("time"),
    }
    for name, source in sources.items():
        calls = timeit.repeat(lambda s=source: read(s, wanted=plain.columns), number=100, repeat=7)
        print(f"{name:18} 100 rows by 50: {min(calls) * 1e4:6.0f} us a call")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"memory, {', '.join(KINDS)}")
    parser.add_argument("--megabytes", type=int, default=200)
    parser.add_argument("--write", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--stream", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.write:
        write(options.write.name, options.write, options.megabytes)
    elif options.stream:
        stream(options.stream)
    else:
        # A child starts with its parent's peak memory, so this process does no heavy work first.
        again = [sys.executable, __file__, f"--megabytes={options.megabytes}"]
        for kind in (kind for kind in options.kinds or KINDS if kind != "memory"):
            with tempfile.TemporaryDirectory() as folder:
                for action in ("--write", "--stream"):
                    subprocess.run([*again, action, Path(folder, kind)], check=True)
        if "memory" in options.kinds or not options.kinds:
            in_memory()


if __name__ == "__main__":
    main()
