"""What Prometheus scrapes. The names are public."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily as Counts
from prometheus_client.core import GaugeMetricFamily as Levels
from prometheus_client.registry import Collector

from tocsin.detection.band import LINES
from tocsin.live.runtime import Runtime
from tocsin.live.state.status import Status
from tocsin.live.streams.watched import Watched
from tocsin.tables.cells.states import is_word

_OF_EACH_STREAM: tuple[tuple[Any, str, str, Callable[[Status], float]], ...] = (
    (Levels, "in_alarm", "1 while an incident or a chain lasts.", attrgetter("in_alarm")),
    (Levels, "chain_length", "The incidents of this alarm so far.", attrgetter("chain_length")),
    (Levels, "statistic", "The evidence of a change.", attrgetter("statistic")),
    (Levels, "threshold", "The statistic at which an incident opens.", attrgetter("threshold")),
    (
        Levels,
        "backoff",
        "The largest factor on a limit or the threshold.",
        attrgetter("backoff.most"),
    ),
    (Levels, "sensor_outages", "Sensor outages that last.", lambda status: len(status.outages)),
    (Levels, "last_row_timestamp_seconds", "When the last row arrived.", attrgetter("received")),
    (Levels, "muted", "1 while people are told nothing of it.", attrgetter("is_muted")),
    (Levels, "learning", "1 until it has a model.", lambda status: bool(status.learning)),
    (
        Levels,
        "judging",
        "1 if its last row was judged, unless it is silent.",
        lambda status: status.doing == "judging" and not status.silent,
    ),
    (Levels, "stopped", "1 while its rows fail --when.", lambda status: status.doing == "stopped"),
    (Levels, "settling", "1 during --settle.", lambda status: status.doing == "settling"),
    (Levels, "levels_known", "Under 1 while a new unit learns them.", attrgetter("levels_known")),
    (Levels, "severity", "That of the open incident, or 0.", lambda status: status.severity or 0),
    (Counts, "late_rows", "Rows dropped as late.", attrgetter("late")),
    (Counts, "stray_times", "Rows or readings dated far ahead.", attrgetter("strays")),
    (Counts, "rows", "Rows judged.", attrgetter("rows")),
    (Counts, "incidents", "Incidents opened.", attrgetter("incidents")),
)
_OF_EACH_SIGNAL = (
    "The last value, as it was judged.",
    "What it should have been.",
    "The low end of its band.",
    "The high end of its band.",
)
_STATUSES = (400, 401, 403, 404, 405, 409, 413, 415, 422, 503)


class Metrics(Collector):
    """A stream's figures are read when they are scraped, so they cost a post nothing."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._registry = runtime, CollectorRegistry()
        # From zero, since increase() would miss the step from no series to 1.
        self._refusals = Counter(dict.fromkeys(_STATUSES, 0))
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def count_refusal(self, status: int) -> None:
        self._refusals[status] += 1

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        runtime = self._runtime
        statuses = [stream.seen for stream in runtime.shown()]
        yield Levels("tocsin_streams", "Streams being watched.", len(statuses))
        yield Levels(
            "tocsin_troubles",
            "Faults of the source, the state, a model's file or a sink.",
            len(runtime.troubles()),
        )
        yield Counts("tocsin_skipped_rows", "Bad rows of the source.", runtime.skipped)
        refusals = Counts("tocsin_refusals", "Requests refused.", labels=["status"])
        for code, count in self._refusals.copy().items():
            refusals.add_metric([str(code)], count)
        yield refusals
        for kind, name, meaning, value in _OF_EACH_STREAM:
            family = kind(f"tocsin_{name}", meaning, labels=["stream", "model"])
            for status in statuses:
                family.add_metric([status.name, status.model], value(status))
            yield family


class SignalMetrics(Collector):
    """Each signal's last value against its band. They are many, so they have their own route."""

    def __init__(self, streams: list[Watched]) -> None:
        self._streams = streams

    def text(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        families = [
            Levels(f"tocsin_signal_{line}", meaning, labels=["stream", "column"])
            for line, meaning in zip(LINES, _OF_EACH_SIGNAL, strict=True)
        ]
        for stream in self._streams:
            if stream.is_silent or (latest := stream.recent.latest_band()) is None:
                continue
            for family, values in zip(families, latest[1].tolist(), strict=True):
                for column, value in zip(latest[0], values, strict=True):
                    if math.isfinite(value) and not is_word(value):
                        family.add_metric([stream.name, column], value)
        yield from families
