"""What a cell of text holds, and the number in it."""

import math
import re
import unicodedata
from enum import IntEnum
from functools import lru_cache

import numpy as np
import polars as pl

from tocsin.support.arrays import Floats, Integers
from tocsin.tables.cells.dates import STAMP, TIME_OF_DAY
from tocsin.tables.cells.states import SWITCHES
from tocsin.tables.cells.units import CURRENCY, QUANTITY


class Kind(IntEnum):
    """The kinds of cell. A cell is of the first kind that it fits."""

    WHOLE = 0  # 1234
    POINT_UNSURE = 1  # 1.234, where the point may mark thousands
    COMMA_UNSURE = 2  # 1,234
    POINT = 3  # 1,234.5
    COMMA = 4  # 1.234,5
    FLAG = 5  # true, off
    BLANK = 6  # nothing, or a dash
    ABSENT = 7  # NaN, n/a
    STAMP = 8  # 31/01/2024 10:00
    TIME_OF_DAY = 9  # 10:00:00
    STATUS = 10  # Bad Data, #DIV/0!
    QUANTITY = 11  # 12.5 bar, <0.1
    CODE = 12  # other text with a digit in it
    WORD = 13  # text with none


NUMBERS = [Kind.WHOLE, Kind.POINT_UNSURE, Kind.COMMA_UNSURE, Kind.POINT, Kind.COMMA]
READINGS = [*NUMBERS, Kind.FLAG]
GAPS = [Kind.BLANK, Kind.ABSENT, Kind.STATUS]
_OF_OTHER_MARK = {".": Kind.COMMA, ",": Kind.POINT}
_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")

_SPACING = r"[ '’\u00a0\u202f\u2009]"  # noqa: RUF001


def _number(digits: str) -> str:
    body = rf"(?:{digits})(?:e[-+\u2212]?\d+|d[-+]\d+)?"
    return rf"^(?:[-+\u2212]?{body}(?: ?%)?|{body}-|\({body}\))$"


def _decimal(mark: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{group}|{_SPACING})\d{{3}})+"
    return _number(rf"(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+")


# For trimmed lower-case text. The same patterns serve Python's re and polars.
_PATTERNS = {
    Kind.WHOLE: _number(rf"\d+|[1-9]\d{{0,2}}(?:{_SPACING}\d{{3}})+"),
    Kind.POINT_UNSURE: r"^[-+\u2212(]?[1-9]\d{0,2}\.\d{3}[-)]?$",
    Kind.COMMA_UNSURE: r"^[-+\u2212(]?[1-9]\d{0,2},\d{3}[-)]?$",
    Kind.POINT: _decimal(r"\.", ","),
    Kind.COMMA: _decimal(",", r"\."),
    Kind.FLAG: rf"^(?:{'|'.join(SWITCHES)})$",
    Kind.BLANK: r"^[-\s_.,;?*=\u2013\u2014]*$",
    Kind.ABSENT: r"^(?:[-+]?(?:nan|inf|infinity|∞)|n/?a|<na>|nat|null|none|nil|\\n)$",
    Kind.STAMP: STAMP,
    Kind.TIME_OF_DAY: TIME_OF_DAY,
    Kind.STATUS: (
        r"^#(?:[a-z/0]+[!?]|n/a|nv|#+)$|1\.#|^(?:bad|err|fail|fault|invalid|missing|offline)"
        r"|(?:no|no good) (?:data|value|result|sample)|data loss|time ?out|(?:over|under) ?range"
        r"|(?:comm|calc) fail|not connect|out of serv|scan off|shutdown|pt created"
    ),
    Kind.QUANTITY: r"^[<>=~≈≤≥$€£' ]*[-+\u2212]?[.,]?\d[\d.,' ]*(?:e[-+]\d+)?"
    r"(?:\D{1,9}[23]?\D{0,3})?$",
    Kind.CODE: r"\d",
}


def kind_of(cell: str) -> Kind:
    """The kind of one cell.

    >>> [kind_of(cell).name for cell in ("1.234,5", "12.5 bar", "I/O Timeout", "3 März 2024")]
    ['COMMA', 'QUANTITY', 'STATUS', 'STAMP']
    """
    return _kind_of(cell.strip()[:100].lower())  # cut first, or the cache would keep all of it


