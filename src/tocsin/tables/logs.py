"""A log of events, as a spreadsheet saves it -> the span of each."""

import re
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from tocsin.errors import TocsinError, warn
from tocsin.support.arrays import Flags, Times
from tocsin.support.wording import listed, quoted
from tocsin.tables.cells.dates import ORDERS, TIME_OF_DAY, Stamps, assemble, split_stamps
from tocsin.tables.columns.time_columns import counted_stamps, epoch_unit
from tocsin.tables.durations import SECONDS
from tocsin.tables.formats.frames import frame_grid
from tocsin.tables.formats.registry import file_grid
from tocsin.tables.grid import Grid
from tocsin.tables.reader import is_file
from tocsin.tables.table import Table

# The words for each end, in English, German, French, Spanish, Italian and Dutch. Those of the
# second line tell of the paperwork, and serve only where there is none of the first.
_STARTS = (
    "start started starts begin began begins beginning from since first onset beginn anfang von ab "
    "début debut inicio desde inizio van",
    "opened open reported raised created detected down",
)
_ENDS = (
    "end ended ends finish finished stop stopped to until till last ende bis fin hasta fine einde "
    "eind tot",
    "closed close completed completion resolved restored cleared fixed up",
)
_COMPOUND = re.compile(r"(?<=[a-z])(?=(?:date|time|datum|zeit)+$)")
_NO_DAY = r"^(?:1899-12-3.|1900-01-0.|1970-01-01)[ T]"  # which a bare time of day is given
_NO = ("no", "n", "false", "0", "nein", "non")
_EXCEL_DAYS = (32_874, 60_000)  # 1990 to 2064
_UNITS = [np.timedelta64(1, unit) for unit in ("D", "m", "s", "us")]


class Span(NamedTuple):
    """Rows, or times as the history has them. The end is not included."""

    start: Any
    end: Any  # None if it has not ended
    place: str  # in the log, for messages
    text: str  # what its other cells say


def read_log(source: Any, history: list[Table], timezone: str | None) -> list[Span]:
    """`timezone` is that of the log's times, if they name none and the history's are UTC."""
    with ExitStack() as stack:
        grid = file_grid(source, stack) if is_file(source) else frame_grid(source)
        log = _Log.of(grid)
    if not log.places:
        return []
    starts, ends = log.named(_STARTS, _ENDS), log.named(_ENDS, _STARTS)
    if not (starts and ends) and len(dates := log.of_kind("date")) == 2:
        starts, ends = ([own] for own in dates)
    if starts and ends and {log.kinds[own] for own in (starts[0], ends[0])} == {"row"}:
        first, last = (log.cells[own[0]].cast(pl.Int64, strict=False) for own in (starts, ends))
        return log.spans(first.to_list(), (last + 1).to_list(), [*starts, *ends])
    starts, ends = ([c for c in own if log.kinds[c] != "row"] for own in (starts, ends))
    return _by_time(log, starts, ends, history, timezone)


