"""Following each column through an incident: how far it has gone, since when, and which way."""

import math

from tocsin.kernels.alarms.signals import AGE
from tocsin.kernels.compiling import inlined, lean_kernel
from tocsin.kernels.elementary import clip
from tocsin.support.arrays import Flags, Floats, Singles

# A column's size is here its distance from the expected value, over that of its band's edge.
# The lines of a course (LINES, columns):
# ROWS             in the running means
# SEVERITY         the highest running mean of the absolute size
# PEAK, PEAK_SIZE  the furthest reading, on the side of the largest size; and that size
# ONSET            the row where it began to move, once it has passed a limit; else NaN
# BEYOND           the rows outside the band, on the side of the peak
# LATEST, WORST    two each, a reading and its departure: their running means over those rows, now
#                  and when the severity last rose
# MEANS, REACH     two each, down and up: the running mean of the size, and its highest
# KNOWN            the MEANS that the incident before this one in a chain had left
ROWS, SEVERITY, PEAK, PEAK_SIZE, ONSET, BEYOND = range(6)
LATEST, WORST, MEANS, REACH, KNOWN, LINES = range(6, 17, 2)

SPAN = 8  # rows of the running means, without which noise would raise a severity as time passes

# The rows as the scorer sees them (m, columns); their expected values and bands (3, m, columns);
# the batch's layers (1 or 3, m, columns); and the charts' sizes, which are empty without charts.
Rows = tuple[Floats, Floats, Floats, Singles]


@lean_kernel
def follow_rows(rows: Rows, first_row: int, most: Floats, angles: Flags, course: Floats) -> None:
    """Take the rows into the `course`. No size counts for more than the `most` (columns,)."""
    values, lines, layers, charted = rows
    for row in range(len(values)):
        for column in range(len(most)):
            own, value = course[:, column], values[row, column]
            size = _size(value, lines[:, row, column], most[column])
            if math.isnan(size):
                continue
            age = charted[row, AGE, column] if len(charted) else 1.0 * (abs(size) > 1)
            if age > 0 and math.isnan(own[ONSET]):
                own[ONSET], own[ROWS] = first_row + row + 1 - int(age), 0
            reading, departure = layers[0, row, column], value - lines[0, row, column]
            if len(layers) > 1:
                reading, departure = layers[1, row, column], departure * layers[2, row, column]
            _follow(own, size, reading, departure, angles[column])


@inlined
def _size(value: float, lines: Floats, most: float) -> float:
    room = lines[2] - lines[0] if value > lines[0] else lines[0] - lines[1]
    return clip((value - lines[0]) / room, -most, most) if value != lines[0] else 0.0


@inlined
def _follow(own: Floats, size: float, reading: float, departure: float, is_angle: bool) -> None:
    if abs(size) >= abs(own[PEAK_SIZE]):
        own[BEYOND] *= size * own[PEAK_SIZE] > 0
        own[PEAK], own[PEAK_SIZE] = reading if is_angle or not own[BEYOND] else own[PEAK], size
    if abs(size) > 1 and size * own[PEAK_SIZE] > 0:
        if (reading - own[PEAK]) * size > 0 and not is_angle:
            own[PEAK] = reading
        own[BEYOND] += 1
        gain = 1 / min(own[BEYOND], 1 if is_angle else SPAN)  # 359 and 1 have no mean
        own[LATEST] = _moved(own[LATEST], reading, gain)
        own[LATEST + 1] = _moved(own[LATEST + 1], departure, gain)
    own[ROWS] = min(own[ROWS] + 1, SPAN)
    for side in range(2):
        part = abs(size) if (size > 0) == side else 0.0
        own[MEANS + side] = _moved(own[MEANS + side], part, 1 / own[ROWS])
        own[REACH + side] = max(own[REACH + side], own[MEANS + side])
    mean = own[MEANS] + own[MEANS + 1]
    if mean > own[SEVERITY] or own[BEYOND] == 1:
        own[WORST], own[WORST + 1] = own[LATEST], own[LATEST + 1]
    own[SEVERITY] = max(own[SEVERITY], mean)


@inlined
def _moved(mean: float, value: float, gain: float) -> float:
    return value if gain == 1 or value == mean else (1 - gain) * mean + gain * value
