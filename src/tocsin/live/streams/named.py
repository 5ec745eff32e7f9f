"""A named stream: its monitor, and its events as they are sent out. Fleets use it too."""

import hashlib
import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from tocsin.detection.outages import describe
from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record, incident_record
from tocsin.formats.state import ForeignState, decoded, encode
from tocsin.incidents import Event, Incident
from tocsin.live.clocks import Latest
from tocsin.live.log_limit import RateLimit
from tocsin.live.rows import Rows
from tocsin.model import Model, learned_by
from tocsin.monitor import calm, judge_live, live_remarks
from tocsin.results import Result
from tocsin.support.arrays import Floats
from tocsin.support.wording import quoted

LONGEST_NAME = 256

log = logging.getLogger(__name__)
log.addFilter(RateLimit())


class Place(NamedTuple):
    """Where a stream stands, in terms that need no model. It is what a refit carries over."""

    row: int = 0  # the next one
    latest: Latest = Latest()
    incident: Record | None = None  # the open one


class NamedStream:
    def __init__(self, name: str, model: Model, state: bytes | None = None, row: int = 0) -> None:
        self.name, self.model = check_name(name), model
        self.monitor = model.monitor(first_row=row if state is None else 0, state=state, unit=name)

    def advance(self, rows: Rows, bands: list[Floats] | None = None) -> tuple[Result, list[Record]]:
        """As `judge_live`. There is a record for each of the result's events."""
        before = self.monitor.outages
        result = judge_live(self.monitor, rows.values, rows.times, rows.utc, bands)
        for sentence in live_remarks(self.monitor):
            log.warning("In the stream %s: %s", quoted(self.name), sentence)
        if result.outages:
            known = {(outage.column, outage.kind, outage.start) for outage in before}
            new = [o for o in result.outages if (o.column, o.kind, o.start) not in known]
            for sentence in describe(new) if new else ():
                log.warning("In the stream %s, %s", quoted(self.name), sentence)
        return result, [self._record(e, rows, e.row - result.first_row) for e in result.events]

    def accept(self, columns: Sequence[str] | None = None) -> tuple[Incident, Record] | None:
        """Close the open incident as the new normal. None if there is none."""
        if (event := self.monitor.accept(columns)) is None:
            return None
        record = incident_record(event.incident)
        marks = event.row, record["opened"], record["opened_time"], record["columns"][:1]
        head = event_head(learned_by(self.model).identity, self.name, event.kind, *marks)
        return event.incident, head | record

    def calm(self) -> None:
        """Drop the evidence and the open incident, but keep what was learned of the stream."""
        calm(self.monitor)

    def _record(self, event: Event, rows: Rows, place: int) -> Record:
        # The row itself is in the id, so a stream that starts again from row 0 gets new ids. Its
        # score is not, since another processor may round that differently.
        marks = event.row, str(rows.times[place]), rows.values[place].tolist()
        head = event_head(learned_by(self.model).identity, self.name, event.kind, *marks)
        return head | incident_record(event.incident)


def restored(name: str, model: Model, state: bytes | None) -> NamedStream | None:
    """None if there is no state, or it is that of another model.

    A model that differs only in its lessons is no other. Or one lesson would end the incidents of
    all its streams, and lose the normal that each has accepted or adapted to.
    """
    if state is None:
        return None
    with suppress(ForeignState):
        return NamedStream(name, model, state)
    learned = learned_by(model)
    for count in reversed(range(len(learned.lessons) + 1)):  # an older state says only its own
        earlier = learned.with_lessons(learned.lessons[:count]).identity
        with suppress(ForeignState), decoded(state, earlier, or_taught=not count) as saved:
            if not count:
                saved.fields.pop("runs", None)  # they go by the places of the lessons
            return NamedStream(name, model, encode(learned.identity, saved.fields))
    return None


def closed_by_refit(name: str, place: Place) -> list[Record]:
    """The event that ends an open incident when its model is replaced."""
    if place.incident is None:
        return []
    marks = place.row, place.latest.ticks, place.incident["opened"], place.incident["opened_time"]
    ending = {"closed": place.row, "closed_time": place.latest.spelled(), "refitted": True}
    return [event_head("", name, "closed", *marks) | place.incident | ending]


def event_head(identity: str, stream: str, kind: str, *marks: Any) -> Record:
    """The fields that every event has. `marks` tell it from others of its kind and model."""
    what = json.dumps([identity, stream, kind, *marks])
    return {"event": kind, "id": hashlib.sha256(what.encode()).hexdigest()[:32], "stream": stream}


def warn_of_order(name: str) -> None:
    log.warning(
        "Time goes back or stands still in the stream %s, but rows are judged in the order that "
        "they come. To skip rows that are late or sent twice, give --drop-late. Check a file whose "
        "newest row is first with tocsin detect.",
        quoted(name),
    )


def warn_of_blindness(name: str, dropped: int, latest: Latest) -> None:
    log.warning(
        "The last %d rows of the stream %s were dropped, since none is after %s. If that time was "
        "wrong, nothing is judged until it has passed, or until you retire the stream.",
        *(dropped, quoted(name), latest.spelled()),
    )


def warn_of_stray(name: str, ticks: int) -> None:
    log.warning(
        "A row of the stream %s was dated %s, far ahead of those that followed, which go on from "
        "their own times. Check the device's clock.",
        *(quoted(name), Latest(ticks).spelled()),
    )


def check_name(name: str) -> str:
    if not 0 < len(name) <= LONGEST_NAME or not name.isprintable():
        raise TocsinError(
            f"{quoted(name)} cannot name a stream. A name is 1 to {LONGEST_NAME} printable "
            "characters."
        )
    return name


def as_line(record: Record) -> str:
    """An event as one line of ASCII, without its line end."""
    return json.dumps(record, allow_nan=False)
