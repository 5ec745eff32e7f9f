"""What the bank of charts tells the state machine of each row."""

from typing import Any

import numpy as np

from tocsin.kernels.compiling import inlined
from tocsin.support.arrays import Singles

# A size is a chart's value over its limit, so a chart signals above 1.
WELL_BEYOND = 2.0  # no backoff hides a size above this
IN_CONTROL = 0.5  # a change began after the last row with a size under this

# The kinds of signal. A row gives only one, of the last kind that it has.
# REPEAT  passes a limit, but does not stand out from what its column has lately done
# LEVEL   is given for as long as a column stays well beyond its limits, by the last to get there
# SHIFT   is a small one, which a pooled chart has found
# CHANGE  is sudden, or else a column's first in a while, which counts as just at its limit
NONE, REPEAT, LEVEL, SHIFT, CHANGE = range(5)

# What the bank found in a row. The signal's change began `age` rows earlier, and `origin` is its
# column, or for a SHIFT its chart. `holds` is whether anything is out of control, `shows` whether
# this very row shows it, and `confirms` whether anything is beyond a limit. The signal
# `is_known` if its main column has signalled lately, as one does that hovers at its limit.
SIGNAL = np.dtype(
    [("kind", "i8"), ("size", "f8"), ("age", "i8"), ("origin", "i8"), ("holds", "?"),
     ("shows", "?"), ("confirms", "?"), ("is_known", "?")],
    align=True,
)  # fmt: skip
# Of each column: its signed size in all, and without what it had already signalled; and if it is
# beyond a limit the rows since it began to move, with this one, or else 0.
SIZES = 3
ALL, NEW, AGE = range(SIZES)


@inlined
def offer(signal: Any, kind: int, size: float, age: float, origin: int) -> bool:
    """Make this the row's signal, unless it has a better one."""
    is_better = age < signal.age if kind == LEVEL else size > signal.size
    if is_taken := kind > signal.kind or (kind == signal.kind and is_better):
        signal.kind, signal.size, signal.age, signal.origin = kind, size, max(int(age), 0), origin
    return bool(is_taken)


@inlined
def furthest(sizes: Singles) -> int:
    found = 0
    for column in range(len(sizes)):
        if abs(sizes[column]) > abs(sizes[found]):
            found = column
    return found
