"""The arguments of `fit`, read and checked."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from datetime import timedelta
from typing import Any, Self

import numpy as np

from tocsin.errors import TocsinError
from tocsin.learning.pace import Pace
from tocsin.learning.recordings import pace_of, read_recordings
from tocsin.learning.selection import spans_of
from tocsin.learning.settings import FEWEST_ROWS, Settings
from tocsin.scores.own import Own, check_scorer
from tocsin.support.wording import counted, option, quoted
from tocsin.tables import Reading, Table, parse_duration

# The options that are rows or a duration, and the fewest rows of each.
LENGTHS = {
    "false_alarm_period": FEWEST_ROWS,
    "adapt": FEWEST_ROWS,
    "settle": 0,
    "least_duration": 0,
}
SETTINGS = tuple(field.name for field in fields(Settings))


@dataclass(frozen=True)
class Inputs:
    tables: list[Table]
    pace: Pace | None
    reading: Reading
    settings: Settings
    own_scorer: Any

    @classmethod
    def read(cls, data: Any, options: Mapping[str, Any], every_column: bool = False) -> Self:
        """`options` are all of the `SETTINGS`, and any for reading.

        Unless `every_column` is wanted, the first recording decides the columns.
        """
        given, own_scorer = {name: options[name] for name in SETTINGS}, None
        if not isinstance(given["method"], str) or given["method"] == Own.kind:
            check_scorer(own_scorer := given["method"])
            given["method"] = Own.kind
        others = {name: value for name, value in options.items() if name not in given}
        reading = Reading().but(others, others=SETTINGS)
        tables = read_recordings(data, reading, every_column)
        pace = pace_of(tables)
        for name, fewest in LENGTHS.items():
            given[name] = in_rows(name, given[name], pace, fewest)
        given["exclude"] = spans_of(given["exclude"], tables, given["timezone"])
        reading = replace(reading, **tables[0].inferred)
        return cls(tables, pace, reading, Settings(**given), own_scorer)

    def but(self, **settings: Any) -> Self:
        return replace(self, settings=replace(self.settings, **settings))


def in_rows(name: str, length: Any, pace: Pace | None, fewest: int = FEWEST_ROWS) -> Any:
    """A duration as a number of rows. Anything else is left for `Settings` to judge."""
    if isinstance(length, str):
        try:
            return float(length)
        except ValueError:
            given, length = quoted(length), duration_of(name, length)
    elif isinstance(length, timedelta | np.timedelta64):
        given = str(length)
        if isinstance(length, np.timedelta64):
            _check_unit(name, length)
    else:
        return length
    if pace is None:
        raise TocsinError(
            f"{name} is the duration {given}, but the rows have no times that advance. "
            f"Give a number of rows, or name the time column with {option('time')}."
        )
    rows = round(np.timedelta64(length, "us") / np.timedelta64(1, "s") / pace.step)
    if rows < fewest:
        raise TocsinError(
            f"{name} is {given}, which is only {counted(max(rows, 0), 'row')} of this data. "
            f"Ask for at least {pace.spell(fewest)}."
        )
    return rows


def duration_of(name: str, text: str) -> timedelta:
    try:
        return parse_duration(text)
    except TocsinError as error:
        raise TocsinError(f"For {option(name)}: {error}") from None


def _check_unit(name: str, length: np.timedelta64) -> None:
    if np.isnat(length) or np.datetime_data(length.dtype)[0] in ("Y", "M", "generic"):
        raise TocsinError(
            f"{name} is {length!r}, which has no fixed length. "
            'Give a number of rows, or a duration such as "30d".'
        )
