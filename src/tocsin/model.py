"""A fitted detector."""

import os
from typing import Any, Self

from tocsin.detection.outages import describe
from tocsin.detection.row_reader import RowReader
from tocsin.detection.teaching import teach
from tocsin.errors import TocsinError, warn
from tocsin.formats import model_file, pickles
from tocsin.learning.explanation import all_notes
from tocsin.learning.learned import Learned
from tocsin.learning.refit import refit
from tocsin.learning.settings import whole
from tocsin.like_units import tables_by_unit, warnings_of
from tocsin.monitor import Monitor, check_expected, judge, remarks
from tocsin.results import Result
from tocsin.scores.own import check_scorer, is_detector
from tocsin.support.wording import listed, quoted
from tocsin.tables import read
from tocsin.tables.table import unit_name


class Model:
    """What `fit` learned of normal data. It never changes, so streams and threads can share it.

    >>> import numpy as np, tocsin
    >>> rng = np.random.default_rng(0)
    >>> model = tocsin.fit(rng.normal(size=(2000, 5)), false_alarm_period=1000)
    >>> stream = rng.normal(size=(100, 5))
    >>> stream[60:, 3] += 8
    >>> [(incident.opened, incident.columns[0].name) for incident in model.detect(stream).incidents]
    [(60, '3')]
    """

    __slots__ = ("_learned", "_reader")

    def __init__(self, learned: Learned) -> None:
        self._learned, self._reader = learned, RowReader(learned)

    @property
    def columns(self) -> tuple[str, ...]:
        """The signals' names, in the order that a row without names must have."""
        return self._learned.columns

    @property
    def method(self) -> str:
        """The method's name, or "own" for the user's own scorer."""
        return self._learned.settings.method

    @property
    def false_alarm_period(self) -> float:
        """In rows. If a threshold was given, the period that it gives on independent rows."""
        return self._learned.settings.false_alarm_period

    @property
    def adapt(self) -> int | None:
        """In rows."""
        return self._learned.settings.adapt

    @property
    def alpha(self) -> float:
        """The p-value below which a row is evidence of a change."""
        return self._learned.settings.alpha

    @property
    def threshold(self) -> float:
        """The statistic at which an incident opens (the paper's h)."""
        return self._learned.baseline.calibration.threshold

    @property
    def sensitivity(self) -> dict[str, float]:
        """By column and in its units, the least lasting shift found within 30 rows, 9 times in 10.

        NaN for a model without control charts. Columns of context and of states are left out.
        """
        return self._learned.sensitivity

    @property
    def notes(self) -> tuple[str, ...]:
        """What `fit` found and chose, and why."""
        return all_notes(self._learned)

    @property
    def lessons(self) -> tuple[str, ...]:
        """The names of what `teach` has added."""
        return tuple(lesson.name for lesson in self._learned.lessons)

    @property
    def units(self) -> tuple[str, ...]:
        """The names of the like units whose levels it knows."""
        return units.names if (units := self._learned.units) else ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """What limits how far the model can be trusted."""
        return self._learned.warnings

    def detect(self, data: Any, *, expected: bool = False, **reading: Any) -> Result:
        """Judge all the rows with a fresh monitor. See `Monitor.update_many` for the arguments."""
        return self.monitor().update_many(data, expected=expected, **reading)

    def detect_each(
        self, data: Any, *, expected: bool = False, **reading: Any
    ) -> dict[str, Result]:
        """Judge a table of like units, which the model's `key` tells apart.

        Each is a stream of its own, whose rows count from 0. The results are by the key as text,
        in the order in which the units first appear. See `Monitor.update_many` for the arguments.
        """
        learned = self._learned
        check_expected(learned, expected)
        tables = tables_by_unit(learned, data, learned.reading_later.but(reading))
        results, doubts = {}, {}
        for name, table in tables.items():
            monitor = self.monitor(unit=name)
            results[name] = judge(monitor, table.values, table.times, table.utc, expected)
            doubts[name] = [*remarks(monitor), *describe(results[name].outages)]
        warn([*(own for t in tables.values() for own in t.warnings), *warnings_of(learned, doubts)])
        return results

    def monitor(
        self, *, first_row: int = 0, state: bytes | None = None, unit: str | int | None = None
    ) -> Monitor:
        """A monitor for a new stream, or one that goes on where another stopped.

        Args:
            first_row: The number of a new stream's first row.
            state: What `Monitor.state` gave, for a monitor of this model.
            unit: Under a model of like units, the one that a new stream is of. By default its
                first row tells, by the key. One that `fit` has not seen learns its own levels.
        """
        if state is not None and first_row:
            raise TocsinError("A state says which row comes next. Drop first_row or state.")
        row, name = (
            whole("first_row", first_row, least=0),
            None if unit is None else unit_name(unit),
        )
        return Monitor(self._learned, self._reader, row, state, name)

    def teach(
        self, rows: Any, name: str | None = None, *, harmless: bool = True, **reading: Any
    ) -> "Model":
        """A new model, for which events like this one are normal too. Nothing else is dulled.

        Args:
            rows: One example of the event, in any form that `detect` takes, and best with some
                normal rows before and after. Its like may last three times as long.
            name: By which the lesson is listed, and can be forgotten.
            harmless: False for a fault. Its like still opens an incident, which has this `name`.
            reading: As for `detect`.
        """
        learned = self._learned
        table = read(rows, learned.reading_later.but(reading), wanted=learned.columns)
        taught, doubts = teach(learned, table, name, harmless)
        warn([*table.warnings, *doubts])
        return Model(taught)

    def refit(self, data: Any, **options: Any) -> "Model":
        """A new model from new normal data, with the same options and lessons.

        It takes in new columns, and drops those that are gone. Its notes say what has changed.

        Args:
            data: As for `fit`.
            options: Those of `fit` that are to differ. `exclude` belongs to the data, and so is
                never carried over.
        """
        learned, _ = refit(self._learned, data, options)
        warn(learned.warnings)
        return Model(learned)

    def forget(self, name: str) -> "Model":
        """A new model without the lesson of that name."""
        if name not in self.lessons:
            known = f"It has {listed(self.lessons)}." if self.lessons else "It has none."
            raise TocsinError(f"The model has no lesson {quoted(str(name))}. {known}")
        kept = tuple(lesson for lesson in self._learned.lessons if lesson.name != name)
        return Model(self._learned.with_lessons(kept))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, atomically. It holds no code, and so not the user's own scorer."""
        model_file.write(self._learned, path)
        if own := self._learned.own:
            refit = ", unfitted, to be fitted on the stored rows" if is_detector(own.scorer) else ""
            message = (
                f"{path} holds the calibration and the reference rows, but not the scorer "
                f"{own.name}: code is never stored. Pass it again{refit}: load(path, scorer=...)."
            )
            warn([message])

    def __getstate__(self) -> dict[str, Any]:
        return {"learned": self._learned}

    def __setstate__(self, state: Any) -> None:
        Model.__init__(self, pickles.model_parts(state))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes

    def __repr__(self) -> str:
        return (
            f"<Model: method={self.method}, columns={len(self.columns)}, "
            f"false_alarm_period={self.false_alarm_period:g}, threshold={self.threshold:.3g}>"
        )


def load(path: str | os.PathLike[str], *, scorer: Any = None) -> Model:
    """Open a file from `Model.save`. Opening runs no code from it.

    Args:
        path: The file.
        scorer: For a model with the user's own scorer, the same function or detector again.
    """
    learned = model_file.read(path)
    if learned.own is None:
        if scorer is not None:
            raise TocsinError(f"{path} uses {learned.settings.method}, and takes no scorer.")
        return Model(learned)
    if scorer is None:
        raise TocsinError(
            f"{path} was fitted with the scorer {learned.own.name}, and files hold no code. "
            "Open it in Python, with the same scorer: tocsin.load(path, scorer=...)."
        )
    check_scorer(scorer)
    return Model(learned.with_scorer(scorer))


def learned_by(model: Model) -> Learned:
    """A model's insides, for the shells of this package."""
    return model._learned
