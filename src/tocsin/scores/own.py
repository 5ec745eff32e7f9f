"""The user's own scorer: a function, or a PyOD or scikit-learn outlier detector."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Annotated, Any, Self

import numpy as np

from tocsin.errors import TocsinError
from tocsin.kernels.scoring.residuals import LARGEST
from tocsin.scores.gem import Gem
from tocsin.scores.measure import Measure
from tocsin.scores.scaling import UNKNOWN
from tocsin.scores.scorer import Options, Scorer
from tocsin.support.arrays import Floats
from tocsin.support.stretches import Stretch

_PROBES = 17  # rows
_LIKE = 1e-5  # the relative difference of scores that still count as the same
_FAR = 10  # standard deviations
Function = Callable[[Floats], Any]


@dataclass(frozen=True)
class Own(Measure):
    """Code cannot be stored, so this keeps what is needed to rebuild and recognise it."""

    kind = "own"
    sees_constants = False
    takes_counters = True
    has_charts = False

    name: str
    reference: Annotated[Floats, "reference columns"]  # what a detector is fitted on
    k: Annotated[int, "reference"]
    seed: int
    fingerprint: Annotated[Floats, "probes"]  # the scores of the first reference rows
    scorer: Any = field(default=None, metadata={"stored": None})

    @classmethod
    def is_scaled(cls, options: Options) -> bool:
        return is_detector(options.own_scorer)  # a function is written for the user's units

    @classmethod
    def has_stable_scale(cls, options: Options) -> bool:
        return not is_detector(options.own_scorer)

    @classmethod
    def fit(cls, reference: Floats, basis: Floats, options: Options) -> Self:
        scorer = options.own_scorer
        name = getattr(scorer, "__name__", type(scorer).__name__)
        own = cls(name, reference, options.k, options.seed, np.empty(0), scorer)
        return replace(own, fingerprint=own._scores(reference[:_PROBES]))

    def restored(self, scorer: Any) -> Self:
        own = replace(self, scorer=scorer)
        scores = own._scores(self.reference[:_PROBES])
        if not np.allclose(scores, self.fingerprint, rtol=_LIKE):
            raise TocsinError(
                f"This scorer gives other scores than the one ({self.name}) that the model was "
                "calibrated with. Pass the same one, with the same parameters, or fit again."
            )
        return own

    def describe(self, options: Options) -> str:
        return (
            f"Rows are scored by {self.name}, and the {self.k} nearest normal rows say which "
            "columns are off."
        )

    def doubts(self, scorer: Scorer, views: Floats) -> Iterator[str]:
        scaling = scorer.imputer.scaling
        noise = np.random.default_rng(0).normal(0, _FAR, (_PROBES, len(scaling.centre)))
        far = np.where(scaling.scale == UNKNOWN, np.nan, scaling.centre + scaling.scale * noise)
        try:
            scores = scorer.views_of([Stretch(far)])
        except Exception:  # the rows are made up, and a scorer may refuse what cannot occur
            return
        if scores.max() <= np.nanmedian(views):
            yield (
                "The scorer finds nothing strange in rows far from the normal data. A function "
                "must score stranger rows higher; scikit-learn's score_samples does the opposite."
            )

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
