"""Signals that each have their own times, in further columns or files -> one long table."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import polars as pl

from tocsin.errors import TocsinError
from tocsin.support.arrays import Floats, Times
from tocsin.support.wording import counted, listed
from tocsin.tables.columns.long_tables import has_bad_quality, roles_by_name
from tocsin.tables.columns.plan import make_plan
from tocsin.tables.columns.time_columns import TimeParser, find_time_parser, unreadable
from tocsin.tables.grid import PART, Block, Grid, no_numbers
from tocsin.tables.table import Reading

_DATED = re.compile(r"[-_ .]?(?:19|20)\d\d(?:[-_.T ]?\d\d){1,5}")  # in a file's name
_LONGEST_GROUP = 6  # columns of one signal, such as its time, value, quality and a gap


class _Series(NamedTuple):
    time: TimeParser
    signals: dict[int, str]  # names, by column
    end: int  # of its columns


def from_columns(grid: Grid, first: Block, reading: Reading) -> Grid | None:
    """For a table whose columns go time, value, time, value, and whose times differ."""
    width = len(grid.names)
    if reading.time or reading.name_columns or grid.keys or width < 4 or not len(first):
        return None

    def time_in(column: int) -> TimeParser | None:
        with suppress(TocsinError):
            both = [*range(column, min(column + 2, width))]  # a date may be apart from its hour
            own = find_time_parser(grid, first, [], both, reading.time_format)
            if own and own.columns[0] == column and _is_in_order(own.read(first).times):
                return own
        return None

    # The later column first, since in most tables it is plainly no time.
    size = next((n for n in range(2, min(width // 2, _LONGEST_GROUP) + 2) if time_in(n)), 0)
    times = [time_in(column) for column in range(0, width, size)] if size else []
    if not times or None in times or time_in(1):
        return None
    parsers = [parser for parser in times if parser]
    ticks = [parser.read(first).times.view(np.int64) for parser in parsers]
    if all(np.array_equal(own, ticks[0]) for own in ticks):
        return None
    series = []
    for parser in parsers:
        start, end = parser.columns[0], min(parser.columns[0] + size, width)
        columns = _values(grid, first, range(parser.columns[-1] + 1, end))
        # A tag may stand above its times, with nothing above its values.
        names = {
            n: grid.names[start if grid.names[n].startswith("unnamed ") else n] for n in columns
        }
        series.append(_Series(parser, names, end))
    if len({len(own.signals) for own in series}) > 1 or not series[0].signals:
        return None
    note = f"Each of {counted(len(series), 'group')} of columns has its own times."
    return _long([(grid, series)], grid.source, note)


def from_files(grids: Sequence[Grid], source: str, reading: Reading) -> Grid | None:
    """For files of the same time and of different signals. A lone one is named after its file."""
    if reading.name_columns or reading.key:
        return None
    found, plain = [], Reading(time_format=reading.time_format, decimal=reading.decimal)
    spans: dict[str, Floats] = {}  # by file, or by point where each has a file a day
    stems = [PurePath(grid.source).name.removesuffix(".gz").rsplit(".", 1)[0] for grid in grids]
    points = [_DATED.sub("", stem) for stem in stems]
    is_dated = 1 < len({*points}) < len(points)
    for grid, stem in zip(grids, points if is_dated else stems, strict=True):
        try:
            plan = make_plan(grid, first := grid.start()[0], plain, None)
        except TocsinError:
            return None
        if not plan.time or plan.keys or np.isnat(times := plan.time.read(first).times).all():
            return None
        span = np.quantile(times[~np.isnat(times)].view(np.int64), [0.05, 0.95])
        # Each point's first file is compared. One that follows another goes on with its signals.
        if stem not in spans and not _overlap(
            spans.setdefault(stem, span), next(iter(spans.values()))
        ):
            return None
        columns = _values(grid, first, plan.signals)
        own = [grid.names[n] for n in columns] if columns[1:] else [stem]
        series = _Series(plan.time, dict(zip(columns, own, strict=False)), len(grid.names))
        found.append((grid, [series]))
    owners = zip(points if is_dated else range(len(found)), found, strict=True)
    pairs = {(owner, name): name for owner, (_, (own,)) in owners for name in own.signals.values()}
    if len(names := [*pairs.values()]) > len({*names}):
        return None
    note = f"The files cover the same time, and give the signals {listed(names, most=5)}."
    return _long(found, source, note)


def _overlap(one: Floats, other: Floats) -> bool:
    """Whether two spans share half of the shorter."""
    shared = min(one[1], other[1]) - max(one[0], other[0])
    return bool(2 * shared > min(np.ptp(one), np.ptp(other)))


def _is_in_order(times: Times) -> bool:
    steps = np.diff(times[~np.isnat(times)].view(np.int64))
    return len(steps) > 0 and bool(max(np.mean(steps > 0), np.mean(steps < 0)) > 0.8)


def _values(grid: Grid, first: Block, columns: Sequence[int]) -> list[int]:
    """Those with numbers, and not just a quality."""
    roles = roles_by_name(("value", *(grid.names[n] for n in columns)), (), None)
    numeric = [
        n for n in columns if first.text(n).str.contains(r"(?i)\d|true|false|^o(n|ff)$").any()
    ]
    return [n for n in numeric if not (roles and grid.names[n] in roles.flags)] or numeric


def _long(found: list[tuple[Grid, list[_Series]]], source: str, note: str) -> Grid:
    def blocks() -> Iterator[Block]:
        for number, (grid, series) in enumerate(found):
            for block in grid.blocks():
                parts = [part for own in series for part in _readings(grid, block, own, any(utc))]
                *cells, places = pl.concat(parts).get_columns()
                numbers, done = no_numbers(len(places), 3), (number + block.done) / len(found)
                yield Block(
                    numbers, dict(enumerate(cells)), places.to_numpy() + number * PART, done
                )

    utc = {bool(own.time.read(grid.start()[0]).utc.any()) for grid, all_ in found for own in all_}
    if len(utc) > 1:
        raise TocsinError(
            f"In {source}, the times of some signals have an offset from UTC and some have none. "
            "Write them all alike."
        )
    lead, parts = found[0][0], tuple(grid for grid, _ in found) if found[1:] else ()
    said = dict.fromkeys(
        text for _, series in found for own in series for text in own.time.warnings
    )
    return replace(
        Grid(source, ("time", "series", "value"), True, blocks, lead.place, keys=("series",)),
        values=("value",),
        separator=lead.separator,
        notes=(*lead.notes, note),
        warnings=(*lead.warnings, *said),
        parts=parts,
    )


def _readings(grid: Grid, block: Block, series: _Series, utc: bool) -> Iterator[pl.DataFrame]:
    """A series may end above the others, and leave its cells empty."""
    stamps = series.time.read(block)
    times = pl.Series(stamps.times).dt.replace_time_zone("UTC" if utc else None)
    for column, name in series.signals.items():
        if (lost := np.isnat(stamps.times) & np.isfinite(block.floats(column))).any():
            raise unreadable(grid, block, series.time.columns, int(lost.argmax()))
        after = range(column + 1, series.end)
        titles = [name if n in after else "" for n, name in enumerate(grid.names)]
        titles = [re.sub(r" \(\d+\)$", "", title) for title in titles]  # as when each tag has one
        values = block.text(column).set(pl.Series(has_bad_quality(block, titles)), None)
        cells = {"time": times, "series": name, "value": values, "place": block.places}
        yield pl.DataFrame(cells).drop_nulls("time")
