"""A time whose year, month and so on each have a column of numbers."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from tocsin.support.arrays import Flags, Floats
from tocsin.support.times import NAT
from tocsin.tables.cells.dates import Stamps
from tocsin.tables.grid import Block, Grid

# By letter: a part's names, its lowest and highest value, and the seconds in one.
_PARTS = {
    "Y": (r"y|yy|yyyy|yr|year|jahr|ann[ée]e|a[ñn]o|anno|jaar", 0, 2200, 0),
    "m": (r"m|mm|mo|mon|month|monat|mois|mes|mese|maand", 1, 12, 0),
    "d": (r"d|dd|dy|da|day|tag|jour|d[ií]a|giorno|dag", 1, 31, 86400),
    "j": (r"doy|jday|jd|yday|julian(?: day)?|day(?: of year)?", 1, 366, 86400),
    "H": (r"h|hh|hr|hour|stunde|heure|hora|ora|uur", 0, 24, 3600),
    "M": (r"m|mm|mi|mn|min|minutes?|minuto", 0, 59, 60),
    "S": (r"s|ss|sec|seconds?|sekunde|seconde", 0, 60, 1),
    "X": (r"hh ?mm|hr ?mn|hour(?: minute)?|time|[a-z]{1,2}[sde]t|utc|gmt", 0, 2400, 0),  # as 1405
}
_DATES, _TIMES = ("Ymd", "Yj", "dmY", "mdY"), ("HMS", "HM", "X", "H", "")
FORM = re.compile(rf"parts ((?:{'|'.join(_DATES)})(?:{'|'.join(_TIMES)}))")


def find_parts(
    grid: Grid, first: Block, free: Sequence[int]
) -> Iterator[tuple[tuple[int, ...], str]]:
    """Neighbouring columns that make a time, with their form. The likeliest come first.

    Without names they must lead the table, begin with a whole year, and mostly differ in time.
    """
    has_maximum = any(name.lower() == "max" for name in grid.names)  # then "min" is no minute
    for start in free if grid.named else free[:2]:
        if grid.named and not any(_is_named(grid.names[start], letter) for letter in "Ydm"):
            continue
        is_plainly_named = grid.named and len(grid.names[start]) > 1
        for letters in (
            date + time for date in _DATES[: 4 if grid.named else 2] for time in _TIMES
        ):
            columns = tuple(range(start, start + len(letters)))
            if (
                {*columns} <= {*free}
                and not (has_maximum and grid.names[columns[-1]].lower() == "min")
                and all(
                    (not grid.named or _is_named(grid.names[column], letter))
                    and _has_values(first, column, letter, grid.named)
                    for column, letter in zip(columns, letters, strict=True)
                )
                and (is_plainly_named or _is_clock(first, columns, letters))
            ):
                yield columns, f"parts {letters}"


def stamps_of(block: Block, columns: Sequence[int], letters: str) -> Stamps:
    """NaT where a part is missing or out of range."""
    parts = {letter: block.floats(n) for letter, n in zip(letters, columns, strict=True)}
    is_valid = np.all([_in_range(values, letter) for letter, values in parts.items()], axis=0)
    parts = {letter: np.where(is_valid, values, 1) for letter, values in parts.items()}
    year = parts["Y"] + np.select([parts["Y"] < 70, parts["Y"] < 100], [2000, 1900])
    start = (12 * (year - 1970) + parts.get("m", 1) - 1).astype(np.int64).astype("M8[M]")
    seconds = sum(
        _PARTS[letter][3] * (values - _PARTS[letter][1]) for letter, values in parts.items()
    )
    hours, minutes = np.divmod(parts.get("X", 0), 100)
    micros = np.round(1e6 * (seconds + 3600 * hours + 60 * minutes)).astype(np.int64)
    if "d" in parts:  # no 30th of February
        is_valid &= (start + (parts["d"] - 1).astype("m8[D]")).astype("M8[M]") == start
    return Stamps(
        np.where(is_valid, start + micros.astype("m8[us]"), NAT), np.zeros(len(block), bool)
    )


def _is_named(name: str, letter: str) -> bool:
    """Also as a header has it twice, as in "MM" and "MM (2)"."""
    words = " ".join(re.findall(r"[^\W\d_]+", re.sub(r"[(\[].*", "", name.lower())))
    return bool(re.fullmatch(_PARTS[letter][0], words))


def _in_range(values: Floats, letter: str) -> Flags:
    _, low, high, _ = _PARTS[letter]
    is_whole = (values == np.floor(values)) | (letter in "Sj")
    is_possible = {"Y": (values < 100) | (values >= 1800), "X": values % 100 < 60}.get(letter, True)
    return np.asarray((values >= low) & (values < high + 1) & is_whole & is_possible)


def _has_values(block: Block, column: int, letter: str, is_named: bool) -> bool:
    values = block.floats(column)
    values = values[np.isfinite(values)]
    if not len(values) or (letter == "Y" and not is_named and values.min() < 1900):
        return False
    return bool(_in_range(values, letter).mean() > 0.9) and (letter != "X" or values.max() > 24)


def _is_clock(block: Block, columns: tuple[int, ...], letters: str) -> bool:
    """Whether the times are in order, and need their last part to be told apart."""
    times = stamps_of(block, columns, letters).times
    steps = np.diff(times[~np.isnat(times)].view(np.int64))
    is_in_order = len(steps) > 0 and max(np.mean(steps > 0), np.mean(steps < 0)) > 0.9
    if not is_in_order or letters in _DATES or not block.floats(columns[-1]).any():
        return bool(is_in_order)
    coarser = stamps_of(block, columns[:-1], letters[:-1]).times
    return len(np.unique(coarser)) < len(np.unique(times))
