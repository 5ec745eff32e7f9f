"""Delay against false-alarm period on recordings, played once and in their order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tocsin.evaluation.detector import Detector
from tocsin.evaluation.points import FalseAlarms, Point, estimate
from tocsin.support.arrays import Floats
from tocsin.support.stretches import Stretch, Stretches, length


@dataclass(frozen=True)
class Replay:
    """Each row counts once, so the intervals show how little a short recording can tell."""

    detector: Detector
    normal: Stretches  # never fitted on
    anomalous: Sequence[Stretch]
    onset: int  # the first changed row of each anomalous recording

    def curve(self, name: str, include: Sequence[float] = ()) -> list[Point]:
        """From the lowest thresholds to one with no false alarm, and those in `include`."""
        detector, onset = self.detector, self.onset
        normal = [detector.start(stretch[:0])(stretch) for stretch in self.normal]
        thresholds = np.union1d(detector.thresholds(normal), include)
        changed = [detector.start(rows[:onset])(rows[onset:]) for rows in self.anomalous]
        delays = np.array([detector.first_alarms(trace, thresholds) for trace in changed])
        lengths = np.array([len(trace) for trace in changed])
        return estimate(name, thresholds, self._false_alarms(normal, thresholds), delays, lengths)

    def _false_alarms(self, traces: list[Floats], thresholds: Floats) -> FalseAlarms:
        quiet, alarms, cut_short, alarmed = np.zeros((4, len(thresholds)), np.int64)
        for i, threshold in enumerate(thresholds.tolist()):
            for trace in traces:
                in_alarm = self.detector.in_alarm(trace, threshold)
                was_quiet = np.concatenate([[True], ~in_alarm[:-1]])
                quiet[i] += was_quiet.sum()
                alarms[i] += (in_alarm & was_quiet).sum()
                cut_short[i] += not in_alarm[-1]
                alarmed[i] += in_alarm.sum()
        return FalseAlarms(quiet, alarms, cut_short, alarmed / length(traces))
