"""The limits of the charts for spikes, and for a further change during an incident."""

import math
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np

from tocsin.calibration.extremes import Peaks
from tocsin.kernels.jumps import SPANS, VARIANCE, blank_memory, find_change, spike_sizes
from tocsin.support.arrays import Floats

# Shares of the budget of false alarms. Spikes take theirs only on data that has them. During an
# incident nothing else can open one, so the three charts for a further change share the whole.
_FOR_SPIKES = 0.8
_FOR_CHANGES = np.array([0.7, 0.15, 0.15])
_BLOCKS = (20, 40, 100)  # rows that one peak of each chart may last
_FAR, _ORDINARY = 2.0, 200  # a spike is at least twice as high as the chart gets in so many rows
_LEAST = 4.5  # of any limit: fewer standard deviations are never rare
_LEAST_SPIKE = 8.0
_INCIDENT = 1000  # rows after which the replay begins anew, as an incident's charts would


@dataclass(frozen=True)
class Jumps:
    variances: Annotated[Floats, "3 columns"]  # that each chart starts from
    spike: float | None  # its limit; None if a lone row opens no incident
    changes: Annotated[Floats, "3"]  # the limits, where infinity turns a chart off

    @classmethod
    def fit(cls, residuals: Floats, period: float, spikes: bool) -> tuple[Self, float]:
        """Learn from held-out residuals (rows, layers, columns), in time order.

        Also returns the share of the false alarms that spikes will take.
        """
        white = np.outer(1 / (2 * np.array(SPANS) - 1), np.ones(residuals.shape[2]))
        variances = _replay(residuals, white)[1]
        sizes = np.log(_replay(residuals, variances)[0])
        limits = [
            _limit(Peaks(own, block).limit(period / share))
            for own, block, share in zip(sizes.T, _BLOCKS, _FOR_CHANGES, strict=True)
        ]
        if not spikes:
            return cls(variances, None, np.array([math.inf, *limits[1:]])), 0.0
        sizes = np.empty(len(residuals))
        spike_sizes(residuals, _spike_memory(variances), sizes)
        peaks = Peaks(np.log(sizes), _BLOCKS[0])
        height = max(peaks.limit(period / _FOR_SPIKES), math.log(_FAR) + peaks.limit(_ORDINARY))
        spike = max(_limit(height), _LEAST_SPIKE)
        share = min(peaks.rate(math.log(spike)) * period, _FOR_SPIKES)
        return cls(variances, spike, np.array(limits)), share

    def start(self) -> Floats:
        """The spike chart's memory (2, columns) for a stream with no past."""
        return _spike_memory(self.variances)


def _spike_memory(variances: Floats) -> Floats:
    return np.array([np.zeros(variances.shape[1]), variances[0]])


def _limit(logarithm: float) -> float:
    return max(math.exp(min(logarithm, 100.0)), _LEAST)


def _replay(residuals: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The charts' sizes (rows, charts) if these rows were incidents, and their mean variances."""
    sizes, never = np.empty((len(residuals), len(SPANS))), np.full(len(SPANS), np.inf)
    parts, learned = math.ceil(len(residuals) / _INCIDENT), []
    for rows, own in zip(*(np.array_split(a, parts) for a in (residuals, sizes)), strict=True):
        memory = blank_memory(variances)
        find_change(
            rows,
            0,
            0,
            never,
            np.ones(len(rows)),
            np.zeros(variances.shape[1]),
            memory,
            np.empty(variances.shape),
            own,
        )
        learned.append(memory[:, VARIANCE])
    return sizes, np.mean(learned, axis=0)
