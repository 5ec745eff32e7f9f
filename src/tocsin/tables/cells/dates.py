"""Dates and times of day written as text -> datetime64."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.support.arrays import Flags, Integers, Times
from tocsin.support.times import NAT

ORDERS = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}

# How month names begin in English, German, French, Spanish, Italian, Portuguese, Dutch, Polish
# and the Scandinavian languages.
_MONTH_STARTS = (
    "jan jän ene gen sty",
    "feb fév fev lut",
    "mar mär mae mrz mrt maa",
    "apr avr abr kwi",
    "may mai mag mei maj",
    "jun juin giu cze",
    "jul juil lug lip",
    "aug aoû aou ago sie",
    "sep set wrz",
    "oct okt ott out paź",
    "nov lis",
    "dec dez déc dic des gru",
)
_MONTHS = {start: n for n, starts in enumerate(_MONTH_STARTS, 1) for start in starts.split()}
# Only abbreviations with one meaning. Times with another are read as they stand.
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONE_HOURS |= {"mesz": 2, "eet": 2, "eest": 3}

# These patterns are for lower-case text, and suit both Python's re and polars.
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-zà-ž]*"
_WEEKDAY = r"(?:[a-zà-ž-]{2,13}\.?,? )??"
_GAP = r"(?:st|nd|rd|th|er)?(?:[-/.年月] ?|\.?,? +|\.-)(?:de |of )?"
_DATE = rf"{_WEEKDAY}([0-9]{{1,4}}|{_MONTH}){_GAP}([0-9]{{1,2}}|{_MONTH}){_GAP}([0-9]{{2,4}}|[0-9])"
_TIME_FIELDS = (
    r"([0-9]{1,2})(?:[:.h-]([0-9]{1,2})(?:[:.-]([0-9]{1,2})(?:[.,:]([0-9]+))?)?)?"
    r"(?: uhr| ?h)?\s?(?:([ap])\.? ?m\.?)?"
    r" ?(z|[a-z]{3,4})? ?(?:([-+])([0-9]{1,2}):?([0-9]{2})?)?(?: [a-z]{3,4}|\[[a-z/_]+\])?"
)
_STAMP = rf"^{_DATE}[.日]?(?:(?:[t_:-]|,? +(?:at |um |à |- )?){_TIME_FIELDS})?$"
_FIELDS = "first second third hour minute seconds fraction half zone sign ahead and_minutes"
# Rarer shapes, and how to rewrite each in the usual one.
_REWRITES = {
    r"^((?:19|20)[0-9]{2})([01][0-9])([0-3][0-9])($|[t _-].*$)": "${1}-${2}-${3}${4}",
    r"^((?:19|20)[0-9]{2})-?([01][0-9])-?([0-3][0-9])[t _-]?([0-9]{2})([0-9]{2})$": (
        "${1}-${2}-${3} ${4}:${5}"
    ),
    r"^((?:19|20)[0-9]{2})-?([01][0-9])-?([0-3][0-9])[t _-]?([0-9]{2})([0-9]{2})([0-9]{2})(.*)$": (
        "${1}-${2}-${3} ${4}:${5}:${6}${7}"
    ),
    rf"^[a-z]{{3}} ({_MONTH}) +([0-9]+) ([0-9:.]+(?: [a-z]+)?) ([0-9]{{4}})$": (
        "${1} ${2} ${4} ${3}"
    ),
    rf"^([0-9]{{1,2}})({_MONTH})([0-9]{{2}}.*)$": "${1} ${2} ${3}",
    r"^([0-9]{1,2}:[0-9:.]+(?: ?[ap]m)?),? +([0-9]+[-/.][0-9]+[-/.][0-9]+)$": "${2} ${1}",
}
_YEARLESS = (
    rf"^([0-9]{{1,2}}|{_MONTH})(?:[-/.] ?|\.? +)([0-9]{{1,2}}|{_MONTH})\.?,? +"
    r"([0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?[ap]m)?)$"
)
LEAP_YEAR = 2000  # stands in for a year that is not written
STAMP = "|".join([_STAMP, *_REWRITES, _YEARLESS])
TIME_OF_DAY = (
    r"^[0-9]{1,3}(?::[0-9]{2}|[:.][0-9]{2}[:.][0-9]{2})(?:[.,:][0-9]+)?"
    r"\s?(?:[ap]\.?m\.?)?(?:z|[-+][0-9:]+)?$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(?:\.\d+)?(Z|[-+]\d\d:?\d\d)?")


@dataclass(frozen=True)
class Stamps:
    """Times, NaT where there is none, and which of them were turned to UTC by an offset."""

    times: Times
    utc: Flags


def parse_stamps(cells: pl.Series, form: str) -> Stamps:
    """Read `cells` by a strftime pattern, or with their date in one of the ORDERS.

    A form such as "dmy since 2025-04-14" puts dates without a year in the year from that day on.
    """
    cells = cells.str.strip_chars()
    if yearless := re.fullmatch(r"(dmy|mdy) since (\d{4}-\d\d-\d\d)", form):
        stamps = assemble(split_stamps(with_leap_year(cells)), yearless[1])
        return Stamps(_in_year_from(stamps.times, yearless[2]), stamps.utc)
    if form not in ORDERS:
        return _by_pattern(cells, form)
    # Most large files are ISO 8601, which polars reads ten times faster than the general way.
    if form == "ymd" and len(cells) and (iso := _ISO.fullmatch(cells[0] or "")):
        stamps = _by_pattern(cells, f"%Y-%m-%d{iso[1]}%H:%M:%S%.f{'%#z' if iso[2] else ''}")
        if not np.isnat(stamps.times).any():
            return stamps
    return assemble(split_stamps(cells), form)


def lacks_year(cells: pl.Series) -> bool:
    """Whether most cells are a day, a month and a time of day, as in "14-04 08:00:00"."""
    found = (
        cells.drop_nulls().head(200).str.strip_chars().str.to_lowercase().str.contains(_YEARLESS)
    )
    return 2 * found.sum() > len(found)


def with_leap_year(cells: pl.Series) -> pl.Series:
    """Dates without a year as dates in LEAP_YEAR, which has every day."""
    lowered = cells.str.strip_chars().str.to_lowercase()
    return lowered.str.replace(_YEARLESS, f"${{1}}-${{2}}-{LEAP_YEAR} ${{3}}")


def _in_year_from(times: Times, day: str) -> Times:
    years = int(day[:4]) - LEAP_YEAR + (times < np.datetime64(f"{LEAP_YEAR}{day[4:]}"))
    months = times.astype("datetime64[M]")
    return np.asarray(months + (12 * years).astype("timedelta64[M]") + (times - months))


def split_stamps(cells: pl.Series) -> pl.DataFrame:
    """The fields of each cell as text, before it is known which is the day and which the month."""
    cells = cells.str.strip_chars().str.to_lowercase().alias("cell")
    unusual = (~cells.str.contains(_STAMP)).arg_true()
    if len(unusual):
        rewritten = cells.gather(unusual)
        for pattern, usual in _REWRITES.items():
            rewritten = rewritten.str.replace(pattern, usual)
        cells = cells.scatter(unusual, rewritten)
    return cells.str.extract_groups(_STAMP).struct.rename_fields(_FIELDS.split()).struct.unnest()


def assemble(fields: pl.DataFrame, order: str) -> Stamps:
    """The times that `fields` spell if their dates are in that order."""
    years, months, days = (fields.to_series(order.index(part)) for part in "ymd")
    year, month, day = _whole(years, -1), _month_numbers(months), _whole(days, -1)
    digits = _whole(years.str.len_bytes())
    year = np.where(digits == 2, year + np.where(year < 70, 2000, 1900), year)
    start = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    date = start.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = np.isin(digits, (2, 4)) & (year > 1000) & (month >= 1) & (month <= 12)
    valid &= date.astype("datetime64[M]") == start

    hour, minute, second = (_whole(fields[part]) for part in ("hour", "minute", "seconds"))
    valid &= (hour <= 24) & (minute < 60) & (second <= 60)
    half = _whole(fields["half"].replace_strict({"a": 0, "p": 12}, default=None), -1)
    hour = np.where(half < 0, hour, hour % 12 + half)
    micros = _whole(fields["fraction"].str.pad_end(6, "0").str.head(6))

    ahead, is_told = minutes_ahead(fields)
    minutes = hour * 60 + minute - ahead
    times = date + ((minutes * 60 + second) * 1_000_000 + micros).astype("timedelta64[us]")
    return Stamps(np.where(valid, times, NAT), is_told)


def minutes_ahead(fields: pl.DataFrame) -> tuple[Integers, Flags]:
    """Of UTC, and whether each stamp tells that."""
    zone = fields["zone"].replace_strict(_ZONE_HOURS, default=None)
    sign = _whole(fields["sign"].replace_strict({"+": 1, "-": -1}, default=None))
    ahead = sign * (_whole(fields["ahead"]) * 60 + _whole(fields["and_minutes"]))
    return np.where(sign == 0, _whole(zone) * 60, ahead), (
        sign != 0
    ) | zone.is_not_null().to_numpy()


def typed_stamps(cells: pl.Series) -> Stamps:
    """The times of a polars datetime column."""
    zoned = getattr(cells.dtype, "time_zone", None) is not None
    return Stamps(cells.to_numpy().astype("datetime64[us]"), np.full(len(cells), zoned))


def _by_pattern(cells: pl.Series, pattern: str) -> Stamps:
    # Python's "%S.%f" is a fraction of a second; polars spells that "%S%.f".
    spelled = re.sub(r"%S[.,]%f", "%S%.f", pattern).replace("%z", "%#z")
    if "%S,%f" in pattern:
        cells = cells.str.replace(r"(:\d\d),(\d)", "${1}.${2}")
    try:
        stamps = typed_stamps(cells.str.to_datetime(spelled, time_unit="us", strict=False))
    except pl.exceptions.PolarsError as error:
        reason = str(error).splitlines()[0]
        raise TocsinError(f'The time format "{pattern}" cannot be used. {reason}') from None
    # polars lets %Y read "24" as the year 24.
    return Stamps(np.where(stamps.times < np.datetime64("1000"), NAT, stamps.times), stamps.utc)


def _whole(cells: pl.Series, absent: int = 0) -> Integers:
    return cells.cast(pl.Int64, strict=False).fill_null(absent).to_numpy()


def _month_numbers(cells: pl.Series) -> Integers:
    numbers = {
        word: word if word.isdigit() else str(_MONTHS.get(word[:4]) or _MONTHS[word[:3]])
        for word in cells.drop_nulls().unique()
    }
    return _whole(cells.replace(numbers), -1)