@dataclass(frozen=True)
class _Log:
    source: str
    names: tuple[str, ...]
    cells: list[pl.Series]  # by column, as text
    kinds: list[str]  # "date", "clock", "row" or ""
    places: list[str]

    @classmethod
    def of(cls, grid: Grid) -> "_Log":
        """Without the empty lines, and those that a column "exclude" says no to."""
        blocks = [*grid.blocks()]
        cells = [
            pl.concat([block.text(n) for block in blocks]).str.strip_chars().replace("", None)
            for n in range(len(grid.names))
        ]
        kept = np.any([own.is_not_null().to_numpy() for own in cells], axis=0)
        for name, own in zip(grid.names, cells, strict=True):
            if name.lower() == "exclude":
                kept &= ~own.str.to_lowercase().is_in(_NO).fill_null(True).to_numpy()
        places = np.concatenate([block.places for block in blocks])[kept]
        cells = [_as_dates(n, own.filter(kept)) for n, own in zip(grid.names, cells, strict=True)]
        return cls(grid.source, grid.names, cells, [*map(_kind, cells)], [*map(grid.at, places)])

    def of_kind(self, kind: str) -> list[int]:
        return [column for column, own in enumerate(self.kinds) if own == kind]

    def named(self, ranks: Iterable[str], opposite: Iterable[str]) -> list[int]:
        """The columns of one end: a date or a row first, and then any time of day."""
        wanted = " ".join([*ranks, *opposite]).split()
        # In "stop start" and "start of stop", the word "stop" is the event's.
        said = [[w for w in _words(name) if w in wanted] for name in self.names]
        said = [sorted(own, key=lambda word: word != "stop")[-1:] for own in said]
        for words in ranks:
            found = [n for n, own in enumerate(said) if own and own[0] in words.split()]
            found = [n for n in found if self.kinds[n] or self.cells[n].is_null().all()]
            found = [n for n in found if "actual" in _words(self.names[n])] or found
            dates, clocks, others = (
                [n for n in found if self.kinds[n] in kinds]
                for kinds in (["date"], ["clock"], ["row", ""])
            )
            for rivals in (dates, clocks):
                if rivals[1:]:
                    raise self.ambiguous(rivals)
            if found:
                return [*dates, *clocks] or others[:1]
        return []

    def ambiguous(self, columns: list[int]) -> TocsinError:
        return TocsinError(
            f"In {self.source}, {listed([self.names[n] for n in columns])} could each be an end of "
            'the span. Name the right two "start" and "end", and give the others other names.'
        )

    def joined(self, columns: list[int]) -> pl.Series:
        """A date with its time of day. Spreadsheets give a bare date a midnight."""
        date, *clock = (self.cells[column] for column in columns)
        if not clock:
            return date
        hours = clock[0].str.replace(_NO_DAY, "")
        return (date.str.replace(r"[ T]00:00:00(?:\.0+)?$", "") + " " + hours).fill_null(date)

    def spans(self, starts: list[Any], ends: list[Any], columns: list[int]) -> list[Span]:
        others = [n for n, name in enumerate(self.names) if n not in columns and name != "exclude"]
        spans = []
        for row, (start, end, place) in enumerate(zip(starts, ends, self.places, strict=True)):
            where = f"{self.source}, {place}"
            if start is None:
                raise TocsinError(f"{where}: the start is empty. Fill it in, or delete the line.")
            if end is not None and end <= start:
                raise TocsinError(f"{where}: the end lies before the start. Mend one of them.")
            if end is None:
                warn([f"{where} has no end, so it lasts to the end of the data."])
            text = ", ".join(filter(None, (self.cells[column][row] for column in others)))
            spans.append(Span(start, end, where, text))
        return spans


def _words(name: str) -> list[str]:
    """
    >>> _words("ActualStart"), _words("end_time (UTC)"), _words("Startdatum")
    (['actual', 'start'], ['end', 'time', 'utc'], ['start', 'datum'])
    """
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return [part for word in words for part in _COMPOUND.split(word)]


def _as_dates(name: str, cells: pl.Series) -> pl.Series:
    """Times that are counted, from 1970 or in a spreadsheet's days, as text like any other."""
    numbers = cells.str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
    if not len(known := numbers[~np.isnan(numbers)]) or len(known) < cells.count():
        return cells
    are_days = _EXCEL_DAYS[0] < known.min() and known.max() < _EXCEL_DAYS[1]
    are_days &= bool((known % 1).any() or {"date", "datum"} & {*_words(name)})
    if not (unit := "excel" if are_days else epoch_unit(known)):
        return cells
    times = pl.Series(counted_stamps(numbers, unit).times)
    return times.dt.round("1s").cast(pl.String)


def _kind(cells: pl.Series) -> str:
    cells = cells.drop_nulls().str.replace(_NO_DAY, "")
    kinds = {
        "clock": cells.str.to_lowercase().str.contains(TIME_OF_DAY)
        & cells.str.contains(":", literal=True),
        "date": split_stamps(cells)["first"].is_not_null(),
        "row": cells.str.contains(r"^\d{1,15}$"),
    }
    return next((kind for kind, own in kinds.items() if 2 * own.sum() > len(cells)), "")


