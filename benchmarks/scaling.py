"""Time and memory as the work grows: python benchmarks/scaling.py [PART ...]

The parts are growth, wide, drift, units, context, history, approximate and start. For Linux, with
the extra `approximate`. `drift` reads the servers from the folder TOCSIN_DATA. docs/speed.md gives
the method and the figures.
"""

import argparse
import multiprocessing
import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from promise import data
from scipy.signal import lfilter

import tocsin
from tocsin.support.threads import usable_cores

PERIOD = 1000
# On one core, CPU time leaves out what other programs take.
clock = time.process_time if usable_cores() == 1 else time.perf_counter
warnings.simplefilter("ignore", tocsin.TocsinWarning)


def seconds(
    job: Callable[[], object], rounds: int = 3, clock: Callable[[], float] = clock
) -> list[float]:
    taken = []
    for _ in range(rounds):
        start = clock()
        job()
        taken.append(clock() - start)
    return taken


def speeds(model: tocsin.Model, stream: np.ndarray) -> list[str]:
    """Microseconds a row, in a batch and alone."""
    update, few = model.monitor().update, list(stream[:1000])
    batch = min(seconds(lambda: model.detect(stream))) / len(stream)
    alone = min(seconds(lambda: [update(row) for row in few])) / len(few)
    return [f"{1e6 * batch:,.1f}", f"{1e6 * alone:,.0f}"]


def megabytes(rows: np.ndarray) -> str:
    """The peak of the process so far, less the data."""
    return f"{(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - rows.nbytes) / 1e6:,.0f}"


@contextmanager
def longest_wait() -> Iterator[list[float]]:
    """Gathers how long each of a timer's signals had to wait to be handled."""
    waits, last = [], time.perf_counter()

    def note(*_: object) -> None:
        nonlocal last
        waits.append(time.perf_counter() - last)
        last += waits[-1]

    signal.signal(signal.SIGALRM, note)
    signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
    yield waits
    signal.setitimer(signal.ITIMER_REAL, 0)


def timed_fit(normal: np.ndarray, **options: object) -> tuple[tocsin.Model, str]:
    start = clock()
    model = tocsin.fit(normal, PERIOD, **options)
    return model, f"{clock() - start:.1f}"


def grown(method: str, rows: int, columns: int, size: int) -> list[str]:
    normal, stream = np.random.default_rng(0).normal(size=(2, rows, columns))
    tocsin.fit(normal[:200, :4], method=method).detect(stream[:200, :4])  # loads the kernels
    model, fitting = timed_fit(normal, method=method, reference_size=size)
    timings = speeds(model, stream)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return [fitting, *timings, f"{(peak - 2 * normal.nbytes) / 1e6:,.0f}"]


def growth() -> None:
    """Each line in a process of its own, for its peak of memory."""
    table(
        "Method", "Rows", "Columns", "Reference", "`fit`, s", "`detect`, µs", "`update`, µs", "MB"
    )
    shapes = (25_000, 80, 2000), (250_000, 80, 2000), (25_000, 800, 2000), (25_000, 80, 20_000)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for method in ("auto", "gem", "pca"):
            for shape in shapes:
                line(
                    f"`{method}`", *map("{:,}".format, shape), *pool.apply(grown, (method, *shape))
                )


def widened(columns: int, factors: int) -> list[str]:
    rng = np.random.default_rng(0)
    rows, loadings = rng.normal(size=(12_000, columns)), rng.normal(size=(factors, columns))
    for block in np.split(rows, 24):  # or making them would be the peak of memory
        block += rng.normal(size=(len(block), factors)) @ loadings
    normal, stream = rows[:10_000], rows[10_000:]
    tocsin.fit(normal[:3000, :80].copy(), PERIOD)  # loads the kernels
    with longest_wait() as waits:
        model, fitting = timed_fit(normal)
    return [fitting, f"{max(waits):.1f}", megabytes(rows), *speeds(model, stream)]


def wide() -> None:
    """`auto` on 10,000 rows, whose columns are independent or follow some factors."""
    titles = "`fit`, s", "Longest wait for Ctrl-C, s", "MB", "`detect`, µs", "`update`, µs"
    table("Columns", "Factors", *titles, "`fit` against 800 columns")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for factors in (0, 10):
            found = {columns: pool.apply(widened, (columns, factors)) for columns in (800, 5000)}
            for columns, cells in found.items():
                ratio = float(cells[0]) / float(found[800][0])
                line(f"{columns:,}", str(factors), *cells, f"{ratio:.1f}x")


