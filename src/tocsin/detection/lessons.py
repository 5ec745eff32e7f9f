"""How long each harmless event that was taught has now gone on, in one stream."""

import numpy as np

from tocsin.formats.state import Fields, Saved
from tocsin.kernels.scoring.lessons import ALLOWED, LASTED, LINES, LONGEST, Taught
from tocsin.learning.learned import Learned


class Lessons:
    def __init__(self, learned: Learned) -> None:
        self._allowed = np.array([lesson.allowed_rows for lesson in learned.lessons])
        self._runs = np.zeros((len(learned.lessons), LINES))  # as in kernels/scoring/lessons.py
        self.set_ratio(1.0)

    @property
    def longest(self) -> int:
        """The most rows, at the step of the normal data, that the last lesson's event has taken."""
        return max(round(self._runs[-1, LONGEST] * self._ratio), 1)

    def taught(self, learned: Learned) -> Taught | None:
        """For the model, or for its twin."""
        return learned.taught and (*learned.taught, self._runs)

    def set_ratio(self, ratio: float) -> None:
        """Rows now come at so many times the step of the normal data."""
        self._ratio, self._runs[:, ALLOWED] = ratio, self._allowed / ratio

    def state(self) -> Fields:
        going = np.flatnonzero(self._runs[:, LASTED])
        return {"runs": np.column_stack([going, self._runs[going, :ALLOWED]])} if len(going) else {}

    def restore(self, saved: Saved) -> None:
        for lesson, *run in saved.fields.get("runs", ()):
            self._runs[int(lesson), :ALLOWED] = run
