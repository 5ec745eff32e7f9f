"""Speed of the public calls beside faiss, scikit-learn and PyOD: python benchmarks/speed.py [PART]

Needs the dependency group `benchmark`. The part `real` reads public data from the folder
TOCSIN_DATA. docs/speed.md gives the method and the figures.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, islice

import faiss
import numpy as np
import polars as pl
from krcf import RandomCutForest
from promise import data
from pyod.models.knn import KNN
from river.anomaly import HalfSpaceTrees
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import threadpool_limits

import tocsin
from tocsin.support.threads import usable_cores

SHAPES = ((2000, 80), (1000, 561), (1215, 5), (20_000, 115))  # reference rows, columns
K, ROUNDS = 4, 7
ROW_ROUNDS = 50  # short ones, since a shared host changes its speed within a second
REAL_SIZE = 5000  # reference rows
# On one core, CPU time leaves out what other programs take.
clock = time.process_time if usable_cores() == 1 else time.perf_counter
Job = tuple[Callable[[], object], int]  # with its number of rows


def microseconds(jobs: dict[str, Job], rounds: int = ROUNDS) -> dict[str, float]:
    """Each job's best time a row. They take turns, so that a slow spell meets them all."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, (job, rows) in jobs.items():
            if usable_cores() > 1:
                time.sleep(0.15)  # lets the last job's threads stop spinning
            start = clock()
            job()
            best[name] = min(best[name], 1e6 * (clock() - start) / rows)
    return best


def whole(call: Callable[[np.ndarray], object], rows: np.ndarray) -> Job:
    return partial(call, rows), len(rows)


def one_by_one(call: Callable[[np.ndarray], object], rows: np.ndarray, count: int = 500) -> Job:
    """Each round takes the next rows. A false alarm in every round would raise the threshold."""
    singles = cycle(list(rows))
    return (lambda: [call(row) for row in islice(singles, count)]), count


def product_rate() -> float:
    """Float32 operations a microsecond, in a large matrix product."""
    square = np.ones((3000, 3000), np.float32)
    return 2 * 3000**3 / microseconds({"product": (lambda: square @ square, 1)})["product"]


