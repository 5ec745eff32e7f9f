"""UTC -> the time on the wall, which is what a schedule goes by."""

import difflib
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.arrays import Integers
from tocsin.support.wording import option, quoted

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
