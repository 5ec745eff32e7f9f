"""Normal rows -> a bank whose charts keep the false-alarm period, by a replay on those rows."""

import numpy as np

from tocsin.bank.bank import Bank
from tocsin.bank.charts import CHARTS
from tocsin.bank.limits import OWN_SHARE, joint_limits, own_limits
from tocsin.bank.sample import Request, Sample
from tocsin.bank.sensitivity import Sensitivity
from tocsin.bank.small_shifts import SmallShifts
from tocsin.kernels.series import VALUE
from tocsin.scores.imputation import Imputer
from tocsin.support.stretches import Stretches


def fit_bank(stretches: Stretches, imputer: Imputer, request: Request) -> tuple[Bank, float]:
    """The bank, and the share of the false alarms that it leaves to the CUSUM.

    `imputer` was fitted on these rows, and gives the scales and the relation.
    """
    sample, shape = Sample.of(stretches, imputer, request), (len(CHARTS), 2, len(request.sides))
    small_shifts, sensitivity = SmallShifts(sample), Sensitivity(len(sample.sources), shape[2])
    limits, bounds, centres = np.full(shape, np.inf), np.zeros(shape), np.zeros(shape[::2])
    offsets, left = np.zeros(len(CHARTS)), 1 - OWN_SHARE
    is_empty = np.isnan(sample.sources[:, VALUE]).all(axis=0)
    is_blind = np.array([request.sides > 0, request.sides < 0]) | is_empty
    for n, chart in enumerate(CHARTS):
        if chart.is_of_small_shifts:
            found = small_shifts.limits(chart)
        elif chart.is_of_spikes and not request.spikes:
            continue
        elif chart.is_pooled:
            found = joint_limits(chart, sample, left)
        else:
            found = own_limits(chart, sample, small_shifts.gaussian)
        if found:
            limits[n] = np.where(is_blind, np.inf, found.limits)
            bounds[n], centres[n], offsets[n] = found.bounds, found.centres, found.offset
            sensitivity.add(chart, found.values, limits[n])
            left -= found.share
    least = sensitivity.least_shift(request.sides) + request.leeway / imputer.scaling.scale
    arrays = limits, bounds, centres, offsets, sample.extremes, least
    bank = Bank(sample.relation, CHARTS, *arrays, float(request.period))
    return bank, left
