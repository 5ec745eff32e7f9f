"""PromQL queries over a range of time -> a table for each stream. Times are microseconds."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.wording import counted, listed, option, quoted
from tocsin.tables import size_limits
from tocsin.tables.formats.prometheus_api import Server, TooLarge, Unavailable
from tocsin.tables.formats.series import (
    Rates,
    Series,
    counters_of,
    has_counter_name,
    merged,
    series_grid,
    series_in,
)
from tocsin.tables.names import Renamer
from tocsin.tables.rows.cadence import rounded, ticks_at, ticks_of, usual_step
from tocsin.tables.rows.chunks import grid_chunks
from tocsin.tables.table import Reading, Table, joined

LOOKBACK = 300_000_000  # after which Prometheus itself takes a series to have ended
PAGE_SAMPLES = 500_000
PAGE_ROWS = 10_000  # the server's limit is 11,000
_USUAL_ROWS = 20_000  # at most, if no step is given
_STEPS = ("1s", "2s", "5s", "10s", "15s", "30s", "1min", "2min", "5min", "15min", "1h", "1d")
_TEXT = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"""
_SELECTOR = re.compile(rf"(?:[a-zA-Z_:][\w:]*)?\s*(?:\{{(?:{_TEXT}|[^\"'`{{}}])*\}})?")


@dataclass(frozen=True)
class Query:
    expression: str
    alias: str

    @classmethod
    def parse(cls, text: str) -> Self:
        """
        >>> Query.parse("load=avg(node_load1)"), Query.parse("up==1").alias
        (Query(expression='avg(node_load1)', alias='load'), '')
        """
        named = re.fullmatch(r"(?s)\s*([\w.]+)\s*=(?![=~])(.*)", text)
        return cls(named[2].strip(), named[1]) if named else cls(text.strip(), "")

    @property
    def is_selector(self) -> bool:
        return bool(self.expression and _SELECTOR.fullmatch(self.expression))


