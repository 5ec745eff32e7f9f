"""What the user asked of `fit`, checked."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from tocsin.calibration import run_length
from tocsin.errors import TocsinError

METHODS = ("auto", "gem", "pca", "pca-gem", "kernel-pca")
OWN = "own"  # the method's name when the user brings a scorer
FEWEST_ROWS = 30  # to fit on: five held-out blocks, and p-values that can fall below alpha


@dataclass(frozen=True)
class Settings:
    """The arguments of `fit`, with durations turned into rows."""

    method: str
    false_alarm_period: float
    paper: bool
    adapt: int | None
    alpha: float
    k: int
    reference_size: int | None
    variance: float
    rank: int | None
    threshold: float | None
    seed: int
    approximate: bool = False

    def __post_init__(self) -> None:
        if self.method not in (*METHODS, OWN):
            raise TocsinError(
                f'There is no method "{self.method}". Choose one of {", ".join(METHODS)}.'
            )
        if self.threshold is None:
            run_length.threshold(
                self.false_alarm_period, self.alpha
            )  # refuses what it cannot serve
            self._keep("false_alarm_period", float(self.false_alarm_period))
        else:
            self._keep("threshold", _positive("threshold", self.threshold))
            period = run_length.exact_period(self.threshold, self.alpha)
            self._keep("false_alarm_period", min(period, 1e300))
        self._keep("alpha", float(self.alpha))
        for name in ("paper", "approximate"):
            if (value := getattr(self, name)) not in (True, False):
                raise TocsinError(f"{name} is {value!r}, but must be True or False.")
            self._keep(name, bool(value))
        self._keep("k", whole("k", self.k, least=1))
        self._keep("seed", whole("seed", self.seed, least=0))
        self._keep("variance", _positive("variance", self.variance, most=1))
        shortest = max(FEWEST_ROWS, 2 * self.k)  # enough to learn a new normal from
        for name, least in (("reference_size", 2), ("rank", 1), ("adapt", shortest)):
            if getattr(self, name) is not None:
                self._keep(name, whole(name, getattr(self, name), least))
        if self.paper and self.adapt is not None:
            raise TocsinError("The published procedure does not adapt. Drop paper or adapt.")
        if self.approximate and self.method not in ("auto", "gem", "pca-gem"):
            raise TocsinError(
                "Only auto, gem and pca-gem score a row by its neighbours. Drop approximate, or "
                "choose one of those."
            )

    def _keep(self, name: str, value: object) -> None:
        """Store a plain Python number in place of, say, numpy's."""
        object.__setattr__(self, name, value)


def whole(name: str, value: Any, least: int) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not least <= value < 2**62:
        raise TocsinError(f"{name} is {value!r}, but must be a whole number, at least {least}.")
    return int(value)


def _positive(name: str, value: Any, most: float = math.inf) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or not 0 < value <= most:
        limit = "" if most == math.inf else f" and at most {most:g}"
        raise TocsinError(f"{name} is {value!r}, but must be a number above 0{limit}.")
    return float(value)
