"""Pieces of the sentences that this layer says to the user."""

import re
from collections.abc import Sequence

from tocsin.errors import without_secrets

_FEW = 5  # columns
_MINOR_SHARE, _MINOR_SEVERITY = 0.05, 1 / 3  # the latter of the worst column's
SEVERITY = (
    "Severity is how far a signal has gone from its expected value: 1 is the edge of its band, and "
    "2 is twice as far."
)


def option(field: str, value: str | None = None) -> str:
    """An option, spelled for the command line and for Python.

    >>> option("time_format"), option("missing", "-200")
    ('--time-format (time_format= in Python)', '--missing "-200" (missing= in Python)')
    """
    flag = "--" + field.replace("_", "-") + ("" if value is None else f' "{value}"')
    return f"{flag} ({field}= in Python)"


def quoted(text: str) -> str:
    """A name or a cell in quotes, short and safe to print."""
    text = without_secrets(text[:600]) if text[80:] else text  # while their ends can be seen
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:80])
    return f'"{shown}..."' if len(text) > 80 else f'"{shown}"'


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names as a phrase.

    >>> listed(["a", "b", "c"]), listed(["a", "b", "c"], most=1)
    ('"a", "b" and "c"', '"a" and 2 more')
    """
    parts = [quoted(name) for name in names[:most]]
    if len(names) > most:
        parts.append(f"{len(names) - most:,} more")
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def is_broad(shares: Sequence[float]) -> bool:
    """Whether blame, largest share first, is spread so thinly that no column is worth naming."""
    return len(shares) >= _FEW and sum(shares[:_FEW]) < 0.5 and shares[0] < 0.15


def chief(
    shares: Sequence[float], severities: Sequence[float | None], most: int = _FEW
) -> list[int]:
    """The places of the columns worth showing: the most blamed, and any that went far later on.

    >>> chief([0.7, 0.27, 0.02, 0.01], [2.0, 1.5, 0.4, 9.0]), chief([0.7, 0.3], [2.0, 9.0], most=1)
    ([0, 1, 3], [1])
    """
    sizes = [own or 0.0 for own in severities]
    worst, least = max(sizes, default=0.0), min(_MINOR_SHARE, max(shares, default=0.0) / 2)
    far = [n for n, size in enumerate(sizes) if size > max(1, _MINOR_SEVERITY * worst)]
    far.sort(key=lambda n: -sizes[n])
    # The first blame for a slow fault is partly noise, as those columns later show.
    moved = [n for n, size in enumerate(sizes) if not n or size >= min(1, _MINOR_SEVERITY * worst)]
    blamed = [n for n in moved[:most] if shares[n] >= least]
    return sorted([*dict.fromkeys([*far[:1], *blamed, *far])][:most])


def severity(size: float | None) -> str:
    """
    >>> severity(0.42), severity(12.6), severity(3e9), severity(None)
    ('0.4', '13', '3e+09', '?')
    """
    if size is None:
        return "?"
    return f"{size:.1f}" if size < 9.95 else f"{size:,.0f}" if size < 1e6 else f"{size:.0e}"


def other_change(change: str, word: str | None) -> str:
    """What to say of a blamed column in place of its two values, if anything.

    >>> other_change("level", None), other_change("quieter", None), other_change("level", "trip")
    ('', 'quieter than usual', '"trip", a state never seen')
    """
    if word is not None:
        return f"{quoted(word)}, a state never seen"
    return "" if change == "level" else f"{change} than usual"


def in_natural_order(name: str) -> tuple[list[str], str]:
    """A key to sort by.

    >>> sorted(["pump10", "pump3", "pump2"], key=in_natural_order)
    ['pump2', 'pump3', 'pump10']
    """
    parts = re.split(r"([0-9]+)", name)
    return [part.zfill(40) if place % 2 else part for place, part in enumerate(parts)], name


def ordinal(number: int) -> str:
    """
    >>> [ordinal(number) for number in (2, 7, 12, 21)]
    ['2nd', '7th', '12th', '21st']
    """
    ending = {1: "st", 2: "nd", 3: "rd"}.get(number % 10, "th") if number // 10 % 10 != 1 else "th"
    return f"{number:,}{ending}"


def counted(count: int, noun: str) -> str:
    """A number with its noun: "1 row", "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
