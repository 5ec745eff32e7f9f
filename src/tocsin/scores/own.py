"""The user's own scorer: a function, or a PyOD or scikit-learn outlier detector."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Annotated, Any, Self

import numpy as np

from tocsin.errors import TocsinError
from tocsin.kernels.residuals import LARGEST
from tocsin.scores.gem import Gem
from tocsin.support.arrays import Floats

_PROBES = 17
Function = Callable[[Floats], Any]


@dataclass(frozen=True)
class Own:
    """Code cannot be stored, so this keeps what is needed to rebuild and recognise it."""

    name: str
    reference: Annotated[Floats, "reference columns"]  # what a detector is fitted on
    k: int
    seed: int
    fingerprint: Annotated[Floats, "probes"]  # the scores of the first reference rows
    scorer: Any = field(default=None, metadata={"stored": False})

    @classmethod
    def fit(cls, scorer: Any, reference: Floats, k: int, seed: int) -> Self:
        name = getattr(scorer, "__name__", type(scorer).__name__)
        own = cls(name, reference, k, seed, np.empty(0), scorer)
        return replace(own, fingerprint=own._scores(reference[:_PROBES]))

    def restored(self, scorer: Any) -> Self:
        own = replace(self, scorer=scorer)
        if not np.allclose(own._scores(self.reference[:_PROBES]), self.fingerprint, rtol=1e-5):
            raise TocsinError(
                f"This scorer gives other scores than the one ({self.name}) that the model was "
                "calibrated with. Pass the same one, with the same parameters, or fit again."
            )
        return own

    def measure(self, rows: Floats) -> tuple[Floats, Floats]:
        return self._scores(rows), self._blame.measure(rows)[1]

    def _scores(self, rows: Floats) -> Floats:
        answer = self._function(rows.copy())
        try:
            scores: Floats = np.asarray(answer, dtype=float).reshape(len(rows))
        except (TypeError, ValueError):
            raise TocsinError(f"The scorer {self.name} must give one number a row.") from None
        if np.isnan(scores).any():
            raise TocsinError(f"The scorer {self.name} gave NaN for a row without gaps.")
        return np.clip(scores, -LARGEST, LARGEST)

    @cached_property
    def _function(self) -> Function:
        if is_detector(self.scorer):
            return _fitted(self.scorer, self.reference, self.seed)
        return _over_rows(self.scorer, self.reference)

    @cached_property
    def _blame(self) -> Gem:
        return Gem(self.reference, self.k)


def is_detector(scorer: Any) -> bool:
    return hasattr(scorer, "fit")


def check_scorer(scorer: Any) -> None:
    if isinstance(scorer, type):
        raise TocsinError(f"The method is a class. Pass an instance: {scorer.__name__}().")
    if is_detector(scorer):
        if not hasattr(scorer, "decision_function") and not hasattr(scorer, "score_samples"):
            raise TocsinError(
                f"{type(scorer).__name__} cannot score new rows: it has neither score_samples nor "
                "decision_function. For LocalOutlierFactor, set novelty=True."
            )
    elif not callable(scorer):
        raise TocsinError(
            f'The method is {scorer!r}, but must be a name such as "auto", a function of rows, '
            "or a PyOD or scikit-learn outlier detector."
        )


def _fitted(detector: Any, reference: Floats, seed: int) -> Function:
    detector = copy.deepcopy(detector)  # the user's own object is left as it was
    parameters = detector.get_params() if hasattr(detector, "get_params") else {}
    unseeded = [
        n for n, value in parameters.items() if n.endswith("random_state") and value is None
    ]
    if unseeded:
        detector.set_params(**dict.fromkeys(unseeded, seed % 2**32))
    detector.fit(reference.copy())

    last = detector.steps[-1][1] if hasattr(detector, "steps") else detector
    if hasattr(last, "decision_scores_"):  # PyOD scores outliers high, scikit-learn low
        return partial(_signed, 1, detector.decision_function)
    return partial(
        _signed, -1, getattr(detector, "score_samples", None) or detector.decision_function
    )


def _signed(sign: int, function: Function, rows: Floats) -> Any:
    return sign * np.asarray(function(rows))


def _over_rows(function: Function, reference: Floats) -> Function:
    """A function may take a table or a single row. Trying it on a table tells which."""
    count = 3 if reference.shape[1] == 2 else 2  # never square, or a column would pass for a row
    try:
        takes_tables = np.shape(function(np.resize(reference, (count, reference.shape[1]))))
    except Exception:  # a real fault shows again on the first row
        takes_tables = ()
    if takes_tables in ((count,), (count, 1)):
        return function
    return partial(_each_row, function)


def _each_row(function: Function, rows: Floats) -> Any:
    return [function(row) for row in rows]
