"""A stream's signals as they are now, each against what is expected of it."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from tocsin.formats.json_records import Record
from tocsin.live.alerting import wording
from tocsin.live.service.signals import WIDTH, Signal, drawn_signal, kept_lines, label
from tocsin.live.state.row_log import unjudged
from tocsin.live.state.status import spelled
from tocsin.live.streams.watched import Watched
from tocsin.model import learned_by
from tocsin.report import sentences
from tocsin.support.arrays import Flags
from tocsin.support.stretches import runs
from tocsin.tables.cells.states import is_word, word_of

_CHARTED, _LISTED = 6, 200


@dataclass(frozen=True)
class Present:
    """The spans are a start and a width. `others` are the signals that have no chart."""

    signals: list[Signal]
    others: list[Record]
    unlisted: int
    alarms: list[tuple[float, float]]
    unjudged: list[tuple[float, float]]
    ends: tuple[str, ...]


def present(stream: Watched, incidents: list[Record], chosen: str) -> Present | None:
    """The `chosen` one is charted, and those of an open incident, and then the first in order."""
    if not stream.loaded:
        return None
    columns, kept = _columns(stream), stream.recent.stretch
    lasting = [own for own in incidents[:1] if own["closed"] is None]
    first = [chosen, *(column["name"] for own in lasting for column in wording.shown(own))]
    first += [outage["column"] for outage in stream.seen.outages]
    names = [name for name in dict.fromkeys([*first, *columns]) if name in columns]
    charted = names[:_CHARTED] if kept else []
    others = [columns[name] for name in names[len(charted) :]]
    listed, unlisted = others[:_LISTED], len(others[_LISTED:])
    if not kept:  # as after a restart
        return Present([], listed, unlisted, [], [], ())
    count, lines = len(kept[1]), {name: kept_lines([kept], name) for name in charted}
    places = (np.arange(count) + 0.5) * WIDTH / count

    def spans(flags: Flags) -> list[tuple[float, float]]:
        """Of the last rows."""
        scale, lead = WIDTH / count, count - len(flags := flags[-count:])
        return [(round((lead + a) * scale, 1), round((b - a) * scale, 1)) for a, b in runs(flags)]

    return Present(
        [drawn_signal(columns[name], places, lines[name], set()) for name in charted],
        listed,
        unlisted,
        spans(stream.seen.alarms),
        spans(unjudged(kept[1])),
        tuple(label(kept, place) for place in dict.fromkeys([0, count // 2, count - 1])),
    )


def ends(stream: Watched) -> tuple[str, str]:
    """Of the statistic's chart. The first row's time goes by the usual step, if it is not kept."""
    status, kept = stream.seen, stream.recent.stretch
    first, last = status.rows - len(status.statistics), status.latest.spelled()
    if last is None:
        arrived = wording.moment(spelled(status.received // 1))
        return f"row {first:,}", f"row {status.rows - 1:,}, which arrived at {arrived}"
    start = f"row {first:,}"
    if kept and 0 <= first - kept[0] < len(kept[1]):
        start = label(kept, first - kept[0])
    elif pace := stream.loaded and learned_by(stream.loaded.model).pace:
        seconds = (len(status.statistics) - 1) * pace.step
        if seconds < 1e9 and (end := datetime.fromisoformat(last)).year > 50:
            start = f"about {sentences.moment(end - timedelta(seconds=round(seconds)))}"
    return start, wording.moment(last)


def _columns(stream: Watched) -> dict[str, Record]:
    assert stream.loaded
    learned, latest = learned_by(stream.loaded.model), stream.recent.latest_band()
    lines = dict(zip(latest[0], latest[1].T.tolist(), strict=True)) if latest else {}
    least, found = learned.sensitivity, {}
    for name in learned.columns:
        value, expected, low, high = lines.get(name, [math.nan] * 4)
        scale = (low, high) if math.isfinite(high - low) else (value, expected)
        texts = sentences.readings(*scale, others=[value, expected])[2:]
        found[name] = {
            "name": name,
            "value": "" if math.isnan(value) else word_of(value) if is_word(value) else texts[0],
            "expected": "" if math.isnan(expected) else texts[1],
            "band": sentences.band(low, high),
            "is_outside": value < low or value > high,
            "sensitivity": ""
            if math.isnan(own := least.get(name, math.nan))
            else sentences.rough(own),
        }
    return found
