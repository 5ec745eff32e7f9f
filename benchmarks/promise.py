"""False alarms and detection, by default and as published: python benchmarks/promise.py [SUITE ...]

The suites tep, skab, har and servers read public data from the folder TOCSIN_DATA.
docs/promise.md gives its layout, the protocols and the figures.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from streams import HARD, STEADY, Draw

import tocsin

PERIOD = 1000
TEP_ONSET = 160
TEP_FAULTS = [fault for fault in range(1, 22) if fault not in (3, 9, 15)]
FIELD = ("spacecraft", "services", "wells", "nab", "batches", "homes")
Figures = Iterator[tuple[str, str]]


def data(part: str) -> Path:
    folder = Path(os.environ.get("TOCSIN_DATA", "data")) / part
    if not folder.is_dir():
        sys.exit(f"There is no {folder}. Set TOCSIN_DATA as docs/promise.md describes.")
    return folder


def tep_runs() -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    """The rows to fit on, and the runs by their fault's number. Run 0 has no fault."""
    names = ["d00", *(f"d{fault:02}_te" for fault in range(22))]
    normal, *runs = (pl.read_csv(data("tep") / f"{name}.csv") for name in names)
    return normal, runs


def skab_runs() -> Iterator[tuple[pl.DataFrame, pl.DataFrame, np.ndarray]]:
    """For each labelled file: the rows to fit on, the rest, and which of those are faulty."""
    for path in sorted(data("skab").glob("*/*.csv")):
        table = pl.read_csv(path, separator=";", infer_schema_length=None)
        if "anomaly" in table.columns:
            signals = table.drop("datetime", "anomaly", "changepoint")
            yield signals[:400], signals[400:], table["anomaly"][400:].cast(bool).to_numpy()


def f1(in_alarm: np.ndarray, faulty: np.ndarray) -> float:
    found, wrong = np.sum(in_alarm & faulty), np.sum(in_alarm != faulty)
    return found / (found + wrong / 2)


def lag(in_alarm: np.ndarray) -> int:
    """Rows before the first in alarm; all of them, if none is."""
    return int(np.argmax(np.append(in_alarm, True)))


def per_thousand(results: list[tocsin.Result]) -> Figures:
    rows = sum(map(len, results))
    incidents = sum(len(result.incidents) for result in results)
    alarmed = sum(result.in_alarm.sum() for result in results)
    yield "false incidents in 1,000 rows", f"{1000 * incidents / rows:.2f}"
    yield "normal rows in alarm", f"{alarmed / rows:.1%}"


def simulate(draw: Draw, paper: bool, normal_rows: int, period: int, fits: int) -> str:
    waited, incidents, lags = 0, 0, []
    for rng in np.random.default_rng(1).spawn(fits):
        normal = draw(rng, normal_rows)
        model = tocsin.fit(normal, period, paper=paper)
        result = model.detect(draw(rng, 25_000))
        incidents += len(result.incidents)
        waited += len(result.incidents) + np.count_nonzero(~result.in_alarm)
        deviation = np.ptp(np.nanquantile(normal[:, :2], [0.1, 0.9], axis=0), axis=0) / 2.56
        for _ in range(5):
            stream = draw(rng, 300)
            stream[100:, :2] += 5 * deviation
            lags.append(lag(model.detect(stream).in_alarm[100:]))
    return f"{waited / max(incidents, 1) / period:.2f}, {np.median(lags):g}"


def steady(paper: bool) -> Figures:
    for name, draw in STEADY.items():
        yield f"{name}: period ratio, delay", simulate(draw, paper, 5000, 500, fits=12)


def hard(paper: bool) -> Figures:
    for name, (draw, normal_rows, period) in HARD.items():
        label = f"{name}, {normal_rows:,} rows, period {period:,}"
        yield f"{label}: period ratio, delay", simulate(draw, paper, normal_rows, period, fits=20)


def tep(paper: bool) -> Figures:
    causes = {
        4: "XMV_10 XMEAS_9",
        6: "XMEAS_1 XMV_3",
        7: "XMEAS_4 XMV_4",
        11: "XMV_10 XMEAS_9",
        14: "XMV_10 XMEAS_9 XMEAS_21",
    }
    normal, runs = tep_runs()
    model = tocsin.fit(normal, PERIOD, paper=paper)
    quiet = [runs[0], *(run[:TEP_ONSET] for run in runs[1:])]
    yield from per_thousand([model.detect(rows) for rows in quiet])
    results = {fault: model.detect(runs[fault]) for fault in TEP_FAULTS}
    faulty = np.array([result.in_alarm[TEP_ONSET:] for result in results.values()])
    yield "faulty rows missed", f"{1 - faulty.mean():.1%}"
    yield "median delay", f"{np.median([lag(run) for run in faulty]):g}"
    right = 0
    for fault, names in causes.items():
        tops = [i.columns[0].name for i in results[fault].incidents if i.opened >= TEP_ONSET]
        right += any(top in names.split() for top in tops[:1])
    yield "right top column", f"{right} of {len(causes)}"


