"""A named stream: its monitor, and its events as they are sent out."""

import hashlib
import json
import logging
from typing import Any

from tocsin.detection.outages import describe
from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record, incident_record
from tocsin.incidents import Event
from tocsin.live.rows import Rows
from tocsin.model import Model, learned_by
from tocsin.monitor import judge_live
from tocsin.results import Result
from tocsin.support.wording import quoted

LONGEST_NAME = 256
log = logging.getLogger(__name__)


class NamedStream:
    def __init__(self, name: str, model: Model, state: bytes | None = None) -> None:
        self.name, self.model = check_name(name), model
        self.monitor = model.monitor(state=state)

    def advance(self, rows: Rows) -> tuple[Result, list[Record]]:
        """Judge the next rows. There is a record for each of the result's events."""
        known = {(outage.column, outage.kind, outage.start) for outage in self.monitor.outages}
        result = judge_live(self.monitor, rows.values, rows.times, rows.utc)
        if new := [o for o in result.outages if (o.column, o.kind, o.start) not in known]:
            for sentence in describe(new):
                log.warning("In the stream %s, %s", quoted(self.name), sentence)
        return result, [self._record(e, rows, e.row - result.first_row) for e in result.events]

    def record(self, kind: str, *marks: Any) -> Record:
        """The fields that every event has. `marks` tell it from others of its kind."""
        what = json.dumps([learned_by(self.model).identity, self.name, kind, *marks])
        identifier = hashlib.sha256(what.encode()).hexdigest()[:32]
        return {"event": kind, "id": identifier, "stream": self.name}

    def _record(self, event: Event, rows: Rows, place: int) -> Record:
        # The row itself is in the id, so a stream that starts again from row 0 gets new ids. Its
        # score is not, since another processor may round that differently.
        marks = event.row, str(rows.times[place]), rows.values[place].tolist()
        return self.record(event.kind, *marks) | incident_record(event.incident)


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
