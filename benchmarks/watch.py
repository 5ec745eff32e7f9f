"""Speed and memory of `tocsin watch` on piped CSV, at 80 columns. For Linux.

python benchmarks/watch.py [speed] [streams] [memory]
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

import tocsin

COLUMNS, STREAMS = 80, 10_000
BLOCK = 20_000  # rows that are made once, and sent again and again


def frame(rows: int, seed: int) -> pl.DataFrame:
    return pl.DataFrame(np.random.default_rng(seed).normal(size=(rows, COLUMNS)))


def watch(folder: Path, options: str, pieces: Iterator[bytes]) -> list[tuple[float, float]]:
    """After each piece, and at the end: the seconds since the start, and the megabytes in use."""
    command = [sys.executable, "-m", "tocsin", "watch", "model", "-", *options.split()]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    began, samples = time.perf_counter(), []
    with subprocess.Popen(command, cwd=folder, **pipes) as process:
        for piece in pieces:
            process.stdin.write(piece)
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = int(status.split("VmHWM:")[1].split()[0]) / 1000
            samples.append((time.perf_counter() - began, peak))
        said = process.communicate()[1].decode()
    if process.returncode or "skipped" in said:
        sys.exit(said)
    return [*samples, (time.perf_counter() - began, samples[-1][1])]


def repeated(rows: pl.DataFrame, times: int, **how: int) -> Iterator[bytes]:
    header, _, body = rows.write_csv(**how).encode().partition(b"\n")
    return iter([header + b"\n" + body, *[body] * (times - 1)])


def speed(folder: Path) -> None:
    """A million rows, start-up included."""
    for digits, how in {"4 decimals": {"float_precision": 4}, "17 digits": {}}.items():
        for options in ("", f"--state state{len(how)} --events events"):
            seconds, _ = watch(folder, options, repeated(frame(BLOCK, 1), 50, **how))[-1]
            kept = "with" if options else "without"
            print(f"{digits}, {kept} --state: {50 * BLOCK / seconds:,.0f} rows/s")


def taking_turns(rows: pl.DataFrame, times: int) -> Iterator[bytes]:
    """The block is shifted each time, or a stream would get the same two rows for ever."""
    header, *lines = rows.write_csv(float_precision=4).encode().splitlines()
    units = [b",%d\n" % (number % STREAMS) for number in range(len(lines))]
    for turn in range(times):
        shifted = lines[turn:] + lines[:turn]
        yield (header + b",unit\n") * (turn == 0) + b"".join(map(bytes.__add__, shifted, units))


def processor_time() -> float:
    """Of the commands that have ended."""
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def streams(folder: Path) -> None:
    """A million rows as 10,000 streams that take turns, a row each, against those as one."""
    rows = frame(BLOCK, 1)
    for kept, state in (("without", ""), ("with", "--state {}")):
        start = processor_time()
        alone, _ = watch(folder, state.format("lone"), repeated(rows, 50, float_precision=4))[-1]
        pieces, middle = iter([*taking_turns(rows, 50)]), processor_time()
        seconds, peak = watch(folder, f"--key unit {state.format('keyed')}", pieces)[-1]
        share = (middle - start) / (processor_time() - middle)
        print(
            f"{STREAMS:,} streams, {kept} --state: {50 * BLOCK / seconds:,.0f} rows/s, "
            f"{alone / seconds:.2f} of one stream's, {share:.2f} by processor time, {peak:.0f} MB"
        )


def memory(folder: Path) -> None:
    """The peak so far, along 10 million rows."""
    pieces = repeated(frame(BLOCK, 1), 10_000_000 // BLOCK, float_precision=4)
    samples = watch(folder, "--state long --events events", pieces)
    for millions in (1, 2, 5, 10):
        print(f"After {millions} million rows: {samples[millions * 10**6 // BLOCK - 1][1]:.0f} MB")


def main() -> None:
    parts: dict[str, Callable[[Path], None]] = {f.__name__: f for f in (speed, streams, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*parts])
    with tempfile.TemporaryDirectory() as name:
        model = tocsin.fit(frame(10_000, 0))
        model.save(Path(name) / "model")
        for part in parser.parse_args().parts:
            parts[part](Path(name))


if __name__ == "__main__":
    main()
