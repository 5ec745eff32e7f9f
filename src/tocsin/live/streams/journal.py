"""A stream's status, with the events and the writes that wait for its next commit."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from tocsin.formats.json_records import Record, incident_record, outage_record
from tocsin.incidents import Incident
from tocsin.learning.sensor_limits import SHORTEST_OUTAGE
from tocsin.live.limits import KEPT_INCIDENTS, RECENT_ROWS
from tocsin.live.rows import Rows
from tocsin.live.state.history import History, action
from tocsin.live.state.row_log import MARGIN, Recent, RowLog, Stretch, clipped, stretches
from tocsin.live.state.status import Chain, Status, saved_status, spelled
from tocsin.live.state.store import Store
from tocsin.live.streams.named import event_head
from tocsin.live.streams.options import Options
from tocsin.results import Result
from tocsin.support.stretches import runs


class Pending(NamedTuple):
    """An event that is not yet committed."""

    place: int  # of its row in the batch
    event: Record
    chain: Chain | None  # as of that row
    facts: Record  # that people are told besides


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
        self._gap = range(0)  # the last long run of rows without any value
        self._is_empty: bool | None = None  # whether people were told that it goes on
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
        self.set(
            statistics=np.append(statistics, 0.0), alarms=np.append(alarms, False), severity=None
        )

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
                self.note(row, action("muted", self.status.mute_note, self.status.muted_until))

    def _remove_old_rows(self) -> None:
        self.row_log.remove(0, self.history.oldest(self.name) - RECENT_ROWS - MARGIN)

    def _follow_outages(self, result: Result, rows: Rows, place: int, has_resumed: bool) -> None:
        """When all the signals stop at once, that is one trouble, or none if it was a silence."""
        known = {(o["column"], o["kind"], o["start"]): o for o in self.status.outages}
        gaps, lasting = self._gaps(result.first_row, rows), []
        for outage in result.outages:
            record, key = outage_record(outage), (outage.column, outage.kind, outage.start)
            in_gap = any(gap.start - SHORTEST_OUTAGE <= outage.start < gap.stop for gap in gaps)
            if key not in known:
                self._tell_of_outage(place, record | {"end": None}, is_of_gap=in_gap)
                known[key] = record | self._outage_times(outage.start, result.first_row, rows)
            if outage.end is None:
                lasting.append(known[key])
            else:
                self._tell_of_outage(place, record)
        self.set(outages=tuple(lasting))
        stop, since = result.first_row + len(rows), result.first_row - self._gap.stop
        is_empty = bool(lasting) and self._gap.stop == stop and len(self._gap) >= SHORTEST_OUTAGE
        if (is_empty and not has_resumed) != self._is_empty:
            self._is_empty = is_empty and not has_resumed
            self.tell(
                "emptied" if self._is_empty else "filled", start=self._gap.start, end=stop - 1
            )
        if gaps and lasting and since < SHORTEST_OUTAGE <= stop - self._gap.stop:
            self.tell("outages")  # those that have not come back with the others

    def _gaps(self, first_row: int, rows: Rows) -> list[range]:
        """The long runs of empty rows among these, and the last before them."""
        gaps = [self._gap]
        for start, stop in runs(np.asarray(np.isnan(rows.values).all(axis=1))):
            goes_on = gaps[-1].stop == first_row + start and gaps[-1]
            gaps.append(range(gaps.pop().start if goes_on else first_row + start, first_row + stop))
        is_last = gaps[-1].stop == first_row + len(rows)
        long = [gap for gap in gaps if len(gap) >= SHORTEST_OUTAGE // 2]
        self._gap = gaps[-1] if is_last else long[-1] if long else range(0)
        return long

    def _outage_times(self, start: int, first_row: int, rows: Rows) -> Record:
        """Rows need have no times of their own."""
        parts = clipped([(first_row, rows), *filter(None, [self.recent.stretch])], start, start + 1)
        began = parts[0][1].spelled(0) if parts else None
        return {"start_time": began, "received_time": spelled(time.time())}

    def _tell_of_outage(self, place: int, outage: Record, is_of_gap: bool = False) -> None:
        outage = {name: outage[name] for name in ("column", "kind", "start", "end", "noticed_time")}
        kind = "outage" if outage["end"] is None else "restored"
        event = event_head(self.status.identity, self.name, kind, outage) | outage
        self._add(place, event, is_of_gap=is_of_gap)

    def _add(self, place: int, event: Record, **facts: Any) -> None:
        kind, chain = event["event"], self.status.chain
        if kind in ("opened", "closed"):
            chain = chain.after(event) if chain else Chain(event["opened"], event["opened_time"])
            self.set(chain=chain if kind == "opened" or event.get("superseded") else None)
            if self._options.has_clients:
                self.set(unanswered=(*self.status.unanswered, event))
        self.events.append(Pending(place, event, chain, facts))
