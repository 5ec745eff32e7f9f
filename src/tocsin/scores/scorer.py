"""What the rest of Tocsin asks of a method."""

from typing import Protocol, runtime_checkable

from tocsin.scores.imputation import Imputer
from tocsin.support.arrays import Floats


@runtime_checkable
class Scorer(Protocol):
    """A frozen dataclass, whose fields are what a model file holds of it."""

    @property
    def imputer(self) -> Imputer:
        """Says what value a column should have had, given the others."""

    def start(self) -> Floats:
        """The memory of a stream with no past."""

    def score(self, rows: Floats, memory: Floats) -> tuple[Floats, Floats]:
        """Judge consecutive rows (m, columns), in the user's units with NaN for gaps.

        Returns views (m, views), which are higher for stranger rows and NaN where there is
        nothing to go on, and deviations (m, columns), whose squares share out the blame.
        Updates `memory`. No bit of the answer depends on how a stream is cut into calls.
        """
