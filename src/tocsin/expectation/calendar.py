"""What a schedule goes by: the time on the wall, and the holidays."""

import difflib
import warnings
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.arrays import Integers, Times
from tocsin.support.extras import import_extra
from tocsin.support.wording import listed, option, quoted

DAY = 86_400_000_000  # microseconds
WEEK, YEAR = 7 * DAY, 31_556_952_000_000  # the latter is the calendar's mean
_YEARS = 30  # before and after the normal data, for which a model keeps a region's holidays
_QUARTER = 900_000_000  # microseconds; clocks change at a quarter of an hour
_LAST_QUARTER = 200 * 366 * 96  # after 1970


def zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {own.lower(): own for own in available_timezones()}
        close = [own for own in known if own.endswith(f"/{name.lower()}")]
        close += difflib.get_close_matches(name.lower(), known, n=1)
        hint = (
            f"Did you mean {quoted(known[close[0]])}?" if close else "Give one like Europe/Berlin."
        )
        raise TocsinError(
            f"{option('timezone')} is {quoted(name)}, which is unknown. {hint}"
        ) from None


def local_ticks(ticks: Integers, timezone: str | None) -> Integers:
    """Microseconds since 1970, by the clocks of that zone."""
    if timezone is None:
        return ticks
    if len(ticks) == 1:  # the same, several times as fast
        return ticks + _offset(timezone, ticks.item() // _QUARTER)
    quarters, places = np.unique(ticks // _QUARTER, return_inverse=True)
    offsets = np.array([_offset(timezone, quarter) for quarter in quarters.tolist()], np.int64)
    local: Integers = ticks + offsets[places]
    return local


@lru_cache(maxsize=1024)
def _offset(timezone: str, quarter: int) -> int:
    since = timedelta(minutes=15 * min(max(quarter, -_LAST_QUARTER), _LAST_QUARTER))
    offset = (datetime(1970, 1, 1, tzinfo=UTC) + since).astimezone(zone(timezone)).utcoffset()
    return (offset or timedelta()) // timedelta(microseconds=1)


def holiday_numbers(entries: Sequence[str], times: Times | None = None) -> Integers:
    """The days since 1970, ascending, of these dates and regions. `times` are the normal data's."""
    years = range(2000, 2001)
    if entries and times is not None:
        first, last = (
            int(own.astype("M8[Y]").astype(int)) + 1970 for own in (times.min(), times.max())
        )
        years = range(max(first - _YEARS, 1), min(last + _YEARS, 9999))
    days = [day for entry in entries for day in _days(entry, years)]
    return np.unique(np.array(days, "M8[D]")).astype(np.int64)


def _days(entry: str, years: range) -> list[date]:
    if not entry[:1].isalpha():
        try:
            return [datetime.fromisoformat(entry).date()]
        except ValueError:
            raise TocsinError(
                f"{option('holidays')} has {quoted(entry)}, which is neither a date such as "
                '2025-12-24 nor a region such as "DE-BY".'
            ) from None
    holidays = import_extra("holidays", "holidays")
    country, _, part = entry.upper().partition("-")
    regions = holidays.list_supported_countries()
    parts = {str(own).upper(): own for own in regions.get(country, ())}
    if country not in regions or (part and part not in parts):
        hint = 'Give dates, or an ISO 3166 code such as "US" or "DE-BY".'
        if country in regions:
            hint = f"{country} has {listed([*parts], most=20) or 'no parts'}."
        raise TocsinError(
            f"{option('holidays')} has the region {quoted(entry)}, which is unknown. {hint}"
        )
    with warnings.catch_warnings(action="ignore"):  # of years that a lunar calendar lacks
        return [*holidays.country_holidays(country, parts.get(part), years)]
