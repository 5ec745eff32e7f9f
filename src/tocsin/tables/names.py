"""Column names: making them, and finding the ones that a model or the user asks for."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase
from itertools import chain

from tocsin.errors import AbsentColumns, TocsinError
from tocsin.support.wording import counted, listed, option, quoted
from tocsin.tables.table import Reading, pairs

_FITTED = ", which the model was fitted on"


def numbered(width: int) -> tuple[str, ...]:
    """The names of columns that have none."""
    return tuple(map(str, range(width)))


def tidy(name: str) -> str:
    """With single spaces, and accents in one form."""
    return unicodedata.normalize("NFC", " ".join(name.split()))


class Renamer:
    """Applies the option `rename` to a name."""

    def __init__(self, entries: Iterable[str]) -> None:
        self._new = {normalized(old): tidy(new) for old, new in pairs(entries)}

    def __call__(self, name: str) -> str:
        return self._new.get(normalized(name), name) if self._new else name


def distinct(names: Iterable[str]) -> tuple[str, ...]:
    """Trimmed names, with the blank and the repeated ones told apart.

    >>> distinct([" T", "T", ""])
    ('T', 'T (2)', 'unnamed 2')
    """
    taken: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for position, raw in enumerate(names):
        name = stem = tidy(raw) or f"unnamed {position}"
        while name in taken:
            repeats[stem] = repeats.get(stem, 1) + 1
            name = f"{stem} ({repeats[stem]})"
        taken[name] = None
    return tuple(taken)


def match_columns(names: Sequence[str], wanted: Sequence[str], source: str) -> list[int]:
    """Where each of a model's columns is among `names`: exactly, or but for case and spacing.

    >>> match_columns(["time", "Flow Rate", "p"], ["p", "flow_rate"], "pump.csv")
    [2, 1]
    """
    return _match(names, wanted, source, _FITTED)


def match_some(names: Sequence[str], wanted: Sequence[str]) -> list[int | None]:
    """The same where columns may be absent, with None for those."""
    exact, claimed = {name: place for place, name in enumerate(names)}, set(wanted)
    alike = {normalized(name): place for name, place in exact.items() if name not in claimed}
    return [exact[name] if name in exact else alike.pop(normalized(name), None) for name in wanted]


def without_known(asked: Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    """The entries of an option that are not columns, and so may be signals of a long table."""
    return tuple(entry for entry in asked if not has_columns(names, [entry]))


def find_columns(names: Sequence[str], asked: Sequence[str], source: str) -> list[int]:
    """Where the columns named in an option are. Commas part names, unless they belong to one."""
    if not asked:
        return []
    known = set(map(normalized, names))
    pieces = [piece for entry in asked for piece in entry.split(",")]
    found: list[str] = []
    while pieces:
        joined = (n for n in range(len(pieces), 0, -1) if normalized(",".join(pieces[:n])) in known)
        length = next(joined, 1)
        found.append(",".join(pieces[:length]).strip())
        del pieces[:length]
    return _match(names, list(dict.fromkeys(filter(None, found))), source, "")


def has_columns(names: Sequence[str], asked: Sequence[str]) -> bool:
    """Whether `find_columns` finds them all."""
    try:
        find_columns(names, asked, "")
    except TocsinError:
        return False
    return True


def choose_columns(names: Sequence[str], reading: Reading, source: str) -> list[int]:
    """The columns that the options `columns` and `ignore` leave."""
    ignored = set(find_columns(names, reading.ignore, source))
    chosen = find_columns(names, reading.columns, source) or range(len(names))
    return [column for column in chosen if column not in ignored]


def match_positions(
    names: Sequence[str], offered: Sequence[int], reading: Reading, width: int, source: str
) -> list[int]:
    """Which of the `offered` columns are the `width` columns of a model, going by position."""
    if len(offered) != width and has_columns(names, reading.columns + reading.ignore):
        allowed = set(offered)
        offered = [column for column in choose_columns(names, reading, source) if column in allowed]
    if len(offered) != width:
        raise TocsinError(
            f"{source} has {counted(len(offered), 'column')} of values, but the model was fitted "
            f"on {width:,}. Without names, they must be the same columns in the same order."
        )
    return list(offered)


def normalized(name: str) -> str:
    """A name without case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def _plain_letters(name: str) -> str:
    """What is left of a name in any code page."""
    return "".join(filter(str.isascii, name))


def _match(names: Sequence[str], wanted: Sequence[str], source: str, why: str) -> list[int]:
    places = {name: position for position, name in enumerate(names)}
    inexact = [name for name in wanted if name not in places]
    if inexact:
        claimed = set(wanted)
        spare = [name for name in names if name not in claimed]
        alike = defaultdict(list)
        for name in spare:
            alike[normalized(name)].append(name)
        for name in inexact:
            matches = alike.pop(normalized(name), [])
            if len(matches) > 1:
                raise TocsinError(
                    f"In {source}, {listed(matches)} could each be the column {quoted(name)}. "
                    "Rename one of them."
                )
            if matches:
                places[name] = places[matches[0]]
                spare.remove(matches[0])
        if absent := [name for name in inexact if name not in places]:
            raise AbsentColumns(_absence(absent, spare, names, source, why), absent)
    return [places[name] for name in wanted]


def _absence(
    absent: list[str], spare: list[str], names: Sequence[str], source: str, why: str
) -> str:
    message = f"{source} has no column {quoted(absent[0])}{why}."
    spelled = {normalized(name): str(name) for name in spare}
    sought = normalized(absent[0])
    close = difflib.get_close_matches(sought, spelled, n=1) or [
        name for name in spelled if len(sought) > 2 and sought in name
    ]
    if close:
        message += f" Did you mean {quoted(spelled[close[0]])}?"
        if not sought.isascii() and _plain_letters(close[0]) == _plain_letters(sought):
            message += f" If the file's letters were misread, give {option('encoding')}."
    elif names:
        message += f" It has {listed([str(name) for name in names])}."
    return message + (f" It also lacks {listed(absent[1:])}." if absent[1:] else "")


def named_by(names: Sequence[str], entry: str) -> list[int]:
    """The columns that an option names, if any: by name or by a pattern with * and ?.

    >>> named_by(["latency_a", "Latency B", "cpu [%]"], "latency*,cpu [%]")
    [0, 1, 2]
    """
    plain = [*map(normalized, names)]
    for pieces in ([entry], entry.split(",")):
        patterns = [normalized(piece).replace("[", "[[]") for piece in pieces]
        found = [[n for n, name in enumerate(plain) if fnmatchcase(name, own)] for own in patterns]
        if all(found):
            return [names.index(entry)] if entry in names else sorted({*chain(*found)})
    return []
