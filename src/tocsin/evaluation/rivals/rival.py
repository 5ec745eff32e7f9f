"""One interface to the five rivals."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from tocsin.errors import TocsinError
from tocsin.evaluation.detector import THRESHOLDS, Tracer
from tocsin.evaluation.rivals.itmcd import Itmcd
from tocsin.evaluation.rivals.nn_graph import NnGraph
from tocsin.evaluation.rivals.nonparametric_cusum import NonparametricCusum
from tocsin.evaluation.rivals.odit import Odit
from tocsin.evaluation.rivals.quanttree import QuantTree
from tocsin.learning.settings import FEWEST_ROWS, whole
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.stretches import Stretch
from tocsin.support.wording import counted, quoted
from tocsin.tables import read

_LARGEST = 1e100  # so that squared distances stay finite


class Algorithm(Protocol):
    window: int  # rows that must pass before its statistic means anything
    rest: float  # a usual value of the statistic on normal rows, at which an alarm ends

    def start(self) -> Tracer:
        """A function from a new stream's complete rows to their statistic."""


RIVALS: dict[str, Callable[..., Algorithm]] = {
    "nonparametric-cusum": NonparametricCusum,
    "odit": Odit,
    "itmcd": Itmcd,
    "nn-graph": NnGraph,
    "quanttree": QuantTree,
}


class Rival:
    """One of the paper's benchmark detectors. It alarms when its statistic reaches a threshold.

    Args:
        name: "nonparametric-cusum", "odit", "itmcd", "nn-graph" or "quanttree".
        normal: Rows of shape (rows, columns). Here and later, a gap counts as the column's mean.
        standardise: Scale each column to unit variance. The paper does not.
        seed: The same seed and data give the same detector.
        settings: The algorithm's own, which default to the paper's. docs/evaluate.md lists them.

    >>> rng = np.random.default_rng(0)
    >>> watch = Rival("nn-graph", rng.normal(size=(500, 6))).start()
    >>> before, after = watch(rng.normal(size=(200, 6))), watch(rng.normal(2, size=(10, 6)))
    >>> bool(before.max() < 5), bool(after[-1] > 8)
    (True, True)
    """

    def __init__(
        self, name: str, normal: Any, *, standardise: bool = False, seed: int = 0, **settings: Any
    ) -> None:
        if name not in RIVALS:
            raise TocsinError(f'There is no rival "{name}". Choose one of {", ".join(RIVALS)}.')
        known = list(inspect.signature(RIVALS[name]).parameters)[2:]
        for setting in settings.keys() - known:
            raise TocsinError(f"{name} has no setting {quoted(setting)}, only {', '.join(known)}.")
        table = read(normal)
        _require(name, len(table.values), FEWEST_ROWS)
        present = np.ma.masked_invalid(table.values.clip(-_LARGEST, _LARGEST))
        self._columns, self._mean = table.columns, present.mean(axis=0).filled(0)
        spread = present.std(axis=0).filled(0)
        is_scaled = standardise & (spread > 1e-12 * np.abs(self._mean))  # the rest is rounding
        self._scale = np.where(is_scaled, spread, 1.0)

        rows = self._prepared(table.values)
        self._algorithm = RIVALS[name](rows, whole("seed", seed, least=0), **settings)
        _require(name, len(rows), window := self._algorithm.window)
        self._last_rows = rows[len(rows) - window :].copy()

    def start(self, past: Any = ()) -> Tracer:
        """Begin a stream. Returns a function from its next rows to their statistic.

        A window starts full of the last normal rows, and then of those in `past`.
        """
        advance = self._algorithm.start()
        if window := self._algorithm.window:
            before = [self._last_rows, self._prepared(past)] if len(past) else [self._last_rows]
            advance(np.concatenate(before)[-window:])
        return lambda rows: advance(self._prepared(rows))

    def _prepared(self, rows: Any) -> Floats:
        values = read(
            rows.values if isinstance(rows, Stretch) else rows, wanted=self._columns
        ).values
        complete: Floats = np.where(np.isnan(values), self._mean, values).clip(-_LARGEST, _LARGEST)
        return (complete / self._scale).clip(-_LARGEST, _LARGEST)


class RivalDetector(Rival):
    """With all that a simulation asks of a detector, and which is not public."""

    @property
    def window(self) -> int:
        return self._algorithm.window

    def thresholds(self, traces: Sequence[Floats]) -> Floats:
        """Spread like the traces' record highs, taken evenly along the logarithm of time."""
        highs = [np.maximum.accumulate(trace) for trace in traces]
        sampled = [high[np.geomspace(1, len(high), THRESHOLDS).astype(int) - 1] for high in highs]
        records = np.unique(np.concatenate(sampled))
        spread = np.quantile(records, np.linspace(0, 1, THRESHOLDS))
        # An alarm must be able to end. The margin keeps a last digit from deciding a tie.
        spread = np.maximum(spread, self._algorithm.rest)
        return np.unique(spread + 1e-9 * np.maximum(spread, 1e-100))

    def first_alarms(self, trace: Floats, thresholds: Floats) -> Integers:
        """The row at which the statistic first reaches each threshold, or the number of rows."""
        return np.searchsorted(np.maximum.accumulate(trace), thresholds)

    def in_alarm(self, trace: Floats, threshold: float) -> Flags:
        """From each row that reaches the threshold until the statistic is back to usual."""
        rows = np.arange(len(trace))
        raised = np.maximum.accumulate(np.where(trace >= threshold, rows, -1))
        return raised > np.maximum.accumulate(np.where(trace <= self._algorithm.rest, rows, -1))


def _require(name: str, rows: int, fewest: int) -> None:
    if rows < fewest:
        raise TocsinError(
            f"{name} needs {fewest:,} normal rows to learn from, but has {counted(rows, 'row')}. "
            "Give more, or choose another method."
        )
