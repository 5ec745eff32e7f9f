"""What is worth a warning in a stream, but no incident."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tocsin.expectation.terms import Context
from tocsin.learning.learned import Learned
from tocsin.support.arrays import Floats
from tocsin.support.wording import quoted

_LONG = 50  # rows that would fit in a gap; a fault may have come and gone in it, unseen
_MARGIN = 0.2  # of a context's normal range


@dataclass(slots=True)
class Remarks:
    gaps: int = 0
    longest: tuple[float, int] = (0.0, 0)  # in rows, and the row after it
    beyond: dict[int, int] = field(default_factory=dict)  # the first such row, by column

    def note_gaps(self, first_row: int, lengths: dict[int, float]) -> None:
        """Take the lengths of breaks, by the row of the batch that follows each."""
        if long := [(rows, first_row + row) for row, rows in lengths.items() if rows >= _LONG]:
            self.gaps, self.longest = self.gaps + len(long), max(self.longest, *long)

    def note_context(self, first_row: int, rows: Floats, contexts: Sequence[Context]) -> None:
        for context in contexts:
            if len(context.shaped) and (far := context.is_beyond(rows, _MARGIN)).any():
                self.beyond.setdefault(context.column, first_row + int(np.argmax(far)))

    def take(self, learned: Learned) -> list[str]:
        """Sentences on what was noted so far, which is then forgotten."""
        said = [
            f"{quoted(learned.columns[column])} left its normal range at row {row:,}. Out there, "
            "only larger faults can be seen in the columns that it explains."
            for column, row in self.beyond.items()
        ]
        if self.gaps and learned.pace:
            rows, row = self.longest
            others = f" It is the longest of {self.gaps:,} such gaps." if self.gaps > 1 else ""
            said.append(
                f"There are no rows for {learned.pace.spell(rows)} before row {row:,}.{others}"
            )
        self.gaps, self.longest, self.beyond = 0, (0.0, 0), {}
        return said