def skab(paper: bool) -> Figures:
    pairs = [
        (tocsin.fit(normal, PERIOD, paper=paper).detect(stream).in_alarm, faulty)
        for normal, stream, faulty in skab_runs()
    ]
    in_alarm, faulty = np.hstack(pairs)
    yield "normal rows in alarm", f"{in_alarm[~faulty].mean():.1%}"
    yield "F1", f"{f1(in_alarm, faulty):.2f}"


def har(paper: bool) -> Figures:
    table = pl.read_parquet(data("har") / "har.parquet")
    person, resting = table["subject"].to_numpy(), table["activity"].to_numpy() >= 4
    rows = table.drop("subject", "activity").to_numpy()
    model = tocsin.fit(rows[resting & (person <= 15)], PERIOD, paper=paper)
    yield from per_thousand([model.detect(rows[resting & (person > 15)])])
    lags = []
    for own in (person == number for number in np.unique(person[person > 15])):
        monitor = model.monitor()
        monitor.update_many(rows[own & resting][-50:])
        lags.append(lag(monitor.update_many(rows[own & ~resting][:50]).in_alarm))
    yield "median delay when walking starts", f"{np.median(lags):g}"


class Recording(NamedTuple):
    normal: pl.DataFrame
    stream: pl.DataFrame
    events: list[tuple[int, int, str | None]]  # first row, last row, and the columns at fault


def recordings(source: str) -> Iterator[Recording]:
    for events in sorted(data(source).glob("*/events.csv")):
        parts = (pl.read_parquet(events.with_name(f"{p}.parquet")) for p in ("normal", "stream"))
        yield Recording(*parts, pl.read_csv(events).rows())


class Tally:
    """The counts of one detector, over recordings with labelled events."""

    def __init__(self) -> None:
        self.rows = self.false = self.alarmed = self.events = self.caught = self.blamed = 0
        self.by_chance = 0.0  # events that false incidents would catch, at their recording's rate

    def add_result(self, recording: Recording, result: tocsin.Result) -> None:
        tops = {incident.opened: incident.columns[0].name for incident in result.incidents}
        self.add(recording, tops, result.in_alarm)

    def add(self, recording: Recording, tops: dict[int, str], in_alarm: np.ndarray) -> None:
        """`tops` has the most blamed column of each incident, by the row that opened it."""
        ordinary = np.ones(len(in_alarm), bool)
        for first, last, names in recording.events:
            ordinary[first : last + 31] = False
            top = next((tops[row] for row in range(first, last + 6) if row in tops), None)
            self.caught += top is not None
            self.blamed += top in (names or "").split()
        self.events += len(recording.events)
        self.rows += ordinary.sum()
        self.false += (false := ordinary[list(tops)].sum())
        rate = false / max(ordinary.sum(), 1)
        spans = np.array([last + 6 - first for first, last, _ in recording.events])
        self.by_chance += np.sum(1 - np.exp(-rate * spans))
        self.alarmed += in_alarm[ordinary].sum()

    def figures(self) -> Figures:
        yield "false incidents in 1,000 rows", f"{1000 * self.false / self.rows:.2f}"
        yield "normal rows in alarm", f"{self.alarmed / self.rows:.1%}"
        yield "events caught", f"{self.caught} of {self.events}"


def servers(paper: bool) -> Figures:
    tally = Tally()
    for recording in recordings("servers"):
        model = tocsin.fit(recording.normal, PERIOD, paper=paper, adapt=None if paper else 1500)
        tally.add_result(recording, model.detect(recording.stream))
    yield from tally.figures()
    yield "right top column", f"{tally.blamed} of {tally.caught}"


SUITES: dict[str, Callable[[bool], Figures]] = {
    suite.__name__: suite for suite in (tep, skab, har, servers, steady, hard)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    chosen = parser.parse_args().suites or list(SUITES)
    if unknown := set(chosen) - set(SUITES):
        parser.error(f"there is no suite {unknown.pop()}")
    warnings.simplefilter("ignore", tocsin.TocsinWarning)
    print("| Suite | Figure | Default | `paper=True` |\n|---|---|---|---|")
    for name in chosen:
        for (figure, ours), (_, published) in zip(*map(SUITES[name], (False, True)), strict=True):
            print(f"| {name} | {figure} | {ours} | {published} |", flush=True)


if __name__ == "__main__":
    main()
