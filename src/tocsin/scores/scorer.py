"""What the rest of Tocsin asks of a method, and of the scorer that it fits."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from tocsin.scores.imputation import Imputer
from tocsin.support.arrays import Flags, Floats
from tocsin.support.calls import Calls, run
from tocsin.support.stretches import Stretch, Stretches

ENOUGH_ROWS = 20_000  # for scales, forecasts and covariances; all rows calibrate
_BATCH_CELLS = 2**19

Namer = Callable[[Flags], str]  # a flag for each column -> the names of the flagged ones


@dataclass(frozen=True)
class Options:
    """What a method takes of the arguments of `fit`."""

    k: int
    variance: float
    rank: int | None
    approximate: bool
    seed: int
    own_scorer: Any = None
    least_scale: Floats | None = None  # (columns,), as are the next two
    least_move: Floats | float = 0.0  # that means anything, like a sensor's resolution
    least_step: Floats | float = 0.0  # the same from one row to the next

    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    def least(self, resolution: Floats) -> Floats:
        """The floor under each column's scale."""
        return resolution if self.least_scale is None else np.maximum(resolution, self.least_scale)


class Scorer(ABC):
    """A frozen dataclass, whose fields are what a model file holds of it."""

    imputer: Imputer  # says what value a column should have had, given the others

    @property
    @abstractmethod
    def method(self) -> "Method":
        """The fitted method, which describes itself."""

    @property
    def view_count(self) -> int:
        return 1

    @property
    def far_noise(self) -> Floats:
        """(columns,): by how much a departure varies once it is far from all normal rows."""
        return np.ones(len(self.imputer.scaling.centre))

    @property
    def departure_scale(self) -> Floats:
        """(columns,): a departure of 1, in the column's standard deviations."""
        return np.ones(len(self.imputer.scaling.centre))

    @property
    def error_scale(self) -> Floats:
        """The same for a forecast error."""
        return np.ones(len(self.imputer.scaling.centre))

    @abstractmethod
    def start(self) -> Floats:
        """The memory of a stream with no past."""

    @abstractmethod
    def prepare(self, stretch: Stretch, memory: Floats) -> tuple[Floats, Floats, Calls]:
        """Lay out the judging of m consecutive rows in the user's units, as in support/calls.py.

        The calls fill views (m, views), which are higher for stranger rows and NaN where there is
        nothing to go on, and residuals (m, layers, columns), as in kernels/figures.py. They
        update `memory`. No bit of the answer depends on how a stream is cut into stretches.
        """

    def with_wider_errors(self, factors: Floats | float) -> Self:
        """For rows whose changes from one to the next are so many times (columns,) as large."""
        return self

    def views_of(self, stretches: Stretches) -> Floats:
        """The views (rows, views) of stretches that each begin without a past."""
        views = []
        for stretch in stretches:
            memory, batch = self.start(), batch_rows(stretch.values.shape[1])
            for start in range(0, len(stretch), batch):
                seen, _, calls = self.prepare(stretch[start : start + batch], memory)
                run(calls)
                views.append(seen)
        return np.concatenate(views)


class Method(ABC):
    """The class says how a method is fitted. An instance is a fitted one, and a frozen dataclass.

    Each is listed in `methods.py`. One that judges each row by itself derives from `Measure`.
    """

    kind: ClassVar[str]  # its name, to `fit` and in a model file
    reference_size: ClassVar[int] = 2000  # by default
    approximates: ClassVar[bool] = False  # whether it takes `approximate`
    sees_constants: ClassVar[bool] = True  # whether a move of a constant column is evidence
    takes_counters: ClassVar[bool] = False  # as they are, rather than their rise
    has_charts: ClassVar[bool] = True  # or else its score alone says what is strange
    fewest_columns: ClassVar[int] = 1

    @classmethod
    @abstractmethod
    def fit_scorer(
        cls, stretches: Stretches, size: int, options: Options, like: Any = None
    ) -> Scorer:
        """Fit on normal rows, of which `size` are the reference.

        A scorer that calibrates is fitted `like` the final one, so that both have one scale.
        """

    @classmethod
    def has_stable_scale(cls, options: Options) -> bool:
        """Whether fits on different rows give comparable scores."""
        return True

    @classmethod
    def most_rank(cls, columns: int) -> int | None:
        return None

    @abstractmethod
    def describe(self, options: Options) -> str:
        """How rows are scored, for the model's notes."""

    def remarks(self, names: Namer) -> Iterator[str]:
        """Further notes."""
        return iter(())

    def doubts(self, scorer: Scorer, views: Floats) -> Iterator[str]:
        """Warnings, given the held-out views."""
        return iter(())


def batch_rows(columns: int) -> int:
    """How many rows are scored at a time, so that the work arrays stay small."""
    return _BATCH_CELLS // columns + 1
