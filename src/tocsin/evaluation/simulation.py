"""Monte Carlo: delay against false-alarm period on independent rows, at all thresholds at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from tocsin.evaluation.detector import Detector
from tocsin.evaluation.points import FalseAlarms, Point, estimate, period_bound
from tocsin.support.arrays import Floats, Integers
from tocsin.support.threads import in_parallel

Source = Callable[[np.random.Generator, int], Floats]  # draws so many rows
Outcome = TypeVar("Outcome")

LONGEST_DELAY = 1000  # rows after which an anomalous run is cut short
HORIZON = 4  # times the longest period, after which a normal run is

_PILOT_RUNS = 8  # normal runs that go the whole way, to show which thresholds matter
_DROP_RISK = 0.001  # chance of giving up a threshold that turns out to be needed
_NORMAL, _ANOMALOUS = 1, 2  # in seeds
_LEAST_BATCH, _MOST_BATCH = 16, 2048  # rows


class Effort(NamedTuple):
    longest_period: int
    normal_runs: int
    anomalous_runs: int


def drawn_from(rows: Floats) -> Source:
    """Uniformly and with replacement, as the paper makes streams of a data set."""
    return lambda rng, count: rows[rng.integers(len(rows), size=count)]


def each(work: Callable[[int], Outcome], numbers: range) -> list[Outcome]:
    """`work` of each number, on all cores."""
    outcomes: dict[int, Outcome] = {}
    failed: list[bool] = []

    def take(start: int, stop: int) -> None:
        try:
            for number in numbers[start:stop]:
                if not failed:
                    outcomes[number] = work(number)
        except BaseException:
            failed.append(True)  # so that on Ctrl-C no thread finishes its long piece
            raise

    in_parallel(take, len(numbers), grain=1)
    return [outcomes[number] for number in numbers]


@dataclass(frozen=True)
class Simulation:
    """Each run has its own seed, so the number of cores changes nothing."""

    detector: Detector
    normal: Source
    anomalous: Source
    effort: Effort
    seed: int = 0

    def curve(self, name: str, include: Sequence[float] = ()) -> list[Point]:
        """From the lowest thresholds to past the longest period, and to those in `include`."""
        thresholds, normal = self._false_alarms(include)
        runs = range(self.effort.anomalous_runs)
        delays = each(lambda run: self._stops(_ANOMALOUS, run, thresholds, LONGEST_DELAY), runs)
        lengths = np.full(len(runs), LONGEST_DELAY)
        return estimate(name, thresholds, normal, np.array(delays), lengths)

    def _false_alarms(self, include: Sequence[float]) -> tuple[Floats, FalseAlarms]:
        longest, runs, _ = self.effort
        horizon = HORIZON * longest
        traces = each(
            lambda run: self._trace(_NORMAL, run, horizon, lambda _: False),
            range(min(_PILOT_RUNS, runs)),
        )
        thresholds = np.union1d(self.detector.thresholds(traces), include)
        stops = np.array([self.detector.first_alarms(trace, thresholds) for trace in traces])
        while True:
            rows, alarms = np.minimum(stops + 1, horizon).sum(axis=0), (stops < horizon).sum(axis=0)
            if len(stops) == runs:
                return thresholds, FalseAlarms(rows, alarms, runs - alarms)
            # Runs last until the highest threshold is crossed, so give up those that are too high.
            is_short = period_bound(rows, alarms, _DROP_RISK) < longest
            needed = is_short | np.isin(thresholds, include)
            thresholds = thresholds[: np.flatnonzero(needed).max(initial=0) + 2]
            more = self._normal_stops(range(len(stops), min(runs, 2 * len(stops))), thresholds)
            stops = np.vstack([stops[:, : len(thresholds)], *more])

    def _normal_stops(self, runs: range, thresholds: Floats) -> list[Integers]:
        horizon = HORIZON * self.effort.longest_period
        return each(lambda run: self._stops(_NORMAL, run, thresholds, horizon), runs)

    def _stops(self, kind: int, run: int, thresholds: Floats, horizon: int) -> Integers:
        """The row of each threshold's first alarm, or `horizon`."""
        first_alarms = self.detector.first_alarms

        def all_crossed(trace: Floats) -> bool:
            asked = (thresholds[-1:], thresholds)  # the highest is nearly always the last
            return all(first_alarms(trace, some).max() < len(trace) for some in asked)

        return first_alarms(self._trace(kind, run, horizon, all_crossed), thresholds)

    def _trace(
        self, kind: int, run: int, horizon: int, is_enough: Callable[[Floats], bool]
    ) -> Floats:
        rng = np.random.default_rng([self.seed, kind, run])
        watch = self.detector.start(self.normal(rng, self.detector.window))
        source, trace = self.normal if kind == _NORMAL else self.anomalous, np.empty(0)
        while len(trace) < horizon and not (len(trace) and is_enough(trace)):
            batch = min(max(_LEAST_BATCH, len(trace) // 4), _MOST_BATCH, horizon - len(trace))
            trace = np.concatenate([trace, watch(source(rng, batch))])
        return trace