def _by_time(
    log: _Log, starts: list[int], ends: list[int], history: list[Table], timezone: str | None
) -> list[Span]:
    dates = [column for column in log.of_kind("date") if column not in ends]
    if not starts or log.kinds[starts[0]] != "date":
        if len(dates) > 1:
            raise log.ambiguous(dates)
        if not dates:
            raise TocsinError(
                f"{log.source} has no column with the start of each span, as a date or a row. It "
                f'has {listed(log.names)}. Name its two ends "start" and "end".'
            )
        starts = dates + (starts or [n for n in log.of_kind("clock") if n not in ends])[:1]
    if shares_date := bool(ends) and log.kinds[ends[0]] == "clock":
        ends = [starts[0], *ends]
    if any(table.times is None for table in history):
        raise TocsinError(f"{log.source} has dates, but {history[0].source} has no times.")
    texts = log.joined(starts), log.joined(ends or starts)
    (first, last), is_day = _stamps(log, texts, history)
    end = last.times + np.where(is_day, _UNITS[0], _precision(first.times, last.times))
    if shares_date:  # a night's work
        end += _UNITS[0] * (end <= first.times)
    if not ends and (durations := _durations(log)) is not None:
        end = first.times + durations
    elif not ends and (end - first.times < _UNITS[0]).any():
        raise TocsinError(
            f"{log.source} has the start of each span, but no end. Add a column "
            '"end", or one such as "duration (h)".'
        )
    ended = Stamps(end, last.utc)
    begins, finishes = (_as_in(history[0], log, own, timezone) for own in (first, ended))
    return log.spans(begins, finishes, [*starts, *ends])


def _stamps(
    log: _Log, texts: tuple[pl.Series, pl.Series], history: list[Table]
) -> tuple[tuple[Stamps, Stamps], Flags]:
    """The starts and the ends, and which ends are a date alone."""
    fields = [*map(split_stamps, texts)]
    times = np.concatenate([table.times for table in history if table.times is not None])
    low, high = times.min().astype("M8[D]"), times.max()
    example = next(iter(texts[0].drop_nulls()), "")
    # No country puts the month first and uses dots.
    orders = [own for own in ORDERS if own != "mdy" or not re.match(r"\d+\. ?\d+\.", example)]
    readings = {own: (assemble(fields[0], own), assemble(fields[1], own)) for own in orders}

    def merit(order: str) -> tuple[int, int, int]:
        start, end = (own.times for own in readings[order])
        inside = (start <= high) & (np.fmax(start, end) >= low)
        return (
            (~np.isnat([start, end])).sum(),
            -(end.astype("M8[D]") < start.astype("M8[D]")).sum(),
            inside.sum(),
        )

    best, *others = sorted(orders, key=merit, reverse=True)
    for text, own in zip(texts, readings[best], strict=True):
        for row in np.flatnonzero(np.isnat(own.times) & text.is_not_null().to_numpy()).tolist():
            raise TocsinError(
                f"{log.source}, {log.places[row]}: cannot read {quoted(text[row])} as a time. "
                "Mend the cell, or delete the line."
            )
    for other in others:
        pairs = zip(readings[best], readings[other], strict=True)
        if all(np.array_equal(a.times, b.times, equal_nan=True) for a, b in pairs):
            continue
        if merit(other) == merit(best):
            raise TocsinError(
                f"{log.source} has dates such as {quoted(example)}, which could be {ORDERS[best]} "
                f"or {ORDERS[other]}, and neither the log nor the data settles that. Write them "
                "year first, as in 2025-03-04."
            )
        if merit(other)[:2] == merit(best)[:2] and merit(other)[2]:
            warn([f"The dates of {log.source} are read {ORDERS[best]}, as more then match rows."])
    return readings[best], fields[1]["hour"].is_null().to_numpy()


def _precision(*columns: Times) -> np.timedelta64:
    """The day, minute or second that the times are written to. An end includes all of its own."""
    times = np.concatenate(columns)
    since = times[~np.isnat(times)] - np.datetime64(0, "us")
    return next(unit for unit in _UNITS if not (since % unit).any())


def _durations(log: _Log) -> Any:
    """From a column whose name has their unit, such as "downtime (h)"."""
    for name, cells in zip(log.names, log.cells, strict=True):
        numbers = cells.str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy()
        units = [SECONDS[word] for word in _words(name) if word in SECONDS]
        if units and re.search("duration|downtime|dauer|durée|length", name.lower()):
            return (np.maximum(1e6 * units[-1] * numbers, 1)).astype("m8[us]")
    return None


def _as_in(history: Table, log: _Log, stamps: Stamps, timezone: str | None) -> list[Any]:
    """The times by the history's clock, and None for an empty one."""
    times, zone = stamps.times, timezone or history.zone
    if stamps.utc.any() and not history.utc:
        raise TocsinError(
            f"{log.source} has a time zone, but the times of {history.source} have none."
        )
    if history.utc and zone:
        local = pl.Series(times).dt.replace_time_zone(
            zone, ambiguous="earliest", non_existent="null"
        )
        moved = local.to_numpy().astype("M8[us]")
        times = np.where(stamps.utc | np.isnat(moved), times, moved)
    return [None if np.isnat(time) else time for time in times]
