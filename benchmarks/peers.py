"""Detection beside other libraries' detectors: python benchmarks/peers.py [--seed N] [SUITE ...]

Reads public data from the folder TOCSIN_DATA, as promise.py does. `field` writes peers.png.
docs/peers.md gives the method and the figures.
"""

import argparse
import multiprocessing
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import matplotlib.pyplot as plt
import mixture
import numpy as np
import polars as pl
from krcf import RandomCutForest
from numpy.lib.stride_tricks import sliding_window_view
from promise import (
    PERIOD,
    TEP_FAULTS,
    TEP_ONSET,
    Recording,
    Tally,
    f1,
    lag,
    recordings,
    skab_runs,
    tep_runs,
)
from pyod.models.iforest import IForest
from pyod.models.knn import KNN
from river.anomaly import HalfSpaceTrees
from scipy import stats
from sklearn.decomposition import PCA
from sklearn.preprocessing import MinMaxScaler, StandardScaler

import tocsin
from tocsin.fitting import inputs_of
from tocsin.learning.assembly import learn

Array = np.ndarray
Scorer = Callable[[Array], Array]  # from the rows of one stream
Peer = Callable[[Array], Scorer]  # from normal rows
Levels = dict[tuple[str, str], list[Array]]  # by detector and filter; a row over 1 is in alarm

TOCSIN = ("Tocsin", "")
FOLDS = 5
SPAN = 10  # rows of a filter
QUIET = 30  # rows without an alarm that end an incident
SHINGLE, RECENT = 4, 2000  # rows in a point of the forest, and rows that give its threshold
LABELLED = {"servers": "servers"} | {
    name: f"field/{name}" for name in ("spacecraft", "services", "wells", "nab")
}
SWEPT = 200, 500, 1000, 3000, 10_000, 100_000  # periods
ALLOWANCES = 0.5, 1, 2  # false incidents in 1,000 rows
FILTERS: dict[str, Callable[[Array], Array]] = {
    "none": lambda windows: windows[:, -1],
    "mean": lambda windows: windows.mean(axis=1),
    "hold": lambda windows: windows.max(axis=1),
}


def pyod(make: Callable[[], KNN | IForest], normal: Array) -> Scorer:
    scaler = StandardScaler().fit(normal)
    detector = make().fit(scaler.transform(normal))
    return lambda rows: detector.decision_function(scaler.transform(rows))


def half_space_trees(normal: Array, seed: int, learning: bool) -> Scorer:
    scaler = MinMaxScaler().fit(normal)
    # Trees that stop learning would otherwise know only the first 250 rows.
    settings = {} if learning else {"window_size": len(normal)}

    def records(rows: Array) -> Iterator[dict[int, float]]:
        return (dict(enumerate(row)) for row in scaler.transform(rows).tolist())

    def score(rows: Array) -> Array:
        trees, scores = HalfSpaceTrees(seed=seed, **settings), []
        for record in records(normal):
            trees.learn_one(record)
        for record in records(rows):
            scores.append(trees.score_one(record))
            if learning:
                trees.learn_one(record)
        return np.array(scores)

    return score


def t2_and_q(normal: Array) -> Scorer:
    """The larger of T² and Q, each over its textbook limit for half of the false alarms."""
    scaler = StandardScaler().fit(normal)
    pca = PCA().fit(scaler.transform(normal))
    count, variances, confidence = len(normal), pca.explained_variance_, 1 - 0.5 / PERIOD
    rank = int(np.searchsorted(pca.explained_variance_ratio_.cumsum(), 0.9)) + 1
    rank = min(rank, len(variances) - 1)  # Q needs a residual
    t2_limit = stats.f.ppf(confidence, rank, count - rank)
    t2_limit *= rank * (count**2 - 1) / (count * (count - rank))
    first, second = variances[rank:].sum(), (variances[rank:] ** 2).sum()
    q_limit = second / first * stats.chi2.ppf(confidence, first**2 / second)  # Box's

    def score(rows: Array) -> Array:
        squares = pca.transform(scaler.transform(rows)) ** 2
        t2, q = (squares[:, :rank] / variances[:rank]).sum(axis=1), squares[:, rank:].sum(axis=1)
        return np.maximum(t2 / t2_limit, q / q_limit)

    return score


