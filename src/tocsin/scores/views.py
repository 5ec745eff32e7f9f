"""The views of `auto`. Each sums up one kind of whitened residual in one number a row."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from tocsin.kernels.scoring.summaries import LARGEST_SURPRISE, LENGTH, SUSPECT_SURPRISE, Plan

Residual = Literal["error", "departure"]  # from the forecast; from the nearest normal rows


class View(NamedTuple):
    residual: Residual
    summary: int  # one of those in kernels/scoring/summaries.py
    lines: int = 0  # of memory, each with a value for each column


# A model stores its views by name, so an older one keeps its own when one is added here.
VIEWS = {
    "error length": View("error", LENGTH),
    "largest error": View("error", LARGEST_SURPRISE),
    "departure length": View("departure", LENGTH),
    "suspect departure": View("departure", SUSPECT_SURPRISE, lines=1),
}


def memory_lines(names: Sequence[str]) -> int:
    return sum(VIEWS[name].lines for name in names)


def plan(names: Sequence[str], residual: Residual, first_line: int, floor: float) -> Plan:
    """The views of one residual, where the memory of all views begins at `first_line`."""
    steps = [
        (place, VIEWS[name].summary, first_line + memory_lines(names[:place]))
        for place, name in enumerate(names)
        if VIEWS[name].residual == residual
    ]
    return np.array(steps, np.int64).reshape(-1, 3), floor
