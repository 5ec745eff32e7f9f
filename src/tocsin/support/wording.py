"""Pieces of the sentences that this layer says to the user."""

from collections.abc import Sequence

_FEW = 5  # columns


def option(field: str, value: str | None = None) -> str:
    """An option, spelled for the command line and for Python.

    >>> option("time_format"), option("missing", "-200")
    ('--time-format (time_format= in Python)', '--missing "-200" (missing= in Python)')
    """
    flag = "--" + field.replace("_", "-") + ("" if value is None else f' "{value}"')
    return f"{flag} ({field}= in Python)"


def quoted(text: str) -> str:
    """A name or a cell in quotes, short and safe to print."""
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


def other_change(change: str, word: str | None) -> str:
    """What to say of a blamed column in place of its two values, if anything.

    >>> other_change("level", None), other_change("quieter", None), other_change("level", "trip")
    ('', 'quieter than usual', '"trip", a state never seen')
    """
    if word is not None:
        return f"{quoted(word)}, a state never seen"
    return "" if change == "level" else f"{change} than usual"


def counted(count: int, noun: str) -> str:
    """A number with its noun: "1 row", "2,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
