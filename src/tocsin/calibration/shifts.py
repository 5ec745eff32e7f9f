"""Whether the normal data is steady enough to chart small shifts, and the limits of those charts.

Long averages are sharp on steady noise, and cry wolf on anything else.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, NamedTuple, Self

import numpy as np
from scipy.special import chdtri

from tocsin.calibration.extremes import Peaks
from tocsin.kernels.figures import SURPRISE
from tocsin.kernels.shifts import LEVEL, MOST, SHAPE, SPANS, SPREAD, Singles, Units, replay
from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.support.columns import column_means, quantiles

SHARE = 0.35  # of the false alarms that spikes leave
_BY_SERIES = (0.8, 0.2)
_OVERLAP = 1.6  # charts that signal together, and so cost one false alarm
_FEWEST_SPANS, _FEWEST_IN_PERIOD = 20, 25  # in the normal data, and between false alarms
_STEADY_COLUMNS, _FEWEST_STEADY = 0.8, 2  # a share; and spans, since the shortest shows too little
_LINGERING = 1 / 3  # share of a level's variance that is left in averages over the middle span
# An average may vary so much more than that of independent rows, and then more by this chance.
_STEADY, _BY_CHANCE = 1.25, 0.005
_NOISY, _FAINT = 0.6, 0.05  # the quartiles' measure of spread over the plain one, and the latter
# Surprises are smaller than this only in a column that follows others more closely than the
# whitening trusts it to. A coarser rounding of such a column is no fault.
_TRUSTED = 0.6
_SIMULATED_CELLS, _SIMULATED_ROWS = 2**23, (20_000, 60_000)


class Columns(NamedTuple):
    levels: Floats  # (rows, columns), in time order: what the others leave of each, in deviations
    sides: Floats  # 1 where only a rise counts, -1 a fall, 0 both, and NaN neither
    rates: Flags | bool  # of counters, which seem quieter whenever they are read less often


class Steadiness(NamedTuple):
    """How far the charts reach, and why no further."""

    spans: int
    columns: int
    reason: str


@dataclass(frozen=True)
class Shifts:
    scales: Annotated[Floats, "3 2 columns"]  # the two are the `Units` of kernels/shifts.py
    weights: Annotated[Floats, "2 3 columns"]
    limits: Annotated[Floats, "2 2 3 3"]  # each chart's median, and its limit or infinity

    @classmethod
    def fit(
        cls,
        residuals: Floats,
        columns: Columns,
        period: float,
        forced: bool,
        rng: np.random.Generator,
    ) -> tuple[Self | None, Steadiness]:
        """Learn from held-out residuals (rows, layers, columns) in time order."""
        surprises, count = np.ascontiguousarray(residuals[:, SURPRISE]), len(residuals)
        sides, lingers = columns.sides, _lingers(columns.levels)
        series = np.array([surprises, abs(surprises)])
        deviation = np.sqrt(column_means(surprises**2))
        noisy = _is_noisy(surprises, deviation) & ~np.isnan(sides)
        centres, gains = np.swapaxes([_standardising(own) for own in series], 0, 1)
        scales = np.array([centres, gains, [np.nan_to_num(sides), np.zeros(len(sides))]])
        values = np.nan_to_num(np.clip((series - centres[:, None]) * gains[:, None], -MOST, MOST))

        plain, inflation = (
            np.zeros((2, len(SPANS), len(sides))),
            np.ones((2, len(SPANS), len(sides))),
        )
        spans, reason = 0, ""
        for span in SPANS:
            if reason := _too_short(span, count, period, forced, noisy):
                break
            ratios, steady = _steadiness(values[:, :, noisy], span)
            steady &= ~lingers[noisy]
            if not forced and steady.mean() < _STEADY_COLUMNS:
                reason = f"averages over {span} rows vary more than steady noise would"
                break
            plain[:, spans, noisy] = np.sqrt(2 * span - 1) * (steady | forced)
            pooled = np.maximum(np.median(ratios, axis=1, keepdims=True), 1)
            # The centres were learned too, and from scorers that had seen a fifth fewer rows.
            error = 1 / count + np.array([[0], [(len(sides) / count / 6) ** 2]])
            inflation[:, spans, noisy] = (
                np.where(steady, pooled, np.maximum(ratios, 1)) + 2 * span * error
            )
            spans += 1
        plain[LEVEL] *= np.minimum(deviation / _TRUSTED, 1)
        plain[SPREAD, :, (sides != 0) | columns.rates | (deviation < _TRUSTED)] = 0.0
        found = Steadiness(spans, int(plain[0, 0].astype(bool).sum()), reason)
        if spans < (1 if forced else _FEWEST_STEADY):
            return None, found._replace(spans=0)

        weights = plain / np.sqrt(inflation)
        draws = rng.integers(count, size=np.clip(_SIMULATED_CELLS // len(sides), *_SIMULATED_ROWS))
        simulated = _sizes(surprises, draws, (scales, plain))
        # Rows in their own order may climb higher than rows drawn at random.
        in_order = _sizes(surprises, np.arange(count), (scales, weights))
        limits = np.array([np.median(simulated[:: SPANS[0]], axis=0), np.full(SHAPE, np.inf)])
        for kind, span, chart in np.ndindex(2, spans, SHAPE[2]):
            rare = period * spans * SHAPE[2] / _BY_SERIES[kind] / _OVERLAP
            block, place = 3 * SPANS[span], np.s_[:, kind, span, chart]
            limit = Peaks(simulated[place], block).limit(rare)
            seen = Peaks(in_order[place], block).limit(min(rare, count / 2))
            limits[1, kind, span, chart] = max(limit, seen, 1.0)
        return cls(scales, weights, limits), found

    @cached_property
    def units(self) -> Units:
        return self.scales, self.weights


def blank_averages(columns: int) -> Singles:
    return np.zeros((2, len(SPANS), columns), np.float32)


def _lingers(levels: Floats) -> Flags:
    """A forecast makes white noise of a slow signal too, but its habits can change at any time."""
    blocks = max(len(levels) // SPANS[1], 1)
    means = levels[: blocks * SPANS[1]].reshape(blocks, -1, levels.shape[1]).mean(axis=1)
    lingers: Flags = means.var(axis=0) > _LINGERING * levels.var(axis=0)
    return lingers


def _is_noisy(surprises: Floats, deviation: Floats) -> Flags:
    """Constants and rare flags have no noise for a shift to hide in."""
    low, high = np.nan_to_num(quantiles(surprises, (0.25, 0.75)))
    often = np.isnan(surprises).mean(axis=0) < 0.5
    noisy: Flags = ((high - low) / 1.35 > _NOISY * deviation) & (deviation > _FAINT) & often
    return noisy


def _standardising(values: Floats) -> tuple[Floats, Floats]:
    """The centre and the gain that give the values a mean of 0 once they are clipped."""
    centre = column_means(values)
    deviation = np.maximum(np.sqrt(column_means((values - centre) ** 2)), 1e-6)
    for _ in range(2):
        centre = column_means(np.clip(values, centre - MOST * deviation, centre + MOST * deviation))
    return centre, 1 / deviation


def _too_short(span: int, count: int, period: float, forced: bool, noisy: Flags) -> str:
    if not noisy.any():
        return "no column has noise that a shift could hide in"
    if count < span * (_FEWEST_SPANS // 4 if forced else _FEWEST_SPANS):
        return f"there are too few normal rows to vouch for averages over {span}"
    if period * SHARE < _FEWEST_IN_PERIOD * span:
        return f"the false-alarm period is too short for averages over {span} rows"
    return ""


def _steadiness(values: Floats, span: int) -> tuple[Floats, Flags]:
    """The variance of averages over that for independent rows (2, columns); and the steady."""
    blocks = values.shape[1] // (2 * span)
    means = values[:, : blocks * 2 * span].reshape(2, blocks, 2 * span, -1).mean(axis=2)
    ratios: Floats = 2 * span * np.square(means).mean(axis=1)
    steady = (ratios < _STEADY * chdtri(blocks, _BY_CHANCE) / blocks).all(axis=0)
    # A little unrest in all the columns shows only in their sum.
    freedom = blocks * max(int(steady.sum()), 1)
    calm = ratios[:, steady].sum(axis=1).max() * blocks < _STEADY * chdtri(freedom, _BY_CHANCE)
    return ratios, steady & calm


def _sizes(surprises: Floats, order: Integers, units: Units) -> Floats:
    sizes = np.empty((len(order), *SHAPE))
    replay(surprises, order, units, blank_averages(surprises.shape[1]), sizes)
    return sizes