@lru_cache(maxsize=4096)
def _kind_of(text: str) -> Kind:
    return next((kind for kind, form in _PATTERNS.items() if re.search(form, text)), Kind.WORD)


def kinds_of(cells: pl.Series) -> Integers:
    """The kind of each cell."""
    kinds = np.where(cells.is_null().to_numpy(), Kind.BLANK, Kind.WORD)
    places = np.flatnonzero(kinds == Kind.WORD)
    rest = cells.drop_nulls().str.strip_chars().str.to_lowercase()
    for kind, pattern in _PATTERNS.items():
        if not len(rest):
            break
        fits = rest.str.contains(pattern)
        kinds[places[fits.to_numpy()]] = kind
        places, rest = places[~fits.to_numpy()], rest.filter(~fits)
    return kinds


def parse_numbers(cells: pl.Series, decimal: str) -> tuple[Floats, Integers]:
    """The number in each cell or NaN, and the places of the cells that hold something else."""
    # With a decimal comma, a cell with a point must fail here and get the careful treatment.
    plain = cells if decimal == "." else cells.str.replace_many([",", "."], [".", "_"])
    numbers = plain.cast(pl.Float64, strict=False)
    values = numbers.to_numpy(writable=True)
    if numbers.null_count() == cells.null_count():
        return values, np.empty(0, np.int64)
    places = np.flatnonzero((numbers.is_null() & cells.is_not_null()).to_numpy())
    rest = cells.gather(places).str.normalize("NFKC").str.strip_chars().str.to_lowercase()
    kinds = kinds_of(rest)
    fit = np.isin(kinds, NUMBERS) & (kinds != _OF_OTHER_MARK[decimal])
    values[places[fit]] = _parse_formatted(rest.filter(fit), decimal)
    flags = kinds == Kind.FLAG
    values[places[flags]] = rest.filter(flags).replace_strict(SWITCHES).to_numpy()
    return values, places[np.isnan(values[places]) & ~np.isin(kinds, [Kind.BLANK, Kind.ABSENT])]


def split_units(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The number and the unit of cells such as "5026 MiB", as text, and null for other cells."""
    plain = cells.str.normalize("NFKC").str.strip_chars().str.replace(CURRENCY, "${2}${1}")
    number, unit = plain.str.extract_groups(QUANTITY).struct.unnest().get_columns()
    return number, unit


def number_of(cell: str, decimal: str | None = None) -> float | None:
    """`parse_numbers` for a lone cell. None if it holds something else than a number or a gap.

    Without a `decimal` mark it is the one that the cell shows, and "1,234" shows none.

    >>> [number_of(cell) for cell in ("50.98%", "(1.234,5)", "On", "n/a", "1,234", "high")]
    [50.98, -1234.5, 1.0, nan, None, None]
    """
    if decimal != "," and _PLAIN.fullmatch(cell):
        return float(cell)
    kind = kind_of(text := unicodedata.normalize("NFKC", cell).strip().lower())
    if kind in (Kind.BLANK, Kind.ABSENT, Kind.FLAG):
        return SWITCHES.get(text, math.nan)
    mark = decimal or ("," if kind == Kind.COMMA else ".")
    if kind not in NUMBERS or kind == _OF_OTHER_MARK[mark]:
        return None
    for pattern, replacement in _to_plain(mark):
        text = re.sub(pattern, replacement.replace("${1}", r"\1"), text)
    is_sure = decimal or kind != Kind.COMMA_UNSURE
    return float(text) if is_sure and _PLAIN.fullmatch(text) else None


def _parse_formatted(cells: pl.Series, decimal: str) -> Floats:
    for pattern, replacement in _to_plain(decimal):
        cells = cells.str.replace_all(pattern, replacement)
    return cells.cast(pl.Float64, strict=False).to_numpy()


def _to_plain(decimal: str) -> list[tuple[str, str]]:
    """For numbers with thousands marks, a percent sign, or a minus in an odd shape or place."""
    return [
        (r"[\u2212(]", "-"),
        ("d", "e"),
        (rf"[^-+0-9e{decimal}]", ""),
        (",", "."),
        (r"^(.+)-$", "-${1}"),
    ]
