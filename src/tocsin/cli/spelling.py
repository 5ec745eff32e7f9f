"""Numbers and times as a colleague would write them."""

import math
from datetime import date, datetime


def spell_pair(observed: float, expected: float, *others: float) -> tuple[str, ...]:
    """All with the same decimals: three digits of the pair's larger, and two of its difference.

    >>> spell_pair(29.03, 32.08), spell_pair(230.0412, 230.0187), spell_pair(2.5e17, 1e17)
    (('29.0', '32.1'), ('230.041', '230.019'), ('2.50e+17', '1.00e+17'))
    """
    size, gap = max(abs(observed), abs(expected)), abs(observed - expected)
    if not (math.isfinite(gap) and size):
        return tuple(map(number, (observed, expected, *others)))
    magnitude = math.floor(math.log10(size))
    digits = min(max(3, magnitude - math.floor(math.log10(gap or size)) + 2), 15)
    style = f",.{max(digits - 1 - magnitude, 0)}f" if -5 < magnitude < 12 else f".{digits - 1}e"
    return tuple(f"{value:z{style}}" for value in (observed, expected, *others))


def number(value: float | None) -> str:
    """Six digits at most, or a whole number.

    >>> number(1234567.8), number(0.5), number(math.nan)
    ('1,234,568', '0.5', '-')
    """
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:z,.6g}"


def percent(share: float) -> str:
    """Never rounded to all or nothing.

    >>> percent(0.61), percent(0.001), percent(0.999), percent(1)
    ('61%', '<1%', '>99%', '100%')
    """
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def moment(time: datetime, known_day: date | None = None) -> str:
    """The time of day, after its date unless that goes without saying.

    >>> moment(datetime(2024, 1, 31, 10, 5), known_day=date(2024, 1, 31))
    '10:05:00'
    """
    clock = time.time().isoformat("milliseconds" if time.microsecond else "seconds")
    return clock if time.date() == known_day else f"{time.date()} {clock}"


def span(start: datetime, end: datetime) -> str:
    """
    >>> span(datetime(2024, 1, 31, 10), datetime(2024, 1, 31, 12))
    'from 2024-01-31 10:00:00 to 12:00:00'
    """
    return f"from {moment(start)} to {moment(end, start.date())}{' UTC' if end.tzinfo else ''}"
