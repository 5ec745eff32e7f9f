"""Durations as people type them."""

import re
from datetime import timedelta

from tocsin.errors import TocsinError

SECONDS = {
    spelling: seconds
    for spellings, seconds in {
        "us µs microsecond microseconds": 1e-6,
        "ms millisecond milliseconds": 1e-3,
        "s sec secs second seconds": 1,
        "m min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
        "w week weeks": 7 * 86400,
        "y yr year years": 365 * 86400,
    }.items()
    for spelling in spellings.split()
}
_PART = re.compile(r"((?<!\d)\d+(?:\.\d*)?|\.\d+)\s*([^\W\d_]+)\s*")


def parse_duration(text: str) -> timedelta:
    """The length of time that `text` spells. A year is 365 days; there are no months.

    >>> str(parse_duration("1h30m")), str(parse_duration("2 weeks"))
    ('1:30:00', '14 days, 0:00:00')
    """
    text = str(text).strip()
    parts = _PART.findall(text)
    # A capital M is a month to some and a minute to others.
    known = all(unit.lower() in SECONDS and unit != "M" for _, unit in parts)
    if not parts or not known or _PART.sub("", text):
        raise TocsinError(
            f'"{text}" is not a duration. Write a number and a unit (ms, s, m, h, d, w or y), '
            'as in "90s", "1h30m" or "30d".'
        )
    seconds = sum(float(number) * SECONDS[unit.lower()] for number, unit in parts)
    if not 1e-6 <= seconds <= 100_000 * SECONDS["y"]:
        raise TocsinError(f'The duration "{text}" is not between 1us and 100,000 years.')
    return timedelta(seconds=seconds)