def measure(size: int, columns: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(size * 5 // 4 + 1000, columns))
    stream = rng.normal(size=(min(100_000, 10**10 // (size * columns)), columns))
    narrow = stream.astype(np.float32)
    gem, auto = (tocsin.fit(normal, method=m, k=K, reference_size=size) for m in ("gem", "auto"))
    pca = tocsin.fit(normal, method="pca")
    index = faiss.IndexFlatL2(columns)
    index.add(normal[:size].astype(np.float32))
    search = partial(index.search, k=K)
    sklearn = NearestNeighbors(n_neighbors=K, n_jobs=usable_cores()).fit(normal[:size])
    pyod = KNN(n_neighbors=K, method="mean").fit(normal[:size])
    models = {"gem": gem, "pca": pca, "auto": auto}
    batches = {f"{name} batch": whole(model.detect, stream) for name, model in models.items()} | {
        "faiss batch": whole(search, narrow),
        "sklearn batch": whole(sklearn.kneighbors, stream),
    }
    rows = {f"{name} row": one_by_one(m.monitor().update, stream) for name, m in models.items()}
    rows |= {
        "faiss row": one_by_one(search, narrow[:, None]),
        "pyod row": one_by_one(pyod.decision_function, stream[:, None], 20),
    }
    return microseconds(batches) | microseconds(rows, ROW_ROUNDS)


def beside_gem(found: dict[str, float], job: str) -> str:
    """A peer's time, and how many times as fast `gem` is."""
    ratio = found[job] / found[f"gem {job.split()[1]}"]
    return f"{float(f'{found[job]:.3g}'):,g} (**{ratio:.1f}x**)"


def gaussian() -> None:
    rate = product_rate()
    times = {shape: measure(*shape) for shape in SHAPES}

    def line(title: str, cell: Callable[[dict[str, float], int], str]) -> None:
        cells = (cell(found, size * columns) for (size, columns), found in times.items())
        print(f"| {title} | {' | '.join(cells)} |")

    def own(title: str, job: str) -> None:
        line(title, lambda found, _: f"{found[job]:.3g}")

    def peer(title: str, job: str) -> None:
        line(title, lambda found, _: beside_gem(found, job))

    print(f"Cores: {usable_cores()}. {rate / 1e3:.0f} GFLOP/s in a float32 matrix product\n")
    print("| µs a row |", " | ".join(f"{size:,} x {columns}" for size, columns in SHAPES), "|")
    print("|---|" + "--:|" * len(SHAPES))
    own("`detect`, `gem`", "gem batch")
    peer("faiss `IndexFlatL2`", "faiss batch")
    peer("scikit-learn `NearestNeighbors`", "sklearn batch")
    line("Share of the product rate", lambda found, n: f"{2 * n / found['gem batch'] / rate:.0%}")
    own("`update`, `gem`", "gem row")
    peer("faiss, one row", "faiss row")
    peer("PyOD `KNN`, one row", "pyod row")
    for method in ("pca", "auto"):
        own(f"`detect`, `{method}`", f"{method} batch")
        own(f"`update`, `{method}`", f"{method} row")


def recordings() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each one's name, its rows to fit on, and later rows to watch."""
    benign = pl.read_parquet(data("nbaiot") / "benign.parquet").to_numpy()
    yield "N-BaIoT, benign", benign[:8000], benign[8000:]
    yield (
        "N-BaIoT, attacks",
        benign[:8000],
        pl.read_parquet(data("nbaiot") / "attack.parquet").to_numpy(),
    )
    for server in sorted(data("servers").glob("machine-*")):
        normal, stream = (
            pl.read_parquet(server / f"{part}.parquet") for part in ("normal", "stream")
        )
        yield f"SMD {server.name}", normal.to_numpy(), stream.to_numpy()
    activity = pl.read_parquet(data("har") / "har.parquet").drop("subject", "activity").to_numpy()
    yield "UCI HAR", activity[:6500], activity[6500:]


def real() -> None:
    titles = "`detect`, `gem` | faiss | `update`, `gem` | faiss, one row | `detect`, `auto`"
    print(f"| µs a row | Columns | {titles} |")
    print("|---|" + "--:|" * 6)
    for name, *parts in recordings():
        normal, stream = (np.ascontiguousarray(part, np.float64) for part in parts)
        gem, auto = (
            tocsin.fit(normal, method=m, k=K, reference_size=REAL_SIZE) for m in ("gem", "auto")
        )
        reference, narrow = (
            ((rows - normal.mean(axis=0)) / np.maximum(normal.std(axis=0), 1e-6)).astype(np.float32)
            for rows in (np.random.default_rng(0).choice(normal, REAL_SIZE, replace=False), stream)
        )
        index = faiss.IndexFlatL2(normal.shape[1])
        index.add(reference)
        search = partial(index.search, k=K)
        found = microseconds(
            {
                "gem batch": whole(gem.detect, stream),
                "faiss batch": whole(search, narrow),
                "gem row": one_by_one(gem.monitor().update, stream[:500]),
                "faiss row": one_by_one(search, narrow[:500, None]),
                "auto batch": whole(auto.detect, stream),
            }
        )
        cells = [beside_gem(found, job) if "faiss" in job else f"{found[job]:.3g}" for job in found]
        cells[-1] += f" (**{found['faiss batch'] / found['auto batch']:.2f}x**)"
        print(f"| {name} | {normal.shape[1]} | {' | '.join(cells)} |", flush=True)


def streaming() -> None:
    """One row at a time on 80 Gaussian columns, beside detectors that learn as they go."""
    rng = np.random.default_rng(0)
    normal, stream = rng.normal(size=(10_000, 80)), rng.normal(size=(500, 80))
    jobs = {}
    for method in ("gem", "auto"):
        model = tocsin.fit(normal, method=method)
        jobs[f"`update`, `{method}`"] = one_by_one(model.monitor().update, stream)
        jobs[f"`{method}` in an incident"] = one_by_one(model.monitor().update, stream + 3)
    forest = RandomCutForest({"dimensions": 80, "shingle_size": 1, "num_trees": 50})
    trees = HalfSpaceTrees(limits=dict.fromkeys(range(80), (-4, 4)))
    jobs["Random Cut Forest"] = one_by_one(lambda r: (forest.score(r), forest.update(r)), stream)
    records = np.array([dict(enumerate(row)) for row in stream.tolist()])
    jobs["HalfSpaceTrees"] = one_by_one(lambda r: (trees.score_one(r), trees.learn_one(r)), records)
    found = microseconds(jobs, ROW_ROUNDS)
    print(f"| | {' | '.join(found)} |\n|---|{'--:|' * len(found)}")
    print(f"| µs a row | {' | '.join(f'{took:.0f}' for took in found.values())} |")


def refits() -> None:
    """The longest `update` under adapt=2000, as 100 rows come a second. By the clock."""
    rng = np.random.default_rng(0)
    normal, stream = rng.normal(size=(10_000, 80)), rng.normal(size=(5000, 80))
    stream[:, :8] += np.linspace(0.4, 1, 5000)[:, None]  # or the first baseline would do
    stream[2000:, 9] += 10  # to be accepted
    tocsin.fit(normal[:1000], adapt=100).detect(stream[1900:2200])  # loads the kernels
    start = time.perf_counter()
    monitor = tocsin.fit(normal, adapt=2000).monitor()
    fit, longest = time.perf_counter() - start, 0.0
    for row in stream:
        start = time.perf_counter()
        monitor.update(row)
        longest = max(longest, took := time.perf_counter() - start)
        time.sleep(max(0.01 - took, 0))
    print(f"The longest update took {1e3 * longest:.0f} ms, {longest / fit:.3f} of a fit.")


def main() -> None:
    parts = {part.__name__: part for part in (gaussian, real, streaming, refits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, default="gaussian")
    warnings.simplefilter("ignore", tocsin.TocsinWarning)
    with threadpool_limits(usable_cores()):
        parts[parser.parse_args().part]()


if __name__ == "__main__":
    main()