def peers(seed: int) -> dict[str, Peer]:
    return {
        "PCA T²/Q": t2_and_q,
        "KNN": partial(pyod, KNN),
        "Isolation Forest": partial(pyod, partial(IForest, random_state=seed)),
        "HalfSpaceTrees, fixed": partial(half_space_trees, seed=seed, learning=False),
        "HalfSpaceTrees, learning": partial(half_space_trees, seed=seed, learning=True),
    }


def held_out_scores(peer: Peer, normal: Array) -> Array:
    """In blocks, since a row's neighbours in time would make its score look too small."""
    blocks = np.array_split(np.arange(len(normal)), FOLDS)
    return np.concatenate([peer(np.delete(normal, rows, axis=0))(normal[rows]) for rows in blocks])


def windows(scores: Array, usual: float) -> Array:
    """Each row's score, after those of the rows before it. A stream begins as if all was usual."""
    return sliding_window_view(np.r_[np.full(SPAN - 1, usual), scores], SPAN)


def levels(normal: Array, streams: list[Array], seed: int) -> Levels:
    """A peer's level is 0 at its median normal score, and 1 at its limit."""
    model, textbook = tocsin.fit(normal, PERIOD, seed=seed), t2_and_q(normal)
    found = {
        TOCSIN: [2.0 * model.detect(rows).in_alarm for rows in streams],
        ("PCA T²/Q, textbook limits", "none"): [textbook(rows) for rows in streams],
    }
    for name, peer in peers(seed).items():
        held, scores = held_out_scores(peer, normal), list(map(peer(normal), streams))
        usual = np.median(held)
        for kind, smooth in FILTERS.items():
            limit = np.quantile(smooth(windows(held, usual)), 1 - 1 / PERIOD)
            filtered = (smooth(windows(one, usual)) for one in scores)
            found[name, kind] = [(one - usual) / (limit - usual) for one in filtered]
    return found


def openings(in_alarm: Array) -> Array:
    """Alarms with fewer than QUIET quiet rows between them are one incident."""
    rows = np.flatnonzero(in_alarm)
    return rows[np.diff(rows, prepend=-np.inf) > QUIET]


def incidents(in_alarm: Array) -> int:
    return len(openings(in_alarm))


def tep(seed: int) -> Iterator[list[str]]:
    yield [
        "False incidents",
        "Normal rows in alarm",
        "Faulty rows missed",
        "Median delay",
        "Missed, with hindsight",
        "Delay, with hindsight",
    ]
    normal, runs = tep_runs()
    for key, found in levels(normal.to_numpy(), [run.to_numpy() for run in runs], seed).items():
        quiet = [found[0], *(run[:TEP_ONSET] for run in found[1:])]
        pooled, faulty = np.hstack(quiet), np.array(found)[TEP_FAULTS, TEP_ONSET:]
        if key == TOCSIN:
            allowed = np.mean(pooled > 1)
        cells = [str(sum(incidents(run > 1) for run in quiet)), f"{np.mean(pooled > 1):.1%}"]
        for in_alarm in (faulty > 1, faulty > with_hindsight(pooled, allowed)):
            cells += [f"{1 - in_alarm.mean():.1%}", f"{np.median(list(map(lag, in_alarm))):g}"]
        yield [*key, *cells]


def skab(seed: int) -> Iterator[list[str]]:
    yield ["False incidents", "Normal rows in alarm", "F1", "F1, with hindsight"]
    runs: Levels = defaultdict(list)
    labels = []
    for normal, stream, faulty in skab_runs():
        labels.append(faulty)
        for key, found in levels(normal.to_numpy(), [stream.to_numpy()], seed).items():
            runs[key] += found
    faulty = np.hstack(labels)
    allowed = np.mean(np.hstack(runs[TOCSIN])[~faulty] > 1)
    for key, found in runs.items():
        early = (run[: lag(label)] for run, label in zip(found, labels, strict=True))
        pooled = np.hstack(found)
        yield [
            *key,
            str(sum(incidents(run > 1) for run in early)),
            f"{np.mean(pooled[~faulty] > 1):.1%}",
            f"{f1(pooled > 1, faulty):.2f}",
            f"{f1(pooled > with_hindsight(pooled[~faulty], allowed), faulty):.2f}",
        ]


def forest_scores(rows: Array, seed: int) -> Array:
    """Random Cut Forest learns as it goes."""
    options = {"dimensions": rows.shape[1], "shingle_size": SHINGLE, "random_seed": seed}
    forest, scores = RandomCutForest(options | {"num_trees": 50, "sample_size": 256}), []
    for row in rows.tolist():
        scores.append(forest.score(row))
        forest.update(row)
    return np.array(scores)


