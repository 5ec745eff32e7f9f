"""Telling a counter from a gauge."""

import numpy as np

from tocsin.support.arrays import Floats, Integers

_FEWEST_RISES = 20  # a set point that was raised a few times is no counter
_FEWEST_IN_UNIT = 4  # the same for each of several units
_RESETS = 0.005  # falls for each rise. A sawtooth that has more is a gauge, whose height matters.
_MODULI, _WRAPS = (2**16, 2**24, 2**31, 2**32), 0.9  # a fall by that share of one is a wrap
_NOISY = 0.05  # share of the steps that are falls, for small falls to be ordinary
_FENCE = 6 * 1.48  # median absolute deviations, beyond which a step is not noise
# A total that is not always rising is known by its sums over these blocks, of so many rows or more.
# All but the lowest and the highest fifth must lie within this share of their median.
_BLOCKS, _FEWEST_IN_BLOCK, _STEADY = 20, 50, 0.5
_RUNS_OUT = 0.05  # of its size, that a total which counts towards zero must have gone
_SUMMED = 2.0  # times a step's spread, that a block's has if noise adds up. A gauge's has 1.
_JITTER = 1.2  # times as restless as its rise a row, that a counter's rise in time may be


def direction_of(readings: Floats) -> float:
    """1 if they mostly rise, and -1 if they mostly fall."""
    return -1.0 if np.sign(np.diff(readings)).sum() < 0 else 1.0


def is_counter(readings: Floats) -> bool:
    """Whether a column's readings, without gaps, are a running total."""
    sign = direction_of(readings)
    steps = sign * np.diff(readings)
    rises, falls = steps[steps > 0], -steps[steps < 0]
    if len(rises) < _FEWEST_RISES:
        return False
    modulus = 2 ** np.ceil(np.log2(abs(readings).max() + 1))
    if modulus in _MODULI and not (readings % 1).any():
        falls = falls[falls < _WRAPS * modulus]
    seldom_falls = len(falls) <= _RESETS * len(rises)
    if seldom_falls and sign > 0:
        return True
    # Any smooth signal falls for a while, so the other kinds must show more.
    middle = sign * np.median(readings)
    if len(steps) < _BLOCKS * _FEWEST_IN_BLOCK or rises.sum() < -_RUNS_OUT * middle:
        return False
    sums = steps[: len(steps) // _BLOCKS * _BLOCKS].reshape(_BLOCKS, -1).sum(axis=1)
    low, usual, high = np.quantile(sums, [0.2, 0.5, 0.8])
    if len(falls) <= _NOISY * len(rises):  # it may step back a little now and then
        return bool(np.sum(falls > np.median(rises)) <= _RESETS * len(rises) and usual > 0)
    adds_up = high - low > _SUMMED * np.ptp(np.quantile(steps, [0.2, 0.8]))
    return bool(adds_up and max(usual - low, high - usual) < _STEADY * usual)


def as_one_total(readings: Floats, units: Integers) -> Floats:
    """If they count up within each unit, without the jumps from one unit to the next."""
    steps = np.diff(readings) * (np.diff(units) == 0)
    rises, borders = np.count_nonzero(steps > 0), np.count_nonzero(np.diff(units))
    counts_up = np.count_nonzero(steps < 0) <= _RESETS * rises and rises > _FEWEST_IN_UNIT * borders
    return np.cumsum(np.append(readings[:1], steps)) if counts_up else readings


def _least_step(steps: Floats) -> float:
    """A lower one is a reset. Where falls are rare, any is."""
    if np.mean(steps < 0) <= _NOISY:
        return 0.0
    middle = np.median(steps)
    return min(float(middle - _FENCE * np.median(abs(steps - middle))), 0.0)


def reset_bounds(readings: Floats) -> Floats:
    """The low and the high end of a counter's rates that are no reset."""
    if len(readings) < 2:
        return np.array([0, np.inf])
    sign = direction_of(readings)
    return np.sort(sign * np.array([_least_step(sign * np.diff(readings)), np.inf]))


def goes_by_time(rises: Floats, rows: Integers, spans: Floats) -> bool:
    """Not if the times jitter while the count does not, as when they are those of arrival."""
    if not (timed := spans > 0).any() or timed.mean() < 0.9 or not rises[timed].any():
        return False
    rates = np.array([rises / rows, rises / np.where(timed, spans, np.nan)])[:, timed]
    widths = np.ptp(np.quantile(rates, [0.1, 0.9], axis=1), axis=0)
    by_rows, by_time = widths / abs(rates).mean(axis=1)
    return bool(by_time <= _JITTER * by_rows + 1e-6)
