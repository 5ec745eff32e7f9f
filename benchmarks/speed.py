"""Speed of the public calls beside faiss, scikit-learn and PyOD: python benchmarks/speed.py

Needs the dependency group `benchmark`. docs/speed.md gives the method and the figures.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial

import faiss
import numpy as np
from pyod.models.knn import KNN
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import threadpool_limits

import tocsin
from tocsin.support.threads import usable_cores

SHAPES = ((2000, 80), (1000, 561), (1215, 5), (20_000, 115))  # reference rows, columns
K, ROUNDS = 4, 7
Job = tuple[Callable[[], object], int]  # with its number of rows


def microseconds(jobs: dict[str, Job]) -> dict[str, float]:
    """Each job's best time a row. They take turns, so that a slow spell meets them all."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(ROUNDS):
        for name, (job, rows) in jobs.items():
            time.sleep(0.15)  # lets the last job's threads stop spinning
            start = time.perf_counter()
            job()
            best[name] = min(best[name], 1e6 * (time.perf_counter() - start) / rows)
    return best


def whole(call: Callable[[np.ndarray], object], rows: np.ndarray) -> Job:
    return partial(call, rows), len(rows)


def one_by_one(call: Callable[[np.ndarray], object], rows: np.ndarray) -> Job:
    singles = list(rows)
    return (lambda: [call(row) for row in singles]), len(rows)


def product_rate() -> float:
    """Float32 operations a microsecond, in a large matrix product."""
    square = np.ones((3000, 3000), np.float32)
    return 2 * 3000**3 / microseconds({"product": (lambda: square @ square, 1)})["product"]


def measure(size: int, columns: int) -> dict[str, float]:
    rng = np.random.default_rng(0)
    normal = rng.normal(size=(size * 5 // 4 + 1000, columns))
    stream = rng.normal(size=(min(100_000, 10**10 // (size * columns)), columns))
    few, narrow = stream[: min(2000, len(stream) // 10)], stream.astype(np.float32)
    gem, auto = (tocsin.fit(normal, method=m, k=K, reference_size=size) for m in ("gem", "auto"))
    pca = tocsin.fit(normal, method="pca")
    index = faiss.IndexFlatL2(columns)
    index.add(normal[:size].astype(np.float32))
    search = partial(index.search, k=K)
    sklearn = NearestNeighbors(n_neighbors=K, n_jobs=usable_cores()).fit(normal[:size])
    pyod = KNN(n_neighbors=K, method="mean").fit(normal[:size])
    models = {"gem": gem, "pca": pca, "auto": auto}
    return microseconds(
        {f"{name} batch": whole(model.detect, stream) for name, model in models.items()}
        | {f"{name} row": one_by_one(m.monitor().update, few) for name, m in models.items()}
        | {
            "faiss batch": whole(search, narrow),
            "sklearn batch": whole(sklearn.kneighbors, stream),
            "faiss row": one_by_one(search, narrow[: len(few), None]),
            "pyod row": one_by_one(pyod.decision_function, few[:200, None]),
        }
    )


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore", tocsin.TocsinWarning)
    with threadpool_limits(usable_cores()):
        rate = product_rate()
        times = {shape: measure(*shape) for shape in SHAPES}

    def line(title: str, cell: Callable[[dict[str, float], int], str]) -> None:
        cells = (cell(found, size * columns) for (size, columns), found in times.items())
        print(f"| {title} | {' | '.join(cells)} |")

    def own(title: str, job: str) -> None:
        line(title, lambda found, _: f"{found[job]:.3g}")

    def peer(title: str, job: str) -> None:
        ours = f"gem {job.split()[1]}"
        line(
            title,
            lambda found, _: (
                f"{float(f'{found[job]:.3g}'):,g} (**{found[job] / found[ours]:.1f}x**)"
            ),
        )

    print(f"{usable_cores()} cores, {rate / 1e3:.0f} GFLOP/s in a float32 matrix product\n")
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


if __name__ == "__main__":
    main()