def as_numbers(recording: Recording) -> tuple[Array, Array]:
    """The normal rows and the stream, with each gap filled by the value before."""
    normal = recording.normal
    table = pl.concat([normal, recording.stream]).select(pl.selectors.numeric()).fill_nan(None)
    rows = table.fill_null(strategy="forward").fill_null(0).to_numpy().astype(float)
    return rows[: len(normal)], rows[len(normal) :]


def learning_alarms(scores: Array, count: int) -> Iterator[Array]:
    """Of the last so many rows: whether a score is over a quantile of the recent ones."""
    for share in (0.03, 0.01, 0.003, 0.001, 0.0003, 0.0):
        limits = pl.Series(scores).rolling_quantile(1 - share, "linear", RECENT, min_samples=1)
        yield scores[-count:] > limits.to_numpy()[-count - 1 : -1]


def forest_alarms(normal: Array, stream: Array, seed: int) -> Iterator[Array]:
    rows = StandardScaler().fit(normal).transform(np.r_[normal[-RECENT:], stream])
    return learning_alarms(forest_scores(rows, seed), len(stream))


def tree_alarms(normal: Array, stream: Array, seed: int) -> Iterator[Array]:
    scorer = half_space_trees(
        normal[: -RECENT // 2] if len(normal) > RECENT else normal, seed, True
    )
    return learning_alarms(scorer(np.r_[normal[-RECENT // 2 :], stream]), len(stream))


def fixed_alarms(peer: Peer, normal: Array, stream: Array, seed: int) -> Iterator[Array]:
    """At multiples of the limit that held-out rows give."""
    held = held_out_scores(peer, normal)
    usual, scores = np.median(held), peer(normal)(stream)
    reach = np.quantile(held, 1 - 1 / PERIOD) - usual
    return (scores > usual + factor * reach for factor in (0.5, 0.7, 1, 1.3, 2, 4, 10, 100))


def rule_alarms(normal: Array, stream: Array, seed: int) -> Iterator[Array]:
    """The plain rule: a column's recent median leaves its longer one, further than it ever did."""
    table, known, ups = pl.DataFrame(np.r_[normal, stream]), len(normal), []
    floor, longer = np.maximum(np.ptp(normal, axis=0) / 10, 1e-12), pl.all().rolling_median(128)
    for span in (1, 4, 16):
        moves = table.select(pl.all().rolling_median(span) - longer.shift(span)).fill_null(0)
        for own in (moves.to_numpy(), -moves.to_numpy()):
            ups.append(own[known:] / np.maximum(own[:known].max(axis=0), floor))
    sizes = np.max(ups, axis=0)
    for margin in (0.6, 0.8, 1, 1.25, 1.5, 2, 3, 5):
        signals, last = np.zeros(len(stream), bool), dict[int, tuple[int, float]]()
        for row, column in np.argwhere(sizes > margin).tolist():
            then, size = last.get(column, (row, 0.0))
            if sizes[row, column] > 1.5 * size * 0.5 ** ((row - then) / 50):
                signals[row], last[column] = True, (row, sizes[row, column])
        yield signals


def tocsin_results(recording: Recording, seed: int, **options: int) -> Iterator[tocsin.Result]:
    """One fit serves all the periods."""
    inputs = inputs_of(recording.normal, {"false_alarm_period": SWEPT[0], "seed": seed, **options})
    return (tocsin.Model(own).detect(recording.stream) for own in learn(inputs, SWEPT[1:]))


def curves_of(source: str, seed: int) -> dict[str, Array]:
    """Each detector's false incidents in 1,000 rows and its events caught, (settings, 2)."""
    warnings.simplefilter("ignore")
    fixed = {name: peers(seed)[name] for name in ("PCA T²/Q", "KNN", "Isolation Forest")}
    rivals = {
        "Plain rule": rule_alarms,
        "Random Cut Forest": forest_alarms,
        "HalfSpaceTrees": tree_alarms,
        **{name: partial(fixed_alarms, peer) for name, peer in fixed.items()},
    }
    own = {"Tocsin": {}} | ({"Tocsin, adapt=1500": {"adapt": 1500}} if source == "servers" else {})
    tallies: dict[str, dict[int, Tally]] = defaultdict(partial(defaultdict, Tally))
    for recording in recordings(source):
        for name, options in own.items():
            for setting, result in enumerate(tocsin_results(recording, seed, **options)):
                tallies[name][setting].add_result(recording, result)
        for name, alarms in rivals.items():
            for setting, in_alarm in enumerate(alarms(*as_numbers(recording), seed)):
                opened = dict.fromkeys(openings(in_alarm).tolist(), "")
                tallies[name][setting].add(recording, opened, in_alarm)
    return {
        name: np.array([(1000 * t.false / t.rows, t.caught / t.events) for t in found.values()])
        for name, found in tallies.items()
    }


def field(seed: int) -> Iterator[list[str]]:
    """The most events that any setting catches within each allowance. It also draws the curves."""
    yield [*LABELLED]
    with multiprocessing.get_context("spawn").Pool() as pool:
        found = pool.map(partial(curves_of, seed=seed), LABELLED.values(), chunksize=1)
    draw(dict(zip(LABELLED, found, strict=True)), "peers.png")
    for name in found[0]:
        cells = []
        for own in (curves.get(name, np.empty((0, 2))) for curves in found):
            best = (own[own[:, 0] <= most, 1] for most in ALLOWANCES)
            cells.append(", ".join(f"{100 * max(s):.0f}" if len(s) else "-" for s in best))
        yield [name, "", *cells]


def draw(found: dict[str, dict[str, Array]], path: str) -> None:
    figure, panels = plt.subplots(2, 3, figsize=(12, 7.5), layout="constrained")
    colours = {name: f"C{n}" for n, name in enumerate(found["servers"])}
    for panel, (source, curves) in zip(panels.flat, found.items(), strict=False):
        for name, points in curves.items():
            width = 3 if name.startswith("Tocsin") else 1.2
            panel.plot(*(points * [1, 100]).T, ".-", color=colours[name], lw=width, label=name)
        panel.set(title=source, xlim=(0, 3), ylim=(0, 103))
        panel.set(xlabel="False incidents in 1,000 rows", ylabel="Events caught, %")
        panel.grid(alpha=0.3)
    panels.flat[-1].axis("off")
    panels.flat[-1].legend(*panels.flat[0].get_legend_handles_labels(), loc="center", fontsize=12)
    figure.savefig(path, dpi=90)


def shifts(seed: int) -> Iterator[list[str]]:
    """100 Gaussian columns, at a period of 5,000. Each case is 60 runs."""
    cases = [(1, 1), (1, 0.5), (10, 2), (10, 1), (100, 2), (100, 1)]
    yield [f"{length:g} over {columns}" for columns, length in cases]
    rng = np.random.default_rng(seed)
    model, limit = (
        tocsin.fit(rng.normal(size=(20_000, 100)), 5000),
        mixture.threshold(rng, 100, 5000),
    )
    detectors = {
        "Tocsin": lambda rows: model.detect(rows).in_alarm,
        "Mixture": lambda rows: mixture.statistic(rows) > limit,
    }
    delays = defaultdict(list)
    for columns, length in cases:
        runs, moves = rng.normal(size=(60, 800, 100)), rng.normal(size=(60, 1, columns))
        runs[:, 200:, :columns] += length * moves / np.linalg.norm(moves, axis=2, keepdims=True)
        for name, in_alarm in detectors.items():
            delays[name].append(f"{np.mean([1 + lag(in_alarm(rows)[200:]) for rows in runs]):.0f}")
    yield from ([name, "", *own] for name, own in delays.items())


def with_hindsight(normal_levels: Array, share: float) -> float:
    """The lowest limit that leaves at most this share of the normal rows in alarm."""
    return np.sort(normal_levels)[-1 - round(share * len(normal_levels))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of Tocsin and of the trees")
    suites = {suite.__name__: suite for suite in (tep, skab, field, shifts)}
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(suites))
    given = parser.parse_args()
    if unknown := set(given.suites) - set(suites):
        parser.error(f"there is no suite {unknown.pop()}")
    warnings.simplefilter("ignore", tocsin.TocsinWarning)
    for name in given.suites or suites:
        figures, *lines = suites[name](given.seed)
        print(f"\n{name}\n\n| Detector | Filter | {' | '.join(figures)} |")
        print("|---" * (2 + len(figures)) + "|")
        print(*(f"| {' | '.join(cells)} |" for cells in lines), sep="\n", flush=True)


if __name__ == "__main__":
    main()
