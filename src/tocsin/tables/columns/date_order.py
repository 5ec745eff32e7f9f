"""Is 01/02/03 day first, month first or year first? It is inferred from the whole column."""

import calendar
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, timedelta

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.support.wording import option, quoted
from tocsin.tables.cells.dates import (
    LEAP_YEAR,
    ORDERS,
    assemble,
    parse_stamps,
    split_stamps,
    with_leap_year,
)
from tocsin.tables.grid import Block, Grid

_Text = Callable[[Block], pl.Series]
_Found = tuple[str, tuple[str, ...], tuple[str, ...]]


class _Candidate:
    """How well the dates read so far in one order."""

    def __init__(self, order: str) -> None:
        self.order = order
        self.read = 0
        self.shortest, self.longest = np.inf, 0.0
        self.last = np.empty(0, np.int64)

    def add(self, fields: pl.DataFrame) -> None:
        times = assemble(fields, self.order).times
        ticks = times[~np.isnat(times)].astype(np.int64)
        self.read += len(ticks)
        ticks = np.concatenate([self.last, ticks])
        self.last = ticks[-1:]
        steps = np.abs(np.diff(ticks)).astype(float)
        self.shortest = steps[steps > 0].min(initial=self.shortest)
        self.longest = steps.max(initial=self.longest)

    @property
    def step_ratio(self) -> float:
        """The longest step over the shortest. A wrong order jumps at every midnight."""
        return max(self.longest / self.shortest, 1.0)


def infer_order(grid: Grid, text: _Text, *, yearless: bool = False) -> _Found:
    """The order of the date fields in the `text` of each block, with notes and warnings."""
    candidates = [_Candidate(order) for order in ORDERS if not (yearless and order == "ymd")]
    example = ""
    for block in grid.blocks():
        cells = text(block)
        if not example and re.match(r"\s*\d{4}", cells.first() or ""):  # type: ignore[arg-type]
            return "ymd", (), ()
        fields = split_stamps(with_leap_year(cells) if yearless else cells)
        example = example or next(iter(cells.filter(fields["first"].is_not_null())), "").strip()
        for candidate in candidates:
            candidate.add(fields)
        most = max(candidate.read for candidate in candidates)
        candidates = [candidate for candidate in candidates if candidate.read == most]
        if len(candidates) == 1:
            return candidates[0].order, (), ()

    if re.match(r"\d+\. ?\d+\.", example):  # no country puts the month first and uses dots
        candidates = [candidate for candidate in candidates if candidate.order != "mdy"]
    best, *others = sorted(candidates, key=lambda candidate: candidate.step_ratio)
    if not others or all(t.longest == best.longest and t.last == best.last for t in others):
        return best.order, (), ()
    margin = others[0].step_ratio / best.step_ratio
    if margin >= 10:
        said = (
            f"Dates such as {quoted(example)} could also be {ORDERS[others[0].order]}, but then "
            f"the rows would leap in time. To overrule that, give {option('time_format')}."
        )
        return (best.order, (said,), ()) if margin >= 50 else (best.order, (), (said,))
    if re.match(r"\d+[-. ]*[^\W\d]{3}", example):  # 01-Feb-03
        return "dmy", (), ()
    for candidate in candidates if yearless and grid.written else ():
        if candidate.last.astype("datetime64[us]").item().date() == _in_leap_year(grid.written):
            return candidate.order, (), ()
    choices = " or ".join(
        f'"{_hint(example, c.order, yearless=yearless)}" ({ORDERS[c.order]})' for c in candidates
    )
    raise TocsinError(
        f"{grid.source} has dates such as {quoted(example)}, and no row settles which number is "
        f"the day. Give {option('time_format')}: {choices}."
    )


def infer_first_day(grid: Grid, text: _Text, order: str) -> date:
    """The day on which dates without a year begin: the latest that is not after their writing."""
    days: dict[date, None] = {}
    for block in grid.blocks():
        times = parse_stamps(with_leap_year(text(block)), order).times
        # Midnight is left out of the 29th of February, since it may be 24:00 of the 28th.
        times = times[~np.isnat(times) & (times != np.datetime64(f"{LEAP_YEAR}-02-29"))]
        days |= dict.fromkeys(pl.Series(times).dt.date().unique(maintain_order=True))
    written = grid.written or date.today()
    ordered = sorted(days) or [_in_leap_year(written)]
    # The recording starts after the longest stretch of the year without it, be that over New Year.
    gaps = {day: (day - ordered[n - 1]).days % 366 for n, day in enumerate(ordered)}
    first = max(days or ordered, key=lambda day: gaps[day] if gaps[day] > 2 else 0)
    year = written.year - (first > _in_leap_year(written) + timedelta(1))
    leap_day = date(LEAP_YEAR, 2, 29)
    while leap_day in days and not calendar.isleap(year + (first > leap_day)):
        year -= 1
    return first.replace(year=year)


def pattern_order(pattern: str) -> str:
    """The order of the fields in a strftime pattern of a date alone, or "" for any other.

    >>> pattern_order("%d/%m/%Y"), pattern_order("%b %d"), pattern_order("%d/%m %H")
    ('dmy', 'md', '')
    """
    order = "".join(re.findall("%(.)", pattern.replace("%M", "%H"))).lower().replace("b", "m")
    return order if order in (*ORDERS, "dm", "md") else ""


def _in_leap_year(day: date | None) -> date:
    return (day or date.today()).replace(year=LEAP_YEAR)


def _hint(example: str, order: str, *, yearless: bool) -> str:
    """A time format that reads `example` in that order: the whole, or else its date alone."""
    if yearless:
        return f"%{order[0]}-%{order[1]}"
    pattern, cells = _pattern(example, order), pl.Series([example])
    with suppress(TocsinError):
        if parse_stamps(cells, pattern).times == parse_stamps(cells, order).times:
            return pattern
    return "/".join(f"%{letter}" for letter in order)


def _pattern(example: str, order: str) -> str:
    """The strftime pattern of `example`, for the user to copy.

    >>> _pattern("1/2/2024 3:04:05 PM", "mdy")
    '%m/%d/%Y %I:%M:%S %p'
    """
    example, twelve_hours = re.subn(r"(?i)[ap]m\b", "%p", example)
    example = re.sub(r"(:\d\d(?:[.,]\d+)? ?)(?:Z|[-+]\d\d:?\d\d)$", r"\1%z", example)
    codes = iter([*order, "I" if twelve_hours else "H", "M", "S", "f"])

    def code(number: re.Match[str]) -> str:
        letter = next(codes, "f")
        return "%Y" if letter == "y" and len(number[0]) == 4 else f"%{letter}"

    return re.sub(r"\d+", code, example)
