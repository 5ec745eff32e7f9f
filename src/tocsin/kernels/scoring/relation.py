"""Each column's value, and its residual from what the other columns suggest."""

import numpy as np

from tocsin.kernels.alarms.series import RESIDUAL, VALUE
from tocsin.kernels.compiling import kernel, subroutine
from tocsin.kernels.elementary import clip, count_gaps
from tocsin.kernels.products import BLOCK, Chain, add_multiple, dot, through
from tocsin.kernels.scoring.mahalanobis import complete
from tocsin.support.arrays import Floats, Singles

# Each column's centre and scale; then, scaled, its mean, its low and high bound, its whitened unit,
# its variance given the other columns, and 1 if those are used to explain it.
UNITS = 8
_CENTRE, _SCALE, _MEAN, _LOW, _HIGH, _UNIT, _VARIANCE, _IS_EXPLAINED = range(UNITS)
# The units (UNITS, columns), the loadings (columns, rank), and their product.
Constants = tuple[Floats, Floats, Chain]

# In standard deviations: of any value, so that float32 can add and weigh them; of a value beyond
# its bounds, as it enters the regression; and of an outlier's residual.
_LARGEST, _MOST_BEYOND, _OUTLIER = 1e15, 10.0, 3.5
_MOST_OUTLIERS = 8  # in a row, which bounds its work
NOT_ASKED = np.empty((0, 0))


@kernel
def split_rows(constants: Constants, rows: Floats, sources: Singles, told: Floats) -> None:
    """Fill `sources` (m, SOURCES, columns) for `rows` (m, columns), in scaled units.

    An outlier explains no other column, and an expected value stays within the normal bounds. Those
    go into `told` (m, columns), which is all zero, or NOT_ASKED.
    """
    units, loadings, shared = constants
    for row in range(len(rows)):
        values, residuals = sources[row, VALUE], sources[row, RESIDUAL]
        for column in range(len(values)):
            scaled = (rows[row, column] - units[_CENTRE, column]) / units[_SCALE, column]
            values[column] = residuals[column] = clip(scaled, -_LARGEST, _LARGEST)
    if loadings.shape[1] == 0:
        return
    means, lows, highs, unit = units[_MEAN], units[_LOW], units[_HIGH], units[_UNIT]
    for start in range(0, len(rows), BLOCK):
        block = sources[start : start + BLOCK]
        whitened = np.empty((len(block), len(means)))
        for i in range(len(block)):
            for column in range(len(means)):
                low, high = lows[column] - _MOST_BEYOND, highs[column] + _MOST_BEYOND
                value = clip(np.float64(block[i, VALUE, column]), low, high)
                whitened[i, column] = (value - means[column]) / unit[column]
            if count_gaps(whitened[i]):
                complete(loadings, whitened[i])
        common = through(whitened, shared)
        for i in range(len(block)):
            _replace_outliers(loadings, units[_VARIANCE], whitened[i], common[i])
            for column in range(len(means)):
                own = whitened[i, column]
                suggested = own - units[_VARIANCE, column] * (own - common[i, column])
                expected = means[column] + unit[column] * suggested
                expected = (
                    clip(expected, lows[column], highs[column]) * units[_IS_EXPLAINED, column]
                )
                block[i, RESIDUAL, column] -= expected
                common[i, column] = expected
            for column in range(len(means) if len(told) else 0):
                told[start + i, column] = common[i, column]


@kernel
def _replace_outliers(loadings: Floats, variances: Floats, row: Floats, common: Floats) -> None:
    """Set the outliers of a whitened row to what the rest suggest, finding them one by one.

    `common` (columns,) is the row through the loadings and back, and is kept so.
    """
    worst = _worst_outlier(variances, row, common)
    if worst < 0:
        return
    # Gaussian elimination. A line is a column of the precision matrix, less its parts along the
    # earlier lines, and a way is the move of the row that has this effect on the residuals.
    lines, ways = np.empty((_MOST_OUTLIERS, len(row))), np.zeros((_MOST_OUTLIERS, _MOST_OUTLIERS))
    found = np.empty(_MOST_OUTLIERS, np.int64)
    for count in range(_MOST_OUTLIERS):
        line, way, found[count] = lines[count], ways[count], worst
        for column in range(len(row)):
            line[column] = -dot(loadings[column], loadings[worst])
        line[worst] += 1
        way[count] = 1
        for earlier in range(count):
            share = line[found[earlier]] / lines[earlier, found[earlier]]
            add_multiple(-share, lines[earlier], line)
            add_multiple(-share, ways[earlier], way)
        # The earlier ones leaned on this one, and would pass that on to sound columns. So all move.
        step = (common[worst] - row[worst]) / line[worst]
        add_multiple(-step, line, common)
        for place in range(count + 1):
            row[found[place]] += step * way[place]
            common[found[place]] += step * way[place]
        worst = _worst_outlier(variances, row, common)
        if worst < 0:
            return


@subroutine
def _worst_outlier(variances: Floats, row: Floats, common: Floats) -> int:
    """Its column, or -1."""
    worst, largest = -1, _OUTLIER**2
    for column in range(len(row)):
        square = variances[column] * (row[column] - common[column]) ** 2
        if square > largest:
            worst, largest = column, square
    return worst
