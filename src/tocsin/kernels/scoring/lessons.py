"""Telling whether a row's residuals are like a pattern that was taught."""

import math

import numpy as np

from tocsin.kernels.alarms.series import RESIDUAL, VALUE
from tocsin.kernels.compiling import kernel, lean_kernel, subroutine
from tocsin.kernels.figures import DEPARTURE, ERROR, EVIDENCE, P_VALUE, TAUGHT
from tocsin.support.arrays import Flags, Floats, Integers, Singles

LEAST = 2.0  # standard deviations along a pattern, for a row to show it at all
_NOISE = 5.0  # the most that any cell may differ, beyond the play
_LACKING = 2.5  # the same, where it falls short of its part in the pattern
_MAIN = 1 / 3  # of the largest part; smaller ones come and go with the neighbours
_PLAY = 0.25  # of a pattern's size
_ORDINARY_P = 0.5
# A lesson's units are those of the first two layers of residuals. Then, in standard deviations,
# come the first of them again, and the unit of the charts' own residual.
_SCALED, _CHARTED = 2, 3

# Of each lesson: the rows that its event has lasted, and those since the last that showed it; the
# most that are excused; and the longest that it has lasted.
LINES = 4
LASTED, LULL, ALLOWED, LONGEST = range(LINES)
LEAST_LULL = 10  # rows, after which an event is over
# Patterns (n, columns), the layer (n,) and the lesson (n,) of each, and the runs (lessons, LINES).
Taught = tuple[Floats, Integers, Integers, Floats]


@kernel
def excuse(
    taught: Taught,
    units: Floats,
    alpha: float,
    residuals: Floats,
    figures: Floats,
    sources: Singles,
) -> None:
    """Make the strange rows that are like a lesson ordinary ones.

    The patterns are in `units` (4, columns), and each is of one layer of `residuals` (m, layers,
    columns). A row is excused if some layer is like a pattern, and the other is too or is ordinary.
    Its residuals and the charts' `sources` (m, 2, columns) then become gaps, and its `figures`
    (FIGURES, m) those of a normal row. An event that has lasted too long is no longer excused.

    The charts see the foot of a ramp before the scorer may. So they also skip a row whose own
    residual is like a pattern.
    """
    (patterns, layers, lessons, runs), own = taught, np.empty(residuals.shape[2])
    charted = patterns * (units[_SCALED] / units[_CHARTED])
    for row in range(len(residuals)):
        if not math.isnan(figures[P_VALUE, row]):
            _count_row(runs)
        for column in range(len(own)):
            own[column] = sources[row, RESIDUAL, column] / units[_CHARTED, column]
        for n in range(len(patterns)):
            is_like = layers[n] == DEPARTURE and _is_like(own, charted[n], _LACKING)
            if is_like and _goes_on(runs[lessons[n]]):
                sources[row] = math.nan
        if not figures[EVIDENCE, row] > 0:
            continue
        some, every, nearly, is_event = False, True, False, False
        for layer in range(min(ERROR + 1, residuals.shape[1])):
            found = False
            for column in range(len(own)):
                own[column] = residuals[row, layer, column] / units[layer, column]
            for n in range(len(patterns)):
                if layers[n] == layer and _is_like(own, patterns[n], _NOISE):
                    run = runs[lessons[n]]
                    nearly |= run[LASTED] <= run[ALLOWED]
                    found |= _is_like(own, patterns[n], _LACKING) and _goes_on(run)
            some |= found
            is_noise = not found and _is_noise(own, own, 0.0, _NOISE)
            every &= found or is_noise
            is_event |= found if layer == DEPARTURE else nearly and is_noise
        if nearly:  # it may be evidence, but is no small shift
            sources[row, RESIDUAL] = math.nan
        if is_event or (some and every):
            sources[row, VALUE] = math.nan
        if some and every:
            residuals[row] = math.nan
            figures[P_VALUE, row], figures[TAUGHT, row] = _ORDINARY_P, 1.0
            figures[EVIDENCE, row] = math.log(alpha / _ORDINARY_P)


@subroutine
def _count_row(runs: Floats) -> None:
    for run in runs:
        if run[LULL] >= LEAST_LULL:
            run[LASTED] = run[LULL] = 0
        elif run[LASTED]:
            run[LASTED], run[LULL] = run[LASTED] + 1, run[LULL] + 1


@subroutine
def _goes_on(run: Floats) -> bool:
    """Note that this row shows a lesson's event, and say whether that is still allowed."""
    run[LASTED], run[LULL] = max(run[LASTED], 1), 0
    run[LONGEST] = max(run[LONGEST], run[LASTED])
    return bool(run[LASTED] <= run[ALLOWED])


@lean_kernel
def find_like(rows: Floats, pattern: Floats, like: Flags) -> None:
    """Fill `like` (m,) for the residuals `rows` (m, columns) of one layer."""
    for row in range(len(rows)):
        like[row] = _is_like(rows[row], pattern, _LACKING)


@subroutine
def _is_like(residual: Floats, pattern: Floats, lacking: float) -> bool:
    """Whether it is the pattern, or a part of it, with noise. So a ramp needs but one."""
    along = square = 0.0
    for column in range(len(pattern)):
        if not math.isnan(residual[column]):
            along += residual[column] * pattern[column]
            square += pattern[column] ** 2
    size = math.sqrt(square)
    if not LEAST * size < along <= ((1 + _PLAY) * size + _NOISE - 1) * size:
        return False
    return _is_noise(residual, pattern, along / square, lacking)


@subroutine
def _is_noise(residual: Floats, pattern: Floats, share: float, lacking: float) -> bool:
    total = largest = 0.0
    for column in range(len(residual)):
        largest = max(largest, abs(share * pattern[column]) if share else 0.0)
    for column in range(len(residual)):
        part = share * pattern[column] if share else 0.0
        rest = abs(residual[column] - part) - _PLAY * abs(part)
        # A fault in some of a pattern's main columns, without the others, is another event.
        lacks = abs(part) > max(LEAST, _MAIN * largest) and (part - residual[column]) * part > 0
        if rest > (lacking if lacks else _NOISE):
            return False
        total += rest * rest if rest > 0 else 0.0
    return total <= 2 * len(residual) + _NOISE**2
