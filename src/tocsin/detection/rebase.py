"""Moving the expected level of some columns of one stream, at once and without a refit."""

import numpy as np

from tocsin.formats.state import Fields, Saved
from tocsin.scores.imputation import Imputer
from tocsin.support.arrays import Flags, Floats
from tocsin.support.columns import quantiles

LEARNING_ROWS = 2000  # after which an accepted level stands still
_NEVER = 2**61


class Rebase:
    """An offset, which is taken from each row before it is judged.

    A level that was accepted after a few rows is rough. So the rows that follow go into its mean,
    and it is set anew each time that they have doubled.
    """

    def __init__(self, columns: int) -> None:
        self.offset: Floats | None = None  # never changed in place
        self._learning = np.zeros(columns, bool)  # the columns whose level is not yet final
        self._totals, self._counts = np.zeros((2, columns))  # of values as they came
        self._since, self._due = 0, _NEVER  # rows: the first in the mean, and the next to be set at

    def state(self) -> Fields:
        fields: Fields = {} if self.offset is None else {"offset": self.offset}
        if self._due < _NEVER:
            fields |= self._arrays() | {"rebase/since": self._since, "rebase/due": self._due}
        return fields

    def restore(self, saved: Saved) -> None:
        if "offset" in saved.fields:
            self.offset = np.empty(len(self._learning))
            saved.fill("offset", self.offset)
        if "rebase/due" in saved.fields:
            self._since, self._due = saved.value("rebase/since", int), saved.count("rebase/due")
            for name, array in self._arrays().items():
                saved.fill(name, array)

    def _arrays(self) -> Fields:
        return {
            "rebase/learning": self._learning,
            "rebase/totals": self._totals,
            "rebase/counts": self._counts,
        }

    def apply(self, rows: Floats) -> Floats:
        return rows if self.offset is None else rows - self.offset

    def undo(self, rows: Floats) -> Floats:
        return rows if self.offset is None else rows + self.offset

    def reset(self) -> None:
        self.move(np.zeros(len(self._learning)))
        self.offset = None

    def rows_until_due(self, row: int) -> int:
        return max(self._due - row, 1)

    @property
    def is_learning(self) -> bool:
        return self._due < _NEVER

    def move(self, shift: Floats) -> None:
        """Raise the expected levels by `shift` (columns,), for good."""
        self._due, self._learning = _NEVER, np.zeros_like(self._learning)
        self._add(shift)

    def accept(self, rows: Floats, columns: Flags, imputer: Imputer, row: int) -> Floats:
        """Expect of `columns` what they were in the `rows` before `row`. Gives the shift."""
        self._counts = np.count_nonzero(~np.isnan(rows), axis=0).astype(float)
        self._totals = np.nan_to_num(quantiles(rows, [0.5])[0]) * self._counts
        self._since, self._learning = row - len(rows), self._learning | columns
        return self._set(imputer, row)

    def learn(self, rows: Floats, usable: Flags, imputer: Imputer, row: int) -> Floats | None:
        """Take in the `usable` cells of the `rows` before `row`. Gives the shift, if one is due."""
        usable = usable & ~np.isnan(rows)
        # One row after another, so that no bit depends on the batch.
        self._totals = np.cumsum([self._totals, *np.where(usable, rows, 0.0)], axis=0)[-1]
        self._counts += usable.sum(axis=0)
        return self._set(imputer, row) if row >= self._due else None

    def _set(self, imputer: Imputer, row: int) -> Floats:
        mean = self.apply(self._totals / np.where(self._counts > 0, self._counts, np.nan))
        expected = imputer.repaired(np.where(self._learning, np.nan, mean), fill=True)
        shift = np.where(self._learning, np.nan_to_num(mean - expected), 0.0)
        age = max(row - self._since, 1)
        self._due = row + age
        if age >= LEARNING_ROWS:
            self.move(shift)
        else:
            self._add(shift)
        return shift

    def _add(self, shift: Floats) -> None:
        if shift.any():
            self.offset = shift if self.offset is None else self.offset + shift
