"""Speed of the public calls beside faiss and PyOD: python benchmarks/speed.py

Needs the dependency group `benchmark`. Each time is the best of several rounds, taken in turn.
"""

import resource
import time
from collections.abc import Callable

import numpy as np

import tocsin
from tocsin.kernels.threads import usable_cores

COLUMNS, REFERENCE, K = 80, 2000, 4
ROUNDS = 7


def microseconds(jobs: dict[str, tuple[Callable[[], object], int]]) -> dict[str, float]:
    """The time a row of each job, given with its number of rows."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(ROUNDS):
        for name, (job, rows) in jobs.items():
            time.sleep(0.2)  # lets the last job's threads stop spinning
            start = time.perf_counter()
            job()
            best[name] = min(best[name], 1e6 * (time.perf_counter() - start) / rows)
    return best


def main() -> None:
    rng = np.random.default_rng(0)
    normal, stream = rng.normal(size=(100_000, COLUMNS)), rng.normal(size=(50_000, COLUMNS))
    tocsin.fit(normal[:1000])  # compiles
    start = time.perf_counter()
    auto = tocsin.fit(normal)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{usable_cores()} cores, {COLUMNS} columns, {REFERENCE} reference rows, k = {K}")
    print(f"auto fits {len(normal):,} rows in {seconds:.1f} s; process peak {peak / 1e3:.0f} MB")

    # Imported late, so as to stay out of the peak above.
    import faiss
    from pyod.models.knn import KNN

    gem = tocsin.fit(normal[:20_000], method="gem", k=K, reference_size=REFERENCE)
    index, singles = faiss.IndexFlatL2(COLUMNS), stream.astype(np.float32)
    index.add(normal[:REFERENCE].astype(np.float32))
    knn = KNN(n_neighbors=K, method="mean").fit(normal[:REFERENCE])
    few = list(stream[:2000])
    update_gem, update_auto = gem.monitor().update, auto.monitor().update
    times = microseconds(
        {
            "detect, gem": (lambda: gem.detect(stream), len(stream)),
            "detect, auto": (lambda: auto.detect(stream), len(stream)),
            "batch search, faiss": (lambda: index.search(singles, K), len(stream)),
            "update, gem": (lambda: [update_gem(row) for row in few], len(few)),
            "update, auto": (lambda: [update_auto(row) for row in few], len(few)),
            "one row, PyOD": (lambda: [knn.decision_function(row[None]) for row in few], len(few)),
        }
    )
    for name, taken in times.items():
        print(f"{name:22}{taken:8.1f} µs a row")
    print(f"gem is {times['batch search, faiss'] / times['detect, gem']:.2f}x faiss in batches")
    print(f"gem is {times['one row, PyOD'] / times['update, gem']:.1f}x PyOD row by row")


if __name__ == "__main__":
    main()
