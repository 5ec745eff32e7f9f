"""The loop of `watch`: judge a batch, commit, send the events, acknowledge.

The monitors, the source's position and the events are committed together. So after a crash the
state is that of some moment between two batches, and no event has left that it does not know of.
"""

import logging
import time
from collections import defaultdict
from datetime import UTC, datetime

from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record
from tocsin.formats.state import DamagedState
from tocsin.live.rows import Rows
from tocsin.live.silence import Silence
from tocsin.live.sinks.outbox import Outbox
from tocsin.live.sources.source import Batch, Source
from tocsin.live.store import Store
from tocsin.live.streams import NamedStream, as_line
from tocsin.model import Model, learned_by
from tocsin.support.wording import counted, quoted

_TOLD_AT_ONCE = 20  # bad rows; after those, one a minute

log = logging.getLogger(__name__)


class Watcher:
    """`only` names the one stream, if rows have no key."""

    def __init__(
        self, model: Model, store: Store, only: str | None, most: int, silence: float | None
    ) -> None:
        self._model, self._store, self._only, self._most = model, store, only, most
        self._rows = self._events = self._skipped = 0
        self._told, self._told_of_order = time.monotonic(), False
        self._identity = identity = learned_by(model).identity
        if store.note("model", identity) != identity:
            raise TocsinError(
                f"The state in {store.folder} belongs to another model. Watch with that model, or "
                "give --state a new folder to start afresh."
            )
        try:
            self._streams = {name: NamedStream(name, model, s) for name, s in store.states()}
            silent = [str(name) for name in store.note("silent", [])]
        except (TypeError, DamagedState):
            raise store.damaged() from None
        if only is not None and only not in self._streams:
            if self._streams:
                raise TocsinError(
                    f"The state in {store.folder} has no stream {quoted(only)}. Give --name or "
                    "--key as before, or give --state a new folder."
                )
            self._streams[only] = NamedStream(only, model)
        self._silence = Silence(silence, self._streams, silent)

    def run(self, source: Source, outbox: Outbox) -> None:
        try:
            while not source.ended:
                batch = source.poll()
                events, touched = self._judge(batch) if batch else ([], [])
                if not (batch and batch.behind):  # or a stream might only seem silent
                    events += [self._notice("silent", name) for name in self._silence.fallen()]
                if batch or events:
                    self._commit(source, outbox, events, touched)
        finally:
            bad = f", and skipped {counted(self._skipped, 'bad one')}" if self._skipped else ""
            if self._rows or self._skipped or source.ended:
                found = counted(self._events, "event")
                log.info("%s", f"Judged {counted(self._rows, 'row')}{bad}: {found}.")
        if self._skipped and not any(each.monitor.next_row for each in self._streams.values()):
            raise TocsinError("Every row was skipped, for the reasons above.")

    def _commit(
        self, source: Source, outbox: Outbox, events: list[Record], touched: list[NamedStream]
    ) -> None:
        store = self._store
        with store.transaction():
            outbox.add([as_line(event) for event in events])
            if store.folder is not None:
                for stream in touched:
                    store.set_state(stream.name, stream.monitor.state())
                source.save(store)
                store.set_note("model", self._identity)
                if events:
                    store.set_note("silent", sorted(self._silence.silent))
        self._events += len(events)
        if events:
            outbox.send()
        source.acknowledge()

    def _judge(self, batch: Batch) -> tuple[list[Record], list[NamedStream]]:
        """The events in the order of their rows, however the batch mixes the streams."""
        for reason in batch.skipped:
            self._skip(reason)
        events: list[tuple[int, Record]] = []
        touched = []
        for name, places, rows in self._by_stream(batch):
            try:
                stream = self._stream(name)
            except TocsinError as error:
                self._skip(f"a row: {error}", len(rows))
                continue
            if self._silence.hear(name):
                events.append((places[0], self._notice("resumed", name)))
            self._check_order(name, rows)
            result, records = stream.advance(rows)
            at = (places[event.row - result.first_row] for event in result.events)
            events += zip(at, records, strict=True)
            touched.append(stream)
            self._rows += len(rows)
        return [record for _, record in sorted(events, key=lambda event: event[0])], touched

    def _check_order(self, name: str, rows: Rows) -> None:
        if len(rows) > 1 and not self._told_of_order and (rows.times[1:] < rows.times[:-1]).any():
            self._told_of_order = True
            log.warning(
                "Time goes back in the stream %s, but rows are judged in the order that they "
                "come. Check a file whose newest row is first with tocsin detect.",
                quoted(name),
            )

    def _by_stream(self, batch: Batch) -> list[tuple[str, list[int] | range, Rows]]:
        if (rows := batch.rows) is None:
            return []
        if self._only is not None:
            return [(self._only, range(len(rows)), rows)]
        places = defaultdict(list)
        for place, name in enumerate(batch.names or ()):
            places[name].append(place)
        return [(name, own, rows[own]) for name, own in places.items()]

    def _stream(self, name: str) -> NamedStream:
        if name not in self._streams:
            if len(self._streams) >= self._most:
                raise TocsinError(
                    f"{quoted(name)} would be one stream more than {self._most:,}. Check the key, "
                    "or raise --max-streams."
                )
            self._streams[name] = NamedStream(name, self._model)
        return self._streams[name]

    def _notice(self, kind: str, name: str) -> Record:
        stream, now = self._streams[name], datetime.now(UTC).isoformat()
        row = stream.monitor.next_row
        return stream.record(kind, row, now) | {"row": row, "time": now}

    def _skip(self, reason: str, count: int = 1) -> None:
        is_early = self._skipped < _TOLD_AT_ONCE
        self._skipped += count
        if is_early or time.monotonic() > self._told + 60:
            self._told = time.monotonic()
            so_far = f" That makes {self._skipped:,}; more are told once a minute."
            log.warning("Skipped %s%s", reason, so_far if self._skipped >= _TOLD_AT_ONCE else "")
