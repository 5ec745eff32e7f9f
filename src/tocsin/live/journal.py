"""A stream's status, with the events and the writes that wait for its next commit."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from tocsin.formats.json_records import Record, incident_record, outage_record
from tocsin.incidents import Incident, Outage
from tocsin.live.history import History, action
from tocsin.live.limits import KEPT_INCIDENTS, RECENT_ROWS
from tocsin.live.options import Options
from tocsin.live.row_log import MARGIN, Recent, RowLog, Stretch, clipped, stretches
from tocsin.live.status import Chain, Status, saved_status
from tocsin.live.store import Store
from tocsin.live.streams import event_head
from tocsin.results import Result


class Pending(NamedTuple):
    """An event that is not yet committed."""

    place: int  # of its row in the batch
    event: Record
    chain: Chain | None  # as of that row


class Journal:
    """The part of a stream that needs no model. `seen` is its status as of the last commit."""

    status: Status
    seen: Status
    events: list[Pending]
    writes: list[Callable[[], object]]

    def __init__(self, name: str, store: Store, options: Options) -> None:
        self.name, self._store, self._options = name, store, options
        self.history, self.row_log = History(store), RowLog(store, name)

    def rows(self, start: int, stop: int) -> list[Stretch]:
        """What is kept of these rows, in the store or in memory."""
        recent = clipped([kept] if (kept := self.recent.stretch) else [], start, stop)
        stop = min(stop, self.seen.learning.first_row) if self.seen.learning else stop
        return stretches(sorted([*self.row_log.read(start, stop), *recent], key=itemgetter(0)))

    def set(self, **fields: Any) -> None:
        self.status = self.status._replace(**fields)

    def tell(self, kind: str, *marks: Any, **fields: Any) -> None:
        """An event that no row gave."""
        self._add(0, event_head(self.status.identity, self.name, kind, *marks) | fields)

    def tell_of_silence(self, kind: str, **fields: Any) -> None:
        row, now = self.status.rows, datetime.now(UTC).isoformat()
        self.tell(kind, row, now, row=row, time=now, **fields)
        self.set(silent=kind == "silent")

    def note(self, opened: int, entry: Record) -> None:
        """Add to an incident's history."""
        self.writes.append(partial(self.history.add_action, self.name, opened, entry))

    def save(self, state: bytes | None) -> None:
        """Inside a transaction. Without a `state`, only what is not kept in memory."""
        for write in self.writes:
            write()
        self.writes = []
        if len(self.status.unanswered) > 2 * KEPT_INCIDENTS:
            self.set(unanswered=self.status.unanswered[-2 * KEPT_INCIDENTS :])
        if state is not None:
            self.status.save(self._store)
            self._store.set_state(self.name, state)

    def _roll_back(self) -> Status | None:
        """Drop what was not committed. Gives the status in the store, if there is one."""
        self.events, self.writes = [], []
        self._incident: Incident | None = None  # as it was last saved
        saved = saved_status(self._store, self.name)
        self.status = saved or Status(self.name, self.name, received=time.time())
        self.recent = Recent(self.status.rows)
        return saved

    def _add_closing(self, record: Record) -> None:
        """Of an incident that no row closed."""
        self._add(0, record)
        self.writes.append(partial(self.history.save, self.name, [record]))

    def _show_calm(self) -> None:
        statistics, alarms = self.status.statistics[:-1], self.status.alarms[:-1]
        self.set(statistics=np.append(statistics, 0.0), alarms=np.append(alarms, False))

    def _keep(self, found: list[Stretch]) -> None:
        self.writes += [partial(self.row_log.add, *stretch) for stretch in found]

    def _save_incidents(self, result: Result) -> None:
        self._incident = result.incidents[-1]
        records = [*map(incident_record, result.incidents[-KEPT_INCIDENTS:])]
        self.writes.append(partial(self.history.save, self.name, records))
        if opened := [event.row for event in result.events if event.kind == "opened"]:
            self.set(incidents=self.status.incidents + len(opened))
            if self.status.incidents > KEPT_INCIDENTS:
                self.writes.append(self._remove_old_rows)
            for row in opened[-KEPT_INCIDENTS:] if self.status.is_muted else ():
                self.note(row, action("muted", until=self.status.muted_until))

    def _remove_old_rows(self) -> None:
        self.row_log.remove(0, self.history.oldest(self.name) - RECENT_ROWS - MARGIN)

    def _follow_outages(self, outages: list[Outage], place: int) -> None:
        known = {(o["column"], o["kind"], o["start"]) for o in self.status.outages}
        records = [*map(outage_record, outages)]
        for outage, record in zip(outages, records, strict=True):
            if (outage.column, outage.kind, outage.start) not in known:
                self._tell_of_outage(place, record | {"end": None})
            if outage.end is not None:
                self._tell_of_outage(place, record)
        self.set(outages=tuple(record for record in records if record["end"] is None))

    def _tell_of_outage(self, place: int, outage: Record) -> None:
        kind = "outage" if outage["end"] is None else "restored"
        self._add(place, event_head(self.status.identity, self.name, kind, outage) | outage)

    def _add(self, place: int, event: Record) -> None:
        kind, chain = event["event"], self.status.chain
        if kind in ("opened", "closed"):
            chain = chain.after(event) if chain else Chain(event["opened"], event["opened_time"])
            self.set(chain=chain if kind == "opened" or event.get("superseded") else None)
            if self._options.has_clients:
                self.set(unanswered=(*self.status.unanswered, event))
        self.events.append(Pending(place, event, chain))
