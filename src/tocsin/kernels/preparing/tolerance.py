"""Moving a row's values towards the likeliest, each within a range of its own."""

import math

import numpy as np

from tocsin.kernels.compiling import inlined, kernel
from tocsin.kernels.elementary import clip
from tocsin.kernels.products import dot
from tocsin.support.arrays import Floats

# The sides, amounts and shares (3, columns) of a `Leeway`. Each column's centre, scale, whitened
# unit, precision, and low and high bound (6, columns). The loadings (columns, rank).
Constants = tuple[Floats, Floats, Floats]
_CENTRE, _SCALE, _UNIT, _PRECISION, _LOW, _HIGH = range(6)
# Few, or the sound columns would all come to meet a faulty one, and so double its leeway.
_SWEEPS = 3
_WIDE = 2.0  # standard deviations; a column with so much leeway sets out from its centre


@kernel
def move_within(constants: Constants, rows: Floats) -> Floats:
    """New rows (m, columns), by coordinate descent on the Mahalanobis length. Gaps stay."""
    leeway, units, loadings = constants
    moved, columns = np.empty(rows.shape), rows.shape[1]
    lows, highs, whitened = np.empty(columns), np.empty(columns), np.empty(columns)
    amounts = np.empty(loadings.shape[1])
    for row in range(len(rows)):
        amounts[:] = 0.0
        for column in range(columns):
            value, centre = rows[row, column], units[_CENTRE, column]
            low, high = _reach(value, leeway[0, column], leeway[1, column], leeway[2, column])
            room = high - value if value < centre else value - low
            if not room < _WIDE * units[_SCALE, column]:
                value = clip(centre, low, high)
            lows[column], highs[column], moved[row, column] = low, high, value
            whitened[column] = 0.0
            _place(units, loadings, column, value, whitened, amounts)
        for _ in range(_SWEEPS):
            for column in range(columns):
                if lows[column] < highs[column]:
                    slope = whitened[column] - dot(loadings[column], amounts)
                    best = whitened[column] - slope / units[_PRECISION, column]
                    value = units[_CENTRE, column] + units[_UNIT, column] * best
                    value = clip(value, units[_LOW, column], units[_HIGH, column])
                    moved[row, column] = value = clip(value, lows[column], highs[column])
                    _place(units, loadings, column, value, whitened, amounts)
        for column in range(columns):
            if math.isnan(rows[row, column]):
                moved[row, column] = np.nan
    return moved


@inlined
def _reach(value: float, side: float, amount: float, share: float) -> tuple[float, float]:
    """The expected values from which this one would be no departure."""
    if math.isnan(value):
        return -np.inf, np.inf
    nearer, further = value / (1 + share), value / (1 - share) if share < 1 else value * 1e6
    low, high = min(nearer, further) - amount, max(nearer, further) + amount
    return -np.inf if side < 0 else low, np.inf if side > 0 else high


@inlined
def _place(
    units: Floats, loadings: Floats, column: int, value: float, whitened: Floats, amounts: Floats
) -> None:
    """A wild value counts as one at its bound, or it would drag the others along."""
    value = clip(value, units[_LOW, column], units[_HIGH, column])
    new = (value - units[_CENTRE, column]) / units[_UNIT, column]
    for factor in range(len(amounts)):
        amounts[factor] += (new - whitened[column]) * loadings[column, factor]
    whitened[column] = new
