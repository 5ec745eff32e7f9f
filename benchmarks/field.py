"""Tocsin on labelled recordings: python benchmarks/field.py [periods] [sensitivity]

Reads public data from the folder TOCSIN_DATA. docs/promise.md gives the method and the figures.
"""

import argparse
import copy
import pickle
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from unittest.mock import patch

import numpy as np
import polars as pl
from promise import FIELD, Recording, Tally, recordings

import tocsin
from tocsin.model import learned_by

PERIODS = 1000, 10_000
SOURCES = {"servers": "servers"} | {name: f"field/{name}" for name in FIELD}
ADAPT = 1500
WITHIN, TRIALS = 30, 600  # rows to find a shift in, and shifts for each source
SIZES = 1, 2  # times the stated sensitivity


@contextmanager
def without_backoff() -> Iterator[None]:
    """The product has no such switch. Here a stream forgets each alarm on the next row."""
    with (
        patch("tocsin.bank.bank._LONGEST_BACKOFF", 1),
        patch("tocsin.detection.lifecycle._TOLERATED", np.inf),
    ):
        yield


def periods() -> None:
    print("| Source | Period | False incidents a period | In alarm | Events caught | By chance |")
    print("|---|--:|--:|--:|--:|--:|")
    cases = [(name, source, None) for name, source in SOURCES.items()]
    for name, source, adapt in [(f"servers, `adapt={ADAPT}`", "servers", ADAPT), *cases]:
        for period in PERIODS:
            usual, bare = Tally(), Tally()
            for recording in recordings(source):
                saved = pickle.dumps(tocsin.fit(recording.normal, period, adapt=adapt))
                for tally, setting in ((usual, nullcontext), (bare, without_backoff)):
                    with setting():
                        tally.add_result(recording, pickle.loads(saved).detect(recording.stream))
            rate = " / ".join(f"{period * own.false / own.rows:.1f}" for own in (usual, bare))
            caught = f"{usual.caught} / {bare.caught} of {usual.events}", f"{usual.by_chance:.0f}"
            cells = name, f"{period:,}", rate, f"{usual.alarmed / usual.rows:.0%}"
            print("|", " | ".join([*cells, *(caught if usual.events else "--")]), "|", flush=True)


def trials(recording: Recording, count: int, rng: np.random.Generator) -> Iterator[list[bool]]:
    """For shifts at random rows: whether the stream was quiet, and whether each size was found.

    Found means that an incident has the column as one that moved. Rows where it would have been so
    without the shift are passed over.
    """
    model, stream = tocsin.fit(recording.normal), recording.stream
    counters = np.compress(learned_by(model).preparation.counters, model.columns)
    least = {n: own for n, own in model.sensitivity.items() if own < np.inf and n not in counters}
    monitor, starts = model.monitor(), np.arange(1, len(stream) - WITHIN)

    def has_moved(rows: pl.DataFrame, name: str) -> bool:
        incidents = copy.deepcopy(monitor).update_many(rows).incidents
        return any(c.name == name and c.onset is not None for i in incidents for c in i.columns)

    for start in np.unique(rng.choice(starts, count)) if least else ():
        monitor.update_many(stream[monitor.next_row : start])
        name, rows = rng.choice([*least]).item(), stream[start : start + WITHIN]
        shift = rng.choice([-1, 1]) * least[name]
        if not has_moved(rows, name):
            shifted = (rows.with_columns(pl.col(name) + size * shift) for size in SIZES)
            yield [monitor.incident is None, *(has_moved(own, name) for own in shifted)]


def sensitivity() -> None:
    print(
        "| Source | Quiet: the stated size | Twice that | In alarm: the stated size | Twice that |"
    )
    print("|---|--:|--:|--:|--:|")
    for name, source in SOURCES.items():
        rng, found, every = np.random.default_rng(0), defaultdict(list), [*recordings(source)]
        for recording in every:
            for is_quiet, *outcomes in trials(recording, TRIALS // len(every), rng):
                found[is_quiet].append(outcomes)
        cells = []
        for own in (found[True], found[False]):
            once, twice = (f"{share:.0%}" for share in np.mean(own, axis=0)) if own else "--"
            cells += [f"{once} of {len(own)}", twice]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (periods, sensitivity)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*parts])
    warnings.simplefilter("ignore", tocsin.TocsinWarning)
    for part in parser.parse_args().parts:
        parts[part]()
        print()


if __name__ == "__main__":
    main()