class Pager:
    """Asks for rows, a page at a time. They do not depend on where the pages are cut.

    A selector's samples are fetched as they were scraped. A range query would repeat the last one
    over an outage, so that a counter would seem to stop and then to leap.
    """

    def __init__(self, server: Server, reading: Reading, wanted: Sequence[str] | None) -> None:
        if not reading.query:
            example = "'{job=\"node\"}'"
            raise TocsinError(
                f"Say what to read from {server.url} with {option('query')}, such as {example}."
            )
        self._server, self._key = server, reading.key
        self._queries = [Query.parse(text) for text in dict.fromkeys(reading.query)]
        self._types: dict[str, str | None] = {}  # of each metric that was met
        self._is_counter = counters_of(wanted, self._is_declared_counter)
        self._rates, self._reached = Rates(self._is_counter), -1
        self._density = 0.0  # the most samples a microsecond that were seen
        self._most_rows = PAGE_ROWS

    def usual_step(self, end: int, span: int) -> str:
        """The scrape interval, or a round step that keeps `span` to a sensible number of rows."""
        raw = [query for query in self._queries if query.is_selector]
        found = [one for query in raw for one in self._ask(query, end - LOOKBACK, end, LOOKBACK)]
        self._density = sum(len(one.ticks) for one in found) / LOOKBACK
        paced = [one.ticks for one in found if len(one.ticks) > 1]
        step = usual_step(paced) if paced else "1min"
        if ticks_of(step) * _USUAL_ROWS >= span:
            return rounded(max(round(ticks_of(step), -3), 1000))
        return next((step for step in _STEPS if ticks_of(step) * _USUAL_ROWS >= span), _STEPS[-1])

    def first_sample(self, start: int, end: int) -> int:
        """A time shortly before it, or `start`. A brief run of samples may be overlooked."""
        step = max((end - start) // PAGE_ROWS // 1000 * 1000, LOOKBACK)
        span = {"start": _seconds(max(start, 0)), "end": _seconds(end), "step": f"{step // 1000}ms"}
        firsts: list[int] = []
        for query in self._queries:
            try:
                data = self._server.ask("query_range", query=f"count({query.expression}\n)", **span)
            except Unavailable:
                raise
            except TocsinError:  # too large, or a scalar
                return start
            firsts += (int(one.ticks[0]) for one in series_in(data, self._server.url))
        return max(min(firsts, default=start) - step, start)

    def page(self, start: int, end: int, step: int) -> tuple[int, list[Series]]:
        """The first rows from `start` to `end`, which are whole steps, and where they end."""
        if step % 1000:
            raise TocsinError(f"Prometheus needs a {option('step')} of whole milliseconds.")
        if start != self._reached:  # the first rates need the samples before
            self._rates = Rates(self._is_counter, before := max(LOOKBACK, step))
            self._reached = start - -(-before // step) * step
        try:
            while self._reached < start:
                self._next(start, step)
            series = self._next(end, step)
        except TocsinError:
            self._reached = start if self._reached == start else -1
            raise
        return self._reached, [self._typed(one.by_step(step)) for one in series]

    def _typed(self, one: Series) -> Series:
        return replace(one, is_gauge=one.is_rate or self._types.get(one.metric) == "gauge")

    def _is_declared_counter(self, metric: str) -> bool:
        told = self._types.get(metric)
        return told == "counter" or (told != "gauge" and has_counter_name(metric))

    def _learn_types(self, series: Sequence[Series]) -> None:
        """A metric keeps the type that it had when it was met, or its column would be renamed."""
        if new := {one.metric for one in series} - self._types.keys():
            types = self._server.types()
            for metric in new:
                family, _, part = metric.rpartition("_")
                told = types.get(family) if part in ("count", "sum") else None
                is_of_family = told in ("histogram", "summary")
                self._types[metric] = types.get(metric, "counter" if is_of_family else None)

    def _next(self, end: int, step: int) -> list[Series]:
        start = self._reached
        rows = PAGE_SAMPLES / (self._density * step) if self._density else self._most_rows
        rows = max(min(int(rows), self._most_rows, (end - start) // step), 1)
        while True:
            try:
                stop = start + rows * step
                parts = [one for q in self._queries for one in self._ask(q, start, stop, step)]
                break
            except TooLarge as error:
                if rows == 1:
                    raise type(error)(f"{error} Ask for fewer series, or a shorter step.") from None
                rows = self._most_rows = rows // 2
        self._most_rows = min(self._most_rows * 21 // 20 + 1, PAGE_ROWS)  # it may have been busy
        self._learn_types(parts)
        self._density = max(self._density, sum(len(one.ticks) for one in parts) / (stop - start))
        series = self._rates(merged(parts))
        self._reached = stop
        return series

    def _ask(self, query: Query, start: int, stop: int, step: int) -> Iterator[Series]:
        if query.is_selector:
            # A range includes its start before version 3, and not since.
            raw = f"{query.expression}[{(stop - start) // 1000 + 1}ms]"
            data, shift = self._server.ask("query", query=raw, time=_seconds(stop)), 0
        else:  # evaluated at the end of each row, to cover the same time as raw samples do
            span = {"start": _seconds(start + step), "end": _seconds(stop)}
            span["step"] = f"{step // 1000}ms"
            data, shift = self._server.ask("query_range", query=query.expression, **span), step
        found = list(series_in(data, self._server.url, self._key))
        if query.alias and len({one.metric for one in found}) > 1:
            raise TocsinError(
                f"{quoted(query.expression)} gives several metrics, which cannot all be called "
                f"{quoted(query.alias)}. Leave the name out."
            )
        for one in found:
            ticks = one.ticks - shift
            if (kept := (start <= ticks) & (ticks < stop)).any():
                title = query.alias or one.metric or query.expression
                yield replace(one, title=title, ticks=ticks).where(kept)


def by_stream(series: Sequence[Series]) -> dict[str, list[Series]]:
    """A series without the label, such as the room's temperature, belongs to every stream."""
    streams: dict[str, list[Series]] = {}
    for one in sorted(series, key=lambda one: one.stream):
        streams.setdefault(one.stream, []).append(one)
    shared = streams.pop("", [])
    return {name: own + shared for name, own in streams.items()} or {"": shared}


def moment(name: str, given: str, now: int) -> int:
    """The option `since` or `until` as a time."""
    try:
        return ticks_at(datetime.fromisoformat(given))
    except ValueError:
        try:
            return now if given == "now" else max(now - ticks_of(given.lstrip("-")), 0)
        except TocsinError:
            raise TocsinError(
                f"{option(name)} takes how long ago, as 7d, or a time in UTC, as "
                f"2025-04-14T08:00, not {quoted(given)}."
            ) from None


def server_tables(
    url: str, reading: Reading, wanted: Sequence[str] | None, progress: Callable[[float], None]
) -> dict[str, Table]:
    """By stream. Without a key there is one, called "". Without `wanted`, the fullest leads."""
    server = Server(url)
    pager, now = Pager(server, reading, wanted), server.now()
    end = min(moment("until", reading.until or "now", now), now)
    start = moment("since", reading.since, now) if reading.since else end - ticks_of("1d")
    step = reading.step or pager.usual_step(end, end - start)
    if not reading.step and ticks_of(step) > ticks_of(pager.usual_step(end, 0)):
        # A young server has far less than was asked for, and so room for more rows.
        begun = pager.first_sample(start, end)
        step = pager.usual_step(end, end - begun)
        start = max(start, begun - ticks_of(step))  # so that its row is not rounded away
    length = ticks_of(step)
    start, end = -(-max(start, 0) // length) * length, end // length * length
    span = " to ".join(str(np.datetime64(tick // 10**6, "s")) for tick in (start, end))
    if start >= end:
        raise TocsinError(f"There is no row of {step} from {span} UTC. Check {option('since')}.")
    series = _fetch(pager, start, end, length, progress)
    if not series:
        raise TocsinError(
            f"{server.url} has no samples of {listed(reading.query)} from {span} UTC."
        )
    if reading.key and not any(one.stream for one in series):
        labels = listed(sorted({label for one in series for label in one.labels})) or "none"
        raise TocsinError(f"No series has the label {quoted(reading.key)}. They have {labels}.")
    tables = _tables(by_stream(series), server, replace(reading, step=step, key=None), wanted)
    name, first = next(iter(tables.items()))
    tables[name] = replace(first, notes=(f"Asked for {span} UTC.", *first.notes))
    return tables


def _tables(
    streams: dict[str, list[Series]], server: Server, reading: Reading, wanted: Sequence[str] | None
) -> dict[str, Table]:
    notes, rename = [], Renamer(reading.rename)
    if wanted is None:
        lead = max(streams, key=lambda name: sum(len(one.ticks) for one in streams[name]))
        own, passing = _lasting(streams.pop(lead))
        streams = {lead: own, **streams}
        notes += [f"Left out {listed(passing, most=3)}, for too few samples."] * bool(passing)
    known = set(wanted or (rename(one.name) for one in own))
    strangers = [n for n, own in streams.items() if all(rename(s.name) not in known for s in own)]
    if 0 < len(strangers) < len(streams):
        streams = {name: own for name, own in streams.items() if name not in strangers}
        notes.append(f"Left out the streams {listed(strangers, most=3)}, which have other series.")
    tables: dict[str, Table] = {}
    for name, own in streams.items():
        grid = series_grid(own, f"{name} at {server.url}" if name else server.url)
        grid = replace(grid, step=reading.step)
        if not tables:
            grid = replace(grid, notes=(*notes, *grid.notes), warnings=tuple(server.warnings))
        table = joined(list(grid_chunks(grid, reading, wanted, lambda _: None)))
        inferred = {**table.inferred, "since": None, "until": None}
        gauges = tuple(rename(one.name) for one in own if one.is_gauge)
        tables[name] = replace(table, inferred=inferred, gauges=gauges, unit=name or None)
        wanted = table.columns
    return tables


def _fetch(
    pager: Pager, start: int, end: int, step: int, progress: Callable[[float], None]
) -> list[Series]:
    parts: list[Series] = []
    reached, samples = start, 0
    while reached < end:
        reached, page = pager.page(reached, end, step)
        parts += (one for one in page if len(one.ticks))
        if (samples := samples + sum(len(one.ticks) for one in page)) > size_limits.SAMPLES:
            raise TocsinError(
                f"The queries give over {counted(size_limits.SAMPLES, 'value')}, which is the "
                f"limit. Ask for fewer series, or give a longer {option('step')}."
            )
        progress((reached - start) / (end - start))
    return merged(parts)


def _lasting(series: Sequence[Series]) -> tuple[list[Series], list[str]]:
    """The series that were there for half of the time, and the names of those that came or went."""
    spans = [int(one.ticks[-1] - one.ticks[0]) for one in series]
    lasts = 2 * np.array(spans) >= max(spans)
    passing = [one.name for one, kept in zip(series, lasts, strict=True) if not kept]
    return [one for one, kept in zip(series, lasts, strict=True) if kept], passing


def _seconds(tick: int) -> str:
    return f"{tick / 1e6:.3f}"
