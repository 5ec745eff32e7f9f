"""Learning a unit's own levels from its first rows."""

import math

from tocsin.kernels.compiling import lean_kernel
from tocsin.kernels.elementary import clip
from tocsin.support.arrays import Flags, Floats, Singles

# What like units have in common (TRAITS, columns):
# MIDDLE, SPREAD  the mean of their levels, and how far from it a new one's may lie
# NOISE, LENGTH   how much further a lone row may lie, and the rows that are worth one such
# LOW, HIGH       the ordinary distances of a row from its unit's level
# STEP            of a coarse column, whose level keeps to its grid; or 0
TRAITS = 7
MIDDLE, SPREAD, NOISE, LENGTH, LOW, HIGH, STEP = range(TRAITS)


@lean_kernel
def learn_levels(
    rows: Floats, traits: Floats, enough: int, paused: Flags, levels: Floats, counts: Singles
) -> None:
    """Replace each of the `rows` (m, columns) by the levels, as running means that include it.

    So the first rows are never further from their level than later ones will be. A level stays
    within the range of the sisters, and is final after `enough` rows. Updates `levels` and
    `counts` (columns,).
    """
    for row in range(len(rows)):
        for column in range(len(levels)):
            value, level, own = rows[row, column], levels[column], traits[:, column]
            if not (math.isnan(value) or paused[column] or counts[column] >= enough):
                counts[column] = count = counts[column] + 1
                moved = level + clip(value - level, own[LOW], own[HIGH]) / count
                error = own[NOISE] * math.sqrt(min(own[LENGTH] / count, 1.0))
                reach = math.hypot(own[SPREAD], error)
                if count > 1:  # a unit that `fit` has seen may lie further out
                    value, reach = moved, max(reach, abs(level - own[MIDDLE]))
                levels[column] = level = clip(value, own[MIDDLE] - reach, own[MIDDLE] + reach)
            step = own[STEP]
            rows[row, column] = step * math.floor(level / step + 0.5) if step else level
