"""Numeric columns that are not measurements. Each rule needs both the name and the values."""

import re
from functools import lru_cache

import numpy as np

from tocsin.arrays import Floats
from tocsin.tables.clock import epoch_unit, has_time_name, is_steady
from tocsin.tables.grid import Block

_NAMES = {
    "counter": (
        r"#|n|i|no|nr|num|id|idx|index|level 0|index level \d|unnamed \d+|seq(?:uence)?"
        r"|(?:row|record|rec|line|sample|scan|frame|step|entry|seq|obs|observation)"
        r"(?: ?(?:no|nr|num|number|id|idx|index|#))?"
    ),
    "id": r"(?:.* )?(?:id|uuid|serial|serial (?:no|number))",
    "elapsed": (
        r"(?:(?:elapsed|relative|rel|sim) ?)?(?:t|time|timestamp|elapsed|seconds|millis|zeit|temps"
        r"|tiempo|tijd)(?: (?:s|sec|secs|seconds|ms|us|µs|ns|min|minutes|h|hours|d|days))?"
    ),
    "label": (
        r"(?:.* )?(?:labels?|anomal(?:y|ies|ous)|attack|outlier|change ?point|ground ?truth)(?: .*)?"
        r"|(?:is )?(?:y|class|target|fault|faulty|failure|normal)(?: ?(?:number|type|flag|code))?"
    ),
}


@lru_cache(maxsize=4096)
def _suggested(name: str) -> frozenset[str]:
    words = " ".join(re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    roles = {role for role, pattern in _NAMES.items() if re.fullmatch(pattern, words)}
    return frozenset(roles | {"time"} if has_time_name(name) else roles)


def bookkeeping(name: str, first: Block, column: int) -> str | None:
    """What a numeric column is, if it only keeps track of the rows."""
    if not (roles := _suggested(name) - {"label"}):
        return None
    values = first.floats(column)
    values = values[np.isfinite(values)]
    if len(values) < 3:
        return None
    steps = np.diff(values)
    whole = not (values % 1).any()
    # An index keeps rising when rows were filtered out, and a logger's counter may start again.
    rising = (steps > 0).all() and name.lower() not in ("n", "i", "no")
    if "counter" in roles and whole and (rising or max(np.mean(steps == s) for s in (1, -1)) > 0.9):
        return "a row counter"
    if "id" in roles and whole and name != "Id":  # Id is also a motor's direct-axis current
        return "an id"
    # "T" is more often a temperature, and one that rises all the time does not do so evenly.
    even = len(name) > 1 or (name == "t" and np.ptp(steps) <= 0.1 * np.abs(steps).max())
    if "elapsed" in roles and even and is_steady(values):
        return "elapsed time"
    if "time" in roles and epoch_unit(values):
        return "another time"
    return None


def looks_like_label(name: str, values: Floats) -> bool:
    """Whether a signal seems to be the answer (normal or faulty) and not a measurement."""
    if "label" not in _suggested(name):
        return False
    levels = np.unique(values[np.isfinite(values)])
    return len(levels) <= 30 and not (levels % 1).any()
