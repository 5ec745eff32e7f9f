"""Words as numbers, so that a column of states travels with the signals.

A word's code is a hash, and so every reader gives the same one without a vocabulary.
"""

import hashlib
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from tocsin.tables.names import named_by

_PAIRS = (
    "true/false on/off yes/no open/closed running/stopped run/stop active/inactive "
    "enabled/disabled wahr/falsch ein/aus ja/nein vrai/faux oui/non verdadero/falso vero/falso "
    "waar/onwaar"
)
SWITCHES = {word: 1.0 - n for pair in _PAIRS.split() for n, word in enumerate(pair.split("/"))}
_FIRST = -(2.0**47)  # codes lie below, where no reading or time does
BLANKS = {"", "null", "none", "nan", "na", "n/a", "<na>"}
_REMEMBERED, _LONGEST = 4096, 100  # words, and letters of each
_words: dict[float, str] = {}  # the latest that were read, for an incident to show


def code_of(cell: object) -> float:
    """A number stays as it is, and so does a switch. Case and outer spaces do not count.

    >>> code_of("3"), code_of("ON"), code_of("Auto") == code_of("auto "), word_of(code_of("Trip"))
    (3.0, 1.0, True, 'Trip')
    >>> word_of(code_of("NAT"))
    'NAT'
    """
    key = (word := str(cell).strip()).casefold()
    if key in BLANKS:
        return math.nan
    with suppress(ValueError):
        number = float(SWITCHES.get(key, key))
        return number if math.isfinite(number) else math.nan
    digest = hashlib.blake2b(key.encode(errors="replace"), digest_size=5).digest()
    if len(_words) >= _REMEMBERED:
        _words.clear()
    _words[code := _FIRST - 1 - int.from_bytes(digest)] = word[:_LONGEST]
    return code


def is_word(code: Any) -> Any:
    """For a number, or for each of an array."""
    return (code < _FIRST) & (code >= _FIRST - 2**40)


def word_of(code: float) -> str:
    return _words.get(code, "?") if is_word(code) else f"{code:.15g}"


def state_columns(names: Sequence[str], states: Sequence[str]) -> list[int]:
    """Those of the columns that the option `states` names."""
    return sorted({column for entry in states for column in named_by(names, entry)})
