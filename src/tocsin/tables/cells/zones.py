"""Which time zone a source keeps, where it tells that by a name or by offsets from UTC."""

from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

_HOUR = timedelta(hours=1)


@cache
def _names() -> frozenset[str]:
    return frozenset(available_timezones())


def zone_named(zone: tzinfo | str | None) -> str | None:
    """The IANA name of a zone of zoneinfo, pytz, dateutil or polars. None for UTC, or for none."""
    if isinstance(zone, tzinfo):
        if (fixed := zone.utcoffset(None)) is not None and not hasattr(zone, "key"):
            return zone_with({datetime(2000, 1, 1): fixed}) if not fixed % _HOUR else None
        names = (getattr(zone, own, None) for own in ("key", "zone", "_filename"))
        zone = next(filter(None, names), "").rpartition("zoneinfo/")[2]
    return zone if zone not in (None, "UTC", "Etc/UTC") and zone in _names() else None


def zone_with(offsets: Mapping[datetime, timedelta]) -> str | None:
    """A zone that had these offsets at these times in UTC. A lone one is taken to be for good.

    >>> zone_with({datetime(2025, 3, 29): _HOUR, datetime(2025, 3, 31): 2 * _HOUR})
    'Europe/Amsterdam'
    >>> zone_with({datetime(2025, 3, 29): _HOUR})
    'Etc/GMT-1'
    """
    if not any(seen := set(offsets.values())):
        return None
    if len(seen) == 1 and not (offset := seen.pop()) % _HOUR:
        return zone_named(f"Etc/GMT{-offset // _HOUR:+d}")
    shown = {time.replace(tzinfo=UTC): own for time, own in offsets.items()}
    alike = [
        name
        for name in sorted(_names())
        if "/" in name
        if all(time.astimezone(ZoneInfo(name)).utcoffset() == own for time, own in shown.items())
    ]
    regions = Counter(name.partition("/")[0] for name in alike)
    return max(alike, key=lambda name: regions[name.partition("/")[0]], default=None)
