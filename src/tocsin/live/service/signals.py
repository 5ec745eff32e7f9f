"""The blamed signals around an incident, as the parts of SVGs that are 1000 wide and 100 high."""

import math
from dataclasses import dataclass

import numpy as np

from tocsin.charts.band import Line, draw
from tocsin.detection.band import LINES
from tocsin.formats.json_records import Record
from tocsin.live.alerting import wording
from tocsin.live.state.row_log import END, MARGIN, Stretch, line_of
from tocsin.live.streams.watched import Watched
from tocsin.report import sentences
from tocsin.support.arrays import Floats
from tocsin.tables.cells.states import is_word

_TOP, _BOTTOM, WIDTH = 6, 94, 1000
_BREAK = 0.04  # of the width, for rows that were not kept
_MOST_SIGNALS = 4


@dataclass(frozen=True)
class Signal:
    column: Record
    path: str
    expected: str
    band: str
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
    slot = WIDTH / (starts[-1] + 1)
    starts = starts * slot

    def span(first: int, stop: int | None) -> tuple[float, float]:
        edges = np.append(starts, WIDTH)[np.searchsorted(numbers, [first, stop or END])]
        return round(float(edges[0]), 1), round(float(edges[1] - edges[0]), 1)

    gaps = np.flatnonzero(steps > 1)
    columns = wording.shown(incident, _MOST_SIGNALS) or incident["columns"][:_MOST_SIGNALS]
    breaks = {*(gaps + 1).tolist()}
    drawn = [
        drawn_signal(column, starts + slot / 2, kept_lines(parts, column["name"]), breaks)
        for column in columns
    ]
    return Signals(
        drawn,
        span(incident["onset"], incident["opened"]),
        span(incident["opened"], closed),
        [(round(starts[n] + slot, 1), round(slot * (steps[n] - 1), 1)) for n in gaps],
        (label(parts[0], 0), label(parts[-1], len(parts[-1][1]) - 1)),
    )


def drawn_signal(column: Record, places: Floats, lines: Floats, breaks: set[int]) -> Signal:
    drawing = draw(lines)
    heights = np.concatenate([drawing.observed, *(line.heights for line in drawing.outlines)])
    known = heights[~np.isnan(heights)].tolist() or [0.0]
    low, high = min(known), max(known)

    def height(value: float) -> float:
        share = (value - low) / (high - low) if high > low else 0.5
        return round(_BOTTOM - share * (_BOTTOM - _TOP), 1)

    def path(lines: list[Line]) -> str:
        return "".join(
            "M" + " ".join(f"{places[n]:.1f},{height(y):g}" for n, y in zip(*line, strict=True))
            for line in lines
        )

    steps, is_drawing = [], False
    for index, value in enumerate(drawing.observed.tolist()):
        if not math.isnan(value):
            point = f"{places[index]:.1f},{height(value):g}"
            steps.append(point if is_drawing and index not in breaks else f"M{point}h0L{point}")
        is_drawing = not math.isnan(value)
    labels = dict(zip(map(height, (low, high)), sentences.readings(low, high), strict=True))
    paths = " ".join(steps), path(drawing.expected), path(drawing.outlines)
    return Signal(column, *paths, [*labels.items()])


def kept_lines(parts: list[Stretch], column: str) -> Floats:
    """(LINES, rows). Where no band was kept, there is the reading as it came."""

    def kept(name: str) -> Floats:
        return np.concatenate(
            [
                rows.values[:, rows.columns.index(name)]
                if name in rows.columns
                else np.full(len(rows), np.nan)
                for _, rows in parts
            ]
        )

    lines = np.array([kept(line_of(column, line)) for line in LINES])
    if np.isnan(lines).all():
        lines[0] = kept(column)
    if (words := is_word(lines[0])).any():  # a word's code is no height
        lines[0, words] = lines[1:] = np.nan
    return lines


def label(part: Stretch, index: int) -> str:
    first, rows = part
    return wording.moment(time) if (time := rows.spelled(index)) else f"row {first + index:,}"