def drifting(columns: int, growth: float) -> list[str]:
    """Columns that follow 10 factors. A tenth of them creep, and all the noise may grow."""
    rng, share = np.random.default_rng(0), np.linspace(-1, 1, 12_000).clip(0)[:, None]
    rows = rng.normal(size=(12_000, columns)) * (1 + growth * share)
    rows += rng.normal(size=(len(rows), 10)) @ rng.normal(size=(10, columns))
    rows[:, ::10] += 4 * share
    tocsin.fit(rows[:6000], PERIOD, adapt=288).save(path := f"{tempfile.mkdtemp()}/model")
    np.save(f"{path}.npy", rows[6000:])
    return [path]


def adapted(path: str) -> list[str]:
    model, stream = tocsin.load(path), np.load(f"{path}.npy")
    shutil.rmtree(Path(path).parent)
    taken = min(seconds(partial(model.detect, stream), 2))  # the first loads the kernels
    return [f"{taken:.2f}", megabytes(stream)]


def drift() -> None:
    """`adapt=288` on 6,000 rows: of servers against none, and on 1,000 columns against 100."""
    table("Server", "Without `adapt`, s", "With, s", "Ratio")
    for server in sorted(data("servers").glob("machine-*")):
        normal, stream = (
            pl.read_parquet(server / f"{own}.parquet") for own in ("normal", "stream")
        )
        models = (tocsin.fit(normal, PERIOD, adapt=adapt) for adapt in (None, 288))
        fixed, adapting = (min(seconds(partial(own.detect, stream[:6000]))) for own in models)
        line(server.name, f"{fixed:.3f}", f"{adapting:.2f}", f"{adapting / fixed:.0f}x")
    print()
    table("Drift", "100 columns, s", "1,000 columns, s", "MB", "Ratio")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name, growth in (("Levels", 0), ("Levels and noise", 0.3)):
            few, many = (
                pool.apply(adapted, pool.apply(drifting, (n, growth))) for n in (100, 1000)
            )
            line(name, few[0], *many, f"{float(many[0]) / float(few[0]):.1f}x")


def units(count: int = 5000, rows: int = 60, columns: int = 20) -> None:
    """`detect_each` against as many rows of one unit."""
    rng = np.random.default_rng(0)
    levels, loadings = rng.normal(50, 3, (count, columns)), rng.normal(0, 2, columns)

    def frame(owners: np.ndarray) -> pl.DataFrame:
        values = levels[owners] + rng.normal(size=(len(owners), 1)) * loadings
        return pl.DataFrame(values + rng.normal(size=values.shape)).with_columns(unit=owners)

    owners = np.tile(np.arange(count), rows)
    model = tocsin.fit(frame(owners), key="unit")
    jobs = partial(model.detect, frame(0 * owners)), partial(model.detect_each, frame(owners))
    one, each = np.min([[seconds(job, 1)[0] for job in jobs] for _ in range(5)], axis=0)
    print(f"{count:,} units take {each:.2f} s, which is {one / each:.2f} of one stream's rate")


def context(rows: int = 100_000, columns: int = 100) -> None:
    """`auto`, where every signal follows some columns of context by 20 rows."""
    rng = np.random.default_rng(0)
    table("Columns of context", "`fit`, s", "`detect`, µs", "`update`, µs")
    for count in (0, 3, 10):
        causes = lfilter([0.2], [1, -0.98], rng.normal(size=(rows, count)), axis=0)
        effects = lfilter([0.05], [1, -0.95], causes, axis=0) @ rng.normal(size=(count, columns))
        values = effects + rng.normal(size=(rows, columns))
        values[:, :count] = causes
        names = [*map(str, range(count))]
        tocsin.fit(values[:3000, :12].copy(), PERIOD, context=names)  # loads the kernels
        model, fitting = timed_fit(values, context=names)
        line(str(count), fitting, *speeds(model, values[:20_000]))


