"""The two ways to try a detector on a user's recordings: in their order, or resampled."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tocsin.evaluation.detector import Detector
from tocsin.evaluation.points import ROWS_PER_PERIOD
from tocsin.evaluation.replay import Replay
from tocsin.evaluation.simulation import HORIZON, LONGEST_DELAY, Effort, Simulation, drawn_from
from tocsin.support.arrays import Flags, Floats
from tocsin.support.stretches import Stretch, Stretches, length, select, values_of
from tocsin.support.wording import counted, option


@dataclass(frozen=True)
class InOrder:
    """Learn from the first half of the normal rows, and count false alarms in the second."""

    normal: Stretches
    anomalous: Sequence[Stretch]
    onset: int

    @property
    def training(self) -> Stretches:
        return select(self.normal, self._is_early)

    def of(self, detector: Detector) -> Replay:
        return Replay(detector, select(self.normal, ~self._is_early), self.anomalous, self.onset)

    def notes(self) -> Iterator[str]:
        learned, held = int(self._is_early.sum()), int((~self._is_early).sum())
        yield (
            f"In recorded order: learned from the first {learned:,} normal rows, and counted "
            f"false alarms in the other {held:,}."
        )
        yield (
            f"Even with no false alarm, {held:,} rows can vouch only for periods up to "
            f"{held / ROWS_PER_PERIOD:,.0f} rows. Longer ones can be refuted here, "
            "but not confirmed."
        )
        runs = len(self.anomalous)
        yield (
            f"Delays count from row {self.onset:,} of "
            + ("the one anomalous recording, so they have no interval." if runs == 1 else "")
            + (f"each of the {runs:,} anomalous recordings." if runs > 1 else "")
        )

    @property
    def _is_early(self) -> Flags:
        count = length(self.normal)
        return np.arange(count) < count // 2


@dataclass(frozen=True)
class Resampled:
    """Learn from a random half of the normal rows, and draw streams from the other."""

    normal: Stretches
    anomalous: Sequence[Stretch]
    onset: int
    effort: Effort
    seed: int

    @property
    def training(self) -> Stretches:
        return [Stretch(self._halves[0])]

    def of(self, detector: Detector) -> Simulation:
        normal, changed = drawn_from(self._halves[1]), drawn_from(self._changed)
        return Simulation(detector, normal, changed, self.effort, self.seed)

    def notes(self) -> Iterator[str]:
        learned, held = map(len, self._halves)
        longest, normal_runs, anomalous_runs = self.effort
        yield (
            f"Resampled: learned from {learned:,} normal rows picked at random. Drew "
            f"{counted(normal_runs, 'run')} of up to {HORIZON * longest:,} rows from the other "
            f"{held:,}, and {anomalous_runs:,} of up to {LONGEST_DELAY:,} rows from "
            f"{counted(len(self._changed), 'anomalous row')}."
        )
        yield (
            "Resampling removes drift and dependence, which flatters a detector unless the rows "
            f"really are independent. Check the choice without {option('resample')}."
        )
        yield (
            "The intervals cover the luck of the draws only. Normal behaviour rarer than one row "
            f"in {held:,} is not in them."
        )

    @cached_property
    def _halves(self) -> tuple[Floats, Floats]:
        rows = np.random.default_rng(self.seed).permutation(values_of(self.normal))
        return rows[: len(rows) // 2], rows[len(rows) // 2 :]

    @cached_property
    def _changed(self) -> Floats:
        return np.concatenate([rows.values[self.onset :] for rows in self.anomalous])
