"""What is worth a warning in a stream, but no incident."""

from dataclasses import dataclass, field

import numpy as np

from tocsin.detection.pacing import News
from tocsin.expectation.expectation import Expectation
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
    step: tuple[float, int] | None = (
        None  # the latest that is not the normal one, and its first row
    )
    untimed: int | None = None  # the first row that the seasons had no time for

    def note_times(self, first_row: int, news: News) -> None:
        if long := [(rows, first_row + row) for row, rows in news.breaks.items() if rows >= _LONG]:
            self.gaps, self.longest = self.gaps + len(long), max(self.longest, *long)
        for row, ratio in news.ratios.items():
            self.step = self.step if ratio == 1 else (ratio, first_row + row)

    def note_context(self, first_row: int, rows: Floats, expectation: Expectation) -> None:
        for context in expectation.contexts:
            if len(context.shaped) and (far := context.is_beyond(rows, _MARGIN)).any():
                self.beyond.setdefault(context.column, first_row + int(np.argmax(far)))

    def take_live(self, learned: Learned) -> list[str]:
        """Sentences on the times, where a file's reader has not already spoken of them."""
        said, row, self.untimed = self.take_step(learned), self.untimed, None
        if row is not None:
            said.append(
                f"From row {row:,}, rows have no time, and so are judged without the model's "
                "seasons. Only larger faults can be seen. Give each row its time."
            )
        return said

    def take_step(self, learned: Learned) -> list[str]:
        """A sentence on a change of the step, if one was noted."""
        if self.step is None or learned.pace is None:
            return []
        (ratio, row), self.step, spell = self.step, None, learned.pace.spell
        cost = "Sudden changes must be larger" if ratio > 1 else "Faint changes take more rows"
        effect = f"{cost} to be seen, and changes of noise are not sought."
        if learned.settings.paper:
            effect = "The published procedure makes no allowance for that."
        return [
            f"By row {row:,}, rows come every {spell(ratio)}, but the normal data had one every "
            f"{spell(1)}. {effect} If it stays so, fit again."
        ]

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
        return said + self.take_step(learned)
