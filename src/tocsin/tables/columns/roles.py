"""Which columns are signals, and what the others are."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.arrays import Floats
from tocsin.support.wording import listed, option, quoted
from tocsin.tables.cells.kinds import Kind, kind_of
from tocsin.tables.columns.column_types import ColumnTypes
from tocsin.tables.columns.time_columns import epoch_unit, has_time_name, is_monotonic
from tocsin.tables.grid import Block, Grid

_PLACE = r"site|station|plant|location|logger|wmo|wban"
_NAMES = {
    "counter": (
        r"#|n|i|no|nr|num|number|id|idx|index|level 0|index level \d|unnamed \d+|seq(?:uence)?"
        r"|(?:row|record|rec|line|sample|scan|frame|step|entry|seq|obs|observation)"
        r"(?: ?(?:no|nr|num|number|id|idx|index|#))?"
    ),
    "id": rf"(?:.* )?(?:id|uuid|serial|serial (?:no|number))"
    rf"|(?:{_PLACE}) (?:no|nr|num|number|code|#)",
    "place": _PLACE,
    "elapsed": (
        r"(?:(?:elapsed|relative|rel|sim|test) ?)?(?:t|time|timestamp|elapsed|secs?|seconds|millis"
        r"|zeit|temps|tiempo|tijd)(?: (?:time|elapsed|offset|(?:since|from) \w+))?"
        r"(?: (?:in )?(?:s|sec|secs|seconds|ms|us|µs|ns|min|minutes|h|hours|d|days))?"
        r"|x value(?: \d+)?"
    ),
    "label": (
        r"(?:.* )?(?:labels?|anomal(?:y|ous)|attack|outlier|change ?point|ground ?truth)(?: .*)?"
        r"|(?:is )?(?:y|class|target|faulty?|failure|normal)(?: ?(?:number|type|flag|code))?"
    ),
}


def sort_columns(
    grid: Grid, first: Block, types: ColumnTypes, columns: list[int], least: int
) -> tuple[list[int], dict[str, list[int]]]:
    """The signals among `columns`, and the rest by what they are."""
    is_signal = types.signals()
    # Without names, an empty column holds its place, unless a trailing separator made it.
    end = max((c for c in columns if is_signal[c] or not grid.printed), default=-1)
    signals: list[int] = []
    left_out: dict[str, list[int]] = defaultdict(list)
    for column in columns:
        if is_signal[column]:
            role = _index_role(grid.names[column], first, column)
        elif not types.is_empty(column):
            role = "text"
        elif not grid.named and (column <= end or len(signals) < least):
            role = None
        else:
            role = "empty" if len(first) or column in first.others else None
        (left_out[role] if role else signals).append(column)
    return signals, left_out


def left_out_notes(grid: Grid, first: Block, left_out: dict[str, list[int]]) -> Iterator[str]:
    """A sentence for each reason to leave columns out."""
    for role, columns in left_out.items():
        names = [grid.names[column] for column in columns]
        if role == "empty":  # no need to mention what a trailing separator made
            names = [name for name in names if grid.named and not name.startswith("unnamed ")]
        keep = "" if role in ("text", "empty") else f" To keep it, give {option('columns')}."
        if role == "text" and (modes := [grid.names[c] for c in columns if _has_states(first, c)]):
            keep = (
                f" If {quoted(modes[0])} is an operating mode, give {option('states', modes[0])}."
            )
        if names:
            yield f"Left out as {role}: {listed(names, most=50)}.{keep}"


def _has_states(first: Block, column: int) -> bool:
    """A few words, each of which lasts for a while."""
    cells = first.text(column).drop_nulls()
    return 1 < cells.n_unique() <= 20 and len(cells.rle()) < len(cells) / 5


def text_warnings(
    grid: Grid, first: Block, types: ColumnTypes, columns: list[int], has_time: bool
) -> Iterator[str]:
    """Warnings of columns left out as text that may have been meant as times or numbers."""
    for column in columns:
        name, cells = quoted(grid.names[column]), first.text(column)
        row = int(cells.is_not_null().to_numpy().argmax())
        cell = cells[row] or ""
        example = f"{quoted(cell)} ({grid.at(first.places[row])})"
        if has_time_name(grid.names[column]) and not has_time:
            mend = f" Say how it is written with {option('time_format')}."
            yield (
                f"{name} has {example}, in which no date was found, so rows go by number."
                + ("" if kind_of(cell) == Kind.TIME_OF_DAY else mend)
            )
        elif types.has_numbers(column) or re.fullmatch(r"\D{1,12}\d+[.,]\d+\D{0,12}", cell):
            yield (
                f"{name} was left out as text, with cells such as {example}, though it has "
                f"numbers in it. If it is a signal, name it in {option('columns')}."
            )


def refuse_text(grid: Grid, types: ColumnTypes, columns: list[int]) -> None:
    """Stop if a column that was asked for by name has no reading in it."""
    is_signal = types.signals()
    for column in columns:
        if not (is_signal[column] or types.is_empty(column) or types.has_numbers(column)):
            raise TocsinError(
                f"The column {quoted(grid.names[column])} of {grid.source} holds text, not "
                "plain numbers, so it cannot be a signal."
            )


@lru_cache(maxsize=4096)
def words_of(name: str) -> str:
    """The words in a column's name, in lower case: "VarName" and "var_name" are "var name"."""
    return " ".join(re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


@lru_cache(maxsize=4096)
def _suggested(name: str) -> frozenset[str]:
    words = words_of(name)
    roles = {role for role, pattern in _NAMES.items() if re.fullmatch(pattern, words)}
    return frozenset(roles | {"time"} if has_time_name(name) else roles)


def _index_role(name: str, first: Block, column: int) -> str | None:
    """What a numeric column is, if both its name and its values say that it only tracks rows."""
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
    if "place" in roles and whole and not steps.any():
        return "an id"
    # "T" is more often a temperature, and one that rises all the time does not do so evenly.
    even = len(name) > 1 or (name == "t" and np.ptp(steps) <= 0.1 * np.abs(steps).max())
    if "elapsed" in roles and even and is_monotonic(values):
        return "elapsed time"
    dated = kind_of(f"{values[0]:.0f}"[:8] + "T00") == Kind.STAMP  # as in 202401311200
    if "time" in roles and is_monotonic(values) and (dated or epoch_unit(values)):
        return "another time"
    return None


def looks_like_label(name: str, values: Floats) -> bool:
    """Whether a signal seems to be the answer (normal or faulty) and not a measurement."""
    if "label" not in _suggested(name):
        return False
    levels = np.unique(values[np.isfinite(values)])
    return len(levels) <= 30 and not (levels % 1).any()
