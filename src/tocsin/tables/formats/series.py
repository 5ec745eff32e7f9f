"""The series in answers of Prometheus, saved or fresh -> readings under lasting names."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.support.arrays import Floats, Integers
from tocsin.support.wording import listed, quoted
from tocsin.tables.formats.failures import refusing
from tocsin.tables.grid import Block, Grid, block_rows
from tocsin.tables.names import tidy

_COUNTER_ENDINGS = ("_total", "_bucket")  # "_count" and "_sum" are as often those of gauges
_LATEST = 2.5e11  # seconds since 1970, near the year 9999


@dataclass(frozen=True)
class Series:
    """Samples in order of time, which is in microseconds.

    Attributes:
        title: What to call it: its metric, or else its query.
        metric: Its metric, or "" if the query has worked on it.
        stream: The value of the label that tells streams apart, which is not among `labels`.
        is_gauge: Whether the server declares its metric to be one.
    """

    title: str
    metric: str
    labels: dict[str, str]
    ticks: Integers
    values: Floats
    stream: str = ""
    is_rate: bool = False
    is_gauge: bool = False

    @property
    def name(self) -> str:
        """As Prometheus writes it."""
        labels = sorted(self.labels.items())
        inner = ",".join(f"{key}={json.dumps(text, ensure_ascii=False)}" for key, text in labels)
        name = tidy(f"{self.title}{{{inner}}}" if inner else self.title or "value")
        return f"rate({name})" if self.is_rate else name

    def where(self, kept: Any) -> Self:
        return replace(self, ticks=self.ticks[kept], values=self.values[kept])

    def by_step(self, step: int) -> Self:
        """With a sample for each row that has any: their mean."""
        own = self.where(np.isfinite(self.values))
        rows, places, counts = np.unique(own.ticks // step, return_inverse=True, return_counts=True)
        return replace(self, ticks=rows * step, values=np.bincount(places, own.values) / counts)


class Rates:
    """Turns counters into their rise per second, page after page.

    A fall is a reset. It gives a gap, and so does a sample with none in the `longest` before it.
    """

    def __init__(self, is_counter: Callable[[str], bool], longest: float = np.inf) -> None:
        self._is_counter, self._longest = is_counter, longest
        self._latest: dict[tuple[str, str], tuple[int, float]] = {}

    def __call__(self, page: Iterable[Series]) -> list[Series]:
        page = [self._rate(one) if self._is_counter(one.metric) else one for one in page]
        oldest = max((tick for tick, _ in self._latest.values()), default=0) - self._longest
        self._latest = {key: last for key, last in self._latest.items() if last[0] >= oldest}
        return page

    def _rate(self, one: Series) -> Series:
        tick, value = self._latest.get(key := (one.stream, one.name), (0, np.nan))
        self._latest[key] = int(one.ticks[-1]), one.values[-1]
        spans = np.diff(one.ticks, prepend=tick)
        with np.errstate(divide="ignore", invalid="ignore"):
            rates = np.diff(one.values, prepend=value) / spans * 1e6
        is_known = (rates >= 0) & (spans <= self._longest)
        return replace(one, values=np.where(is_known, rates, np.nan), is_rate=True)


def series_in(reply: Any, source: str, key: str | None = None) -> Iterator[Series]:
    """The series of one answer. The label `key` names their streams."""
    if "errorType" in reply:
        raise TocsinError(f"{source} is an error of Prometheus: {quoted(str(reply.get('error')))}.")
    with refusing(lambda reason: f"{source} is not an answer of Prometheus ({reason})."):
        for one in reply.get("data", reply)["result"]:
            labels = {str(label): str(text) for label, text in one["metric"].items()}
            "".join([*labels, *labels.values()]).encode()  # JSON can hold what UTF-8 cannot
            metric, stream = labels.pop("__name__", ""), labels.pop(key or "", "")
            samples = np.array([one["value"]] if "value" in one else one.get("values", []), float)
            if len(samples):  # a native histogram has none
                times, values = samples.T
                yield Series(metric, metric, labels, ticks_in(times), values, stream)


def ticks_in(seconds: Floats) -> Integers:
    """Prometheus keeps milliseconds. Raises ValueError for what is no list of times."""
    if seconds.ndim != 1 or not (abs(seconds) < _LATEST).all():
        raise ValueError("a time is out of range")
    return np.round(seconds * 1000).astype(np.int64) * 1000


def has_counter_name(metric: str) -> bool:
    return metric.endswith(_COUNTER_ENDINGS)


def counters_of(
    wanted: Sequence[str] | None, otherwise: Callable[[str], bool] = has_counter_name
) -> Callable[[str], bool]:
    """Which metrics are counters. A model's columns overrule, so that they keep their meaning."""
    titles = {name.partition("{")[0].removesuffix(")") for name in wanted or ()}
    return lambda metric: (
        bool(metric)
        and (f"rate({metric}" in titles or (metric not in titles and otherwise(metric)))
    )


def merged(parts: Iterable[Series]) -> list[Series]:
    """Each series whole, from parts that may overlap."""
    groups: dict[tuple[str, str], list[Series]] = {}
    for part in parts:
        groups.setdefault((part.stream, part.name), []).append(part)
    whole = []
    for group in groups.values():
        ticks, first = np.unique(np.concatenate([part.ticks for part in group]), return_index=True)
        values = np.concatenate([part.values for part in group])[first]
        whole.append(replace(group[0], ticks=ticks, values=values))
    return whole


def series_grid(series: Sequence[Series], source: str) -> Grid:
    """As a long table."""
    if not sum(len(one.ticks) for one in series):
        raise TocsinError(f"{source} has no samples.")
    names = pl.Series([one.name for one in series])
    owners = np.repeat(np.arange(len(series)), [len(one.ticks) for one in series])
    ticks = np.concatenate([one.ticks for one in series])
    values = np.concatenate([one.values for one in series])

    def blocks() -> Iterator[Block]:
        for start in range(0, len(owners), block_rows(3)):
            rows = np.arange(start, min(start + block_rows(3), len(owners)))
            numbers = np.full((len(rows), 3), np.nan)
            numbers[:, 2] = values[rows]
            times = pl.Series(ticks[rows]).cast(pl.Datetime("us", "UTC"))
            others = {0: times, 1: names.gather(owners[rows])}
            yield Block(numbers, others, rows, (rows[-1] + 1) / len(owners))

    counters = sorted({one.title for one in series if one.is_rate})
    note = f"Counters are read as their rise per second: {listed(counters, most=5)}."
    return Grid(
        source,
        ("time", "series", "value"),
        True,
        blocks,
        "sample",
        keys=("series",),
        values=("value",),
        notes=(note,) if counters else (),
    )