def eventful(rows: int, columns: int) -> pl.DataFrame:
    """Each minute, columns that follow 5 factors and the day, with 100 faults of 100 rows."""
    rng = np.random.default_rng(0)
    factors = lfilter([1], [1, -0.9], rng.normal(size=(rows, 5)), axis=0)
    factors[:, 0] += 5 * np.sin(2 * np.pi * np.arange(rows) / 1440)
    faulty = np.where(
        np.arange(rows) % (rows // 100) < 100,
        rng.integers(columns, size=100).repeat(rows // 100),
        -1,
    )
    signals = {
        f"s{n}": factors @ rng.normal(size=5) + rng.normal(size=rows) + 10 * (faulty == n)
        for n in range(columns)
    }
    return pl.DataFrame({"time": np.arange(rows).astype("M8[m]").astype("M8[us]"), **signals})


def job_on_history(job: str, rows: int, columns: int) -> list[str]:
    jobs: dict[str, Callable[[pl.DataFrame], object]] = {
        "`fit` and `detect`": lambda data: tocsin.fit(data).detect(data),
        "`survey`": tocsin.survey,
        "`backtest`, one period": partial(tocsin.backtest, periods="30d"),
        "`backtest`, five periods": partial(tocsin.backtest, periods="1d,7d,30d,90d,1y"),
    }
    jobs[job](eventful(20_000, 8))  # loads the kernels
    (taken,) = seconds(partial(jobs[job], eventful(rows, columns)), 1)
    return [
        f"{taken:.1f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6:,.0f}",
    ]


def history() -> None:
    """Each line in a process of its own. Its peak of memory includes the data."""
    table("Job", "Rows", "Columns", "s", "MB")
    jobs = [(job, 1_000_000, 50) for job in ("`fit` and `detect`", "`survey`")]
    for shape in ((50_000, 10), (500_000, 50)):
        jobs += [(f"`backtest`, {count}", *shape) for count in ("one period", "five periods")]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for job, *shape in jobs:
            line(job, *map("{:,}".format, shape), *pool.apply(job_on_history, (job, *shape)))


def approximate() -> None:
    """On 80 columns that follow 10 factors, where a good search matters. The fault is in one."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(10, 80))

    def draw(rows: int) -> np.ndarray:
        return rng.normal(size=(rows, 10)) @ loadings + rng.normal(size=(rows, 80))

    table("Reference", "Search", "`fit`, s", "`detect`, µs", "`update`, µs", "Period", "Delay")
    quiet, faults = draw(200_000), [draw(300) + 7 * np.eye(80)[n % 80] for n in range(240)]
    for size in (2000, 10_000, 20_000, 100_000):
        normal = draw(max(20_000, size * 5 // 4))
        for search in ("exact", "approximate"):
            options = {"reference_size": size, "approximate": search != "exact"}
            model, fitting = timed_fit(normal, method="gem", **options)
            result = model.detect(quiet)
            period = np.sum(~result.in_alarm) / len(result.incidents)
            delay = np.mean([np.append(model.detect(f).in_alarm, True).argmax() for f in faults])
            timings = speeds(model, quiet[:10_000])
            line(f"{size:,}", search, fitting, *timings, f"{period:,.0f}", f"{delay:.1f}")


def start() -> None:
    """By the clock. The processes take turns, and keep their bytecode as an install does."""
    rows = pl.DataFrame(np.random.default_rng(0).normal(size=(1150, 4)))
    with tempfile.TemporaryDirectory() as folder:
        rows[:1000].write_csv(f"{folder}/normal.csv")
        rows[1000:].write_csv(f"{folder}/rows.csv")
        caches = {"NUMBA_CACHE_DIR": folder, "PYTHONPYCACHEPREFIX": folder}
        options = {"env": os.environ | caches | {"PYTHONDONTWRITEBYTECODE": ""}, "cwd": folder}

        def taken(*arguments: str) -> float:
            command = [sys.executable, *arguments]
            run = partial(subprocess.run, command, check=True, capture_output=True, **options)
            return seconds(run, 1, time.perf_counter)[0]

        taken("-c", "import tocsin.cli.app, numba, polars, scipy.special, scipy.ndimage")
        detect = "-m", "tocsin", "detect", "model", "rows.csv"
        print(f"The first fit: {taken('-m', 'tocsin', 'fit', 'normal.csv', '-o', 'model'):.0f} s")
        print(f"The first detect after it: {taken(*detect):.0f} s")
        bare = "-c", "import polars; polars.read_csv('rows.csv')"
        jobs = ("-m", "tocsin", "--help"), detect, bare
        usage, warm, reading = np.median([[taken(*job) for job in jobs] for _ in range(9)], axis=0)
        print(f"--help: {usage:.2f} s. A warm detect: {warm:.2f} s, {warm / reading:.1f}x polars")


def table(*titles: str) -> None:
    line(*titles)
    print("|---|" + "--:|" * (len(titles) - 1))


def line(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    parts = {
        part.__name__: part
        for part in (growth, wide, drift, units, context, history, approximate, start)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*parts])
    for part in parser.parse_args().parts:
        parts[part]()
        print()


if __name__ == "__main__":
    main()
