"""The blamed signals around an incident, as the parts of SVGs that are 1000 wide and 100 high."""

import math
from dataclasses import dataclass

import numpy as np

from tocsin.detection.intake import Intake
from tocsin.formats.json_records import Record
from tocsin.live import wording
from tocsin.live.row_log import END, MARGIN, Stretch
from tocsin.live.streams import Latest
from tocsin.live.watched import Watched
from tocsin.model import learned_by
from tocsin.report import sentences
from tocsin.support import stretches
from tocsin.support.arrays import Floats
from tocsin.tables.states import is_word

_TOP, _BOTTOM, _WIDTH = 6, 94, 1000
_BREAK = 0.04  # of the width, for rows that were not kept
_MOST_SIGNALS, _LEAST_SHARE = 4, 0.05
_LARGEST = 1e300


@dataclass(frozen=True)
class Signal:
    column: Record
    path: str
    expected: float | None  # like all heights, from the top
    normal: str  # the outline of its normal range, if that is known
    labels: list[tuple[float, str]]


@dataclass(frozen=True)
class Signals:
    """Each span is a start and a width."""

    signals: list[Signal]
    onset: tuple[float, float]
    alarm: tuple[float, float]
    breaks: list[tuple[float, float]]
    ends: tuple[str, str]


def signals(stream: Watched, incident: Record) -> Signals | None:
    """None if no rows were kept."""
    closed = incident["closed"]
    parts = stream.rows(incident["onset"] - MARGIN, END if closed is None else closed + MARGIN)
    if not parts:
        return None
    numbers = np.concatenate([first + np.arange(len(rows)) for first, rows in parts])
    steps = np.where(np.diff(numbers) > 1, 1 + _BREAK * len(numbers), 1)
    starts = np.append(0, np.cumsum(steps))
    slot = _WIDTH / (starts[-1] + 1)
    starts = starts * slot

    def span(first: int, stop: int | None) -> tuple[float, float]:
        edges = np.append(starts, _WIDTH)[np.searchsorted(numbers, [first, stop or END])]
        return round(float(edges[0]), 1), round(float(edges[1] - edges[0]), 1)

    gaps = np.flatnonzero(steps > 1)
    columns = incident["columns"][:_MOST_SIGNALS]
    if not wording.broad(incident):
        columns = columns[:1] + [one for one in columns[1:] if one["share"] >= _LEAST_SHARE]
    drawn, ranges = [], _moving_ranges(stream, incident, parts)
    for column in columns:
        normal, is_counter = _learned_of(stream, incident, column["name"])
        values = np.concatenate([_values(part, column["name"], is_counter) for part in parts])
        values = np.where(is_word(values), np.nan, values)  # a word's code is no height
        normal = [] if is_word(np.array(normal)).any() else normal
        band = (
            np.array([[0, _WIDTH], [normal[0]] * 2, [normal[1]] * 2])
            if normal
            else np.empty((3, 0))
        )
        if (ends := ranges.get(column["name"])) is not None:
            band = np.vstack([starts + slot / 2, ends])[:, np.isfinite(ends).all(axis=0)]
        breaks = {*(gaps + 1).tolist()}
        drawn.append(_signal(column, starts + slot / 2, values, breaks, band, ends is not None))
    return Signals(
        drawn,
        span(incident["onset"], incident["opened"]),
        span(incident["opened"], closed),
        [(round(starts[n] + slot, 1), round(slot * (steps[n] - 1), 1)) for n in gaps],
        (_label(parts[0], 0), _label(parts[-1], len(parts[-1][1]) - 1)),
    )


def _signal(
    column: Record, places: Floats, values: Floats, breaks: set[int], band: Floats, moves: bool
) -> Signal:
    """`band` (3, n) has places, and the low and high ends of the normal range there."""
    expected = [] if column["expected"] is None or moves else [column["expected"]]
    band[1:] = np.clip(band[1:], -_LARGEST, _LARGEST)
    values = np.clip(values, -_LARGEST, _LARGEST)
    known = [*values[~np.isnan(values)].tolist(), *expected, *band[1:].ravel().tolist()] or [0.0]
    low, high = min(known), max(known)

    def height(value: float) -> float:
        share = (value - low) / (high - low) if high > low else 0.5
        return round(_BOTTOM - share * (_BOTTOM - _TOP), 1)

    path, is_drawing = [], False
    for index, (place, value) in enumerate(zip(places.tolist(), values.tolist(), strict=True)):
        if not math.isnan(value):
            point = f"{place:.1f},{height(value):g}"
            path.append(point if is_drawing and index not in breaks else f"M{point}h0L{point}")
        is_drawing = not math.isnan(value)
    around = np.hstack([band[[0, 1]], band[[0, 2], ::-1]]).T.tolist()
    outline = " ".join(f"{place:.1f},{height(value):g}" for place, value in around)
    labels = dict(zip(map(height, (low, high)), sentences.readings(low, high), strict=True))
    return Signal(
        column, " ".join(path), height(*expected) if expected else None, outline, [*labels.items()]
    )


def _moving_ranges(stream: Watched, incident: Record, parts: list[Stretch]) -> dict[str, Floats]:
    """The ends (2, rows) for each column whose normal range moves with what is known."""
    learned = stream.loaded and learned_by(stream.loaded.model)
    if not learned or not learned.expectation or incident["opened"] < stream.seen.first_row:
        return {}
    found = []
    for first, rows in parts:
        if rows.columns != learned.columns:
            return {}
        intake = Intake(learned, first - stream.seen.first_row)
        own = stretches.Stretch(rows.values.copy(), rows.filled_times())
        found += [part.normal_range() for part in intake.parts(own, first, len(rows))]
    ends = np.concatenate(found, axis=1).transpose(2, 0, 1)
    return {
        name: own for name, own in zip(learned.columns, ends, strict=True) if np.isfinite(own).any()
    }


def _values(part: Stretch, name: str, is_counter: bool) -> Floats:
    """A counter is judged by its rise from row to row."""
    rows = part[1]
    if name not in rows.columns:
        return np.full(len(rows), np.nan)
    values = rows.values[:, rows.columns.index(name)]
    return np.diff(values, prepend=np.nan) if is_counter else values


def _learned_of(stream: Watched, incident: Record, name: str) -> tuple[list[float], bool]:
    """A column's normal range, unless the model is a later one, and whether it is a counter."""
    if not (loaded := stream.loaded) or name not in loaded.model.columns:
        return [], False
    learned = learned_by(loaded.model)
    ends = learned.normal_range[:, place := learned.columns.index(name)]
    is_known = np.isfinite(ends).all() and incident["opened"] >= stream.seen.first_row
    return ends.tolist() if is_known else [], bool(learned.preparation.counters[place])


def _label(part: Stretch, index: int) -> str:
    first, rows = part
    time = Latest(rows.times.view(np.int64).item(index), bool(rows.utc[index])).spelled()
    return wording.moment(time) if time else f"row {first + index:,}"
