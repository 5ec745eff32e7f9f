"""What the harness asks of a detector, and how one of Tocsin's models gives it."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Protocol

import numpy as np

from tocsin.errors import TocsinWarning
from tocsin.kernels.scoring.rivals import clipped_sums
from tocsin.kernels.scoring.sweep import alarm_flags, first_openings
from tocsin.model import Model, learned_by
from tocsin.monitor import Monitor, calm, judge
from tocsin.results import Result
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.stretches import Stretch

Rows = Floats | Stretch
Tracer = Callable[[Any], Floats]  # from `Rows`

THRESHOLDS = 300  # on a curve; neighbours then differ by a few percent in period
_WARM_UP = 30  # rows, for forecasts and running averages


class Detector(Protocol):
    """Turns a stream into a trace: one number a row, from which any threshold's alarms follow."""

    @property
    def window(self) -> int:
        """How many normal rows it should see before a run begins."""

    def start(self, past: Rows) -> Tracer:
        """A function from the rows that follow `past`, in any batches, to their trace."""

    def thresholds(self, traces: Sequence[Floats]) -> Floats:
        """Ascending, from one that these traces soon cross to one that they never do."""

    def first_alarms(self, trace: Floats, thresholds: Floats) -> Integers:
        """The row of each threshold's first alarm, or the length of the trace."""

    def in_alarm(self, trace: Floats, threshold: float) -> Flags:
        """For each row, whether an alarm has begun and not yet ended."""


class ModelDetector:
    """A model's trace is its p-values: its statistic will not do, as the threshold shapes it.

    Sweeping the threshold leaves out `adapt`, and the control charts, which have their own limits.

    `others` were fitted like `model`, but for other periods. At their thresholds, incidents close
    as theirs do.
    """

    def __init__(self, model: Model, *others: Model) -> None:
        learned = learned_by(model)
        calibration = learned.baseline.calibration
        self.model, self.window = model, 0 if learned.settings.paper else _WARM_UP
        fitted = {one.threshold: learned_by(one).baseline.calibration for one in (model, *others)}
        self._rule = cache(lambda h: fitted.get(h) or replace(calibration, threshold=h, recovery=h))
        # The same p-values without incidents, whose blame would take most of a short run's time.
        never = replace(calibration, threshold=math.inf)
        deaf = replace(learned.baseline, calibration=never, bank=None)
        self._unalarmed = Model(
            replace(learned, baseline=deaf, settings=replace(learned.settings, adapt=None))
        )

    def start(self, past: Rows) -> Tracer:
        monitor = self._unalarmed.monitor()
        if len(past):
            _judged(monitor, past)
        return lambda rows: _judged(monitor, rows).p_value

    def thresholds(self, traces: Sequence[Floats]) -> Floats:
        evidence = (np.nan_to_num(np.log(self.model.alpha / trace)) for trace in traces)
        highest = max(clipped_sums(steps, np.zeros(1)).max() for steps in evidence)
        return np.geomspace(1, highest + 2, THRESHOLDS)

    def first_alarms(self, trace: Floats, thresholds: Floats) -> Integers:
        caps = np.array([self._rule(threshold).cap for threshold in thresholds.tolist()])
        return first_openings(trace, self.model.alpha, caps, thresholds)

    def in_alarm(self, trace: Floats, threshold: float) -> Flags:
        rule = self._rule(threshold)
        return alarm_flags(trace, rule.alpha, rule.cap, threshold, rule.recovery)


@dataclass(frozen=True)
class Monitored:
    """A model as it is used, with its control charts. It has one threshold, and traces alarms."""

    model: Model
    window: int = _WARM_UP

    def start(self, past: Rows) -> Tracer:
        monitor = self.model.monitor()
        if len(past):
            _judged(monitor, past)
            calm(monitor)
        return lambda rows: _judged(monitor, rows).in_alarm.astype(float)

    def thresholds(self, traces: Sequence[Floats]) -> Floats:
        return np.array([self.model.threshold])

    def first_alarms(self, trace: Floats, thresholds: Floats) -> Integers:
        return np.array([np.append(trace, 1).argmax()])

    def in_alarm(self, trace: Floats, threshold: float) -> Flags:
        return trace > 0


def _judged(monitor: Monitor, rows: Rows) -> Result:
    stretch = rows if isinstance(rows, Stretch) else Stretch(rows)
    return judge(monitor, stretch.values, stretch.times, False)


@contextmanager
def without_warnings() -> Iterator[None]:
    """Without the warnings of `fit` and of monitors, whose rows here are not the user's rows."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TocsinWarning)
        yield
