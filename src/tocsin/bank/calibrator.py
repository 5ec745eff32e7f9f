"""Normal rows -> a bank whose charts keep the false-alarm period, by a replay on those rows."""

from collections.abc import Sequence

import numpy as np

from tocsin.bank.bank import Bank
from tocsin.bank.charts import CHARTS
from tocsin.bank.limits import OWN_SHARE, joint_limits, own_limits
from tocsin.bank.sample import Limits, Request, Sample
from tocsin.bank.sensitivity import Sensitivity
from tocsin.bank.small_shifts import SmallShifts
from tocsin.kernels.alarms.series import VALUE
from tocsin.scores.imputation import Imputer
from tocsin.support.stretches import Stretches


def fit_banks(stretches: Stretches, imputer: Imputer, request: Request) -> list[tuple[Bank, float]]:
    """For each period the bank, and the share of the false alarms that it leaves to the CUSUM.

    `imputer` was fitted on these rows, and gives the scales and the relation.
    """
    sample = Sample.of(stretches, imputer, request)
    small_shifts, drafts = SmallShifts(sample), [_Draft(sample) for _ in request.periods]
    for number, chart in enumerate(CHARTS):
        found: Sequence[Limits | None]
        if chart.is_of_small_shifts:
            found = small_shifts.limits(chart)
        elif chart.is_of_spikes and not request.spikes:
            continue
        elif chart.is_pooled:
            found = joint_limits(chart, sample, [draft.left for draft in drafts])
        else:
            found = own_limits(chart, sample, small_shifts.gaussian)
        for draft, limits in zip(drafts, found, strict=True):
            if limits:
                draft.add(number, limits)
    return [
        (own.bank(period), own.left) for own, period in zip(drafts, request.periods, strict=True)
    ]


class _Draft:
    """One period's bank, chart by chart."""

    def __init__(self, sample: Sample) -> None:
        sides = sample.request.sides
        self._sample, shape = sample, (len(CHARTS), 2, len(sides))
        self._limits, self._bounds = np.full(shape, np.inf), np.zeros(shape)
        self._centres, self._offsets = np.zeros(shape[::2]), np.zeros(len(CHARTS))
        self._sensitivity = Sensitivity(len(sample.sources), len(sides))
        is_empty = np.isnan(sample.sources[:, VALUE]).all(axis=0)
        self._is_blind = np.array([sides > 0, sides < 0]) | is_empty
        self.left = 1 - OWN_SHARE

    def add(self, number: int, found: Limits) -> None:
        self._limits[number] = np.where(self._is_blind, np.inf, found.limits)
        self._bounds[number], self._centres[number] = found.bounds, found.centres
        self._offsets[number] = found.offset
        self._sensitivity.add(CHARTS[number], found.values, self._limits[number])
        self.left -= found.share

    def bank(self, period: float) -> Bank:
        sample, request = self._sample, self._sample.request
        least = self._sensitivity.least_shift(request.sides)
        least += request.leeway / sample.relation.scaling.scale
        arrays = self._limits, self._bounds, self._centres, self._offsets, sample.extremes, least
        return Bank(sample.relation, CHARTS, *arrays, float(period))
