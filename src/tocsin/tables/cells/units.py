"""Numbers with a unit in the cell, as in "5026 MiB". Nothing here imports polars."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

from tocsin.tables.durations import SECONDS

# These two patterns suit both Python's re and polars, for text in the normal form NFKC.
CURRENCY = r"^([$€£¥]) ?(.*)$"
QUANTITY = (
    r"^([-+\u2212]?[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?) *"
    r"((?:[^\W\d_]|[°%‰$€£¥/])(?:[^\s\d.,;|]|[23]){0,11}(?: [^\W\d_]{1,3})?)$"
)
_PREFIXES = {"n": 1e-9, "u": 1e-6, "\u03bc": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3}
_PREFIXES |= {letter: 1000.0**power for power, letter in enumerate("KMGTP", 1)}
_PREFIXES |= {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", 1)}
_PREFIXES |= {"": 1.0, "ki": 1024.0}
_MULTIPLES = {"m": 1e-3, "Mil": 1e6, "Bil": 1e9, "Tri": 1e12}  # that stand without a unit
_MULTIPLES |= {prefix: size for prefix, size in _PREFIXES.items() if size >= 1000}
_TIMES = SECONDS | {"ns": 1e-9, "\u03bcs": 1e-6}


@lru_cache(maxsize=1024)
def factor(unit: str, target: str) -> float | None:
    """How many of `target` make one `unit`, if the two differ only in scale. "" is no unit.

    >>> factor("GiB", "MiB"), factor("min", "s"), factor("K", ""), factor("°F", "°C")
    (1024.0, 60.0, 1000.0, None)
    """
    unit, target = (_plain(name) for name in (unit, target))
    for sizes in (_TIMES, _MULTIPLES | {"": 1.0}):
        if unit in sizes and target in sizes:
            return sizes[unit] / sizes[target]
    for prefix, size in sorted(_PREFIXES.items(), key=lambda item: -len(item[0])):  # Gi, then G
        stem = unit.removeprefix(prefix)
        other = target.removesuffix(stem)
        if stem and prefix + stem == unit and other + stem == target and other in _PREFIXES:
            return size / _PREFIXES[other]
    return None


def bare_factor(unit: str) -> float:
    """The same for a plain number in a column of that unit. "K" and "m" may be units themselves."""
    return 1.0 if unit in ("K", "m") else 1 / _MULTIPLES.get(unit, 1.0)


def choose_unit(name: str, counts: Mapping[str, int], plain: int, *, fitted: bool) -> str | None:
    """The unit for a column with so many cells in each unit, and `plain` without.

    None if units are the exception in it, and so more likely flags or slips.
    """
    in_name = re.search(r"[(\[]([^()\[\]]+)[)\]]$", name)
    usual = max(counts, key=lambda unit: (counts[unit], unit))
    if in_name and factor(usual, in_name[1]):
        return in_name[1]
    if (plain or fitted or len(counts) > 1) and set(counts) <= set(_MULTIPLES):
        return ""  # 987, 1.2 K, 3 Mil
    return usual if sum(counts.values()) > plain else None


def quantity(cell: str) -> tuple[str, str] | None:
    """The number and the unit in one cell, as text."""
    text = re.sub(CURRENCY, r"\2\1", unicodedata.normalize("NFKC", cell).strip())
    found = re.match(QUANTITY, text) if len(text) < 100 else None
    return found and (found[1], found[2])


def _plain(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).replace(" ", "")
    return re.sub(r"^(?:deg|o(?=[CF]$))", "°", re.sub(r"(?i)bytes?\b", "B", unit))
