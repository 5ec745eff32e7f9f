"""One message and its key's saved state -> events or a dead letter, and the new state."""

import logging
import os
import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record, incident_record
from tocsin.live.clocks import Latest
from tocsin.live.fleet import saved
from tocsin.live.fleet.message import Message
from tocsin.live.fleet.saved import Saved, Store
from tocsin.live.log_limit import RateLimit
from tocsin.live.models import Loaded, Models
from tocsin.live.rows import Rows
from tocsin.live.streams.named import (
    NamedStream,
    Place,
    closed_by_refit,
    restored,
    warn_of_order,
    warn_of_stray,
)
from tocsin.model import Model
from tocsin.support.wording import quoted

_MOST_BYTES = 2**30  # for open monitors
_OBJECTS = 20_000  # bytes of a monitor that are not in its state
_MOST_COLUMNS = 2000  # in an event, which must fit in a Kafka message
_SAVED_COLUMNS = 20  # of an open incident, at each checkpoint

log = logging.getLogger(__name__)
log.addFilter(RateLimit())

ModelOf = Callable[[str], Loaded]
_Key = tuple[int, str]  # a partition and a name


def open_models(source: Model | str | os.PathLike[str], reading: Mapping[str, Any]) -> ModelOf:
    """A file is looked at for every row, so that one added or replaced counts from the next."""
    if isinstance(source, Model):
        only = Loaded(source, reading)
        return lambda _: only
    models = Models([os.fspath(source)], reading)
    return lambda name: models.find(name).latest()


@dataclass(slots=True)
class _Open:
    stream: NamedStream
    latest: Latest
    has_pieces: bool
    weight: int  # about its bytes of memory
    offset: int = -1
    digest: int | None = None  # of the head that it last saved

    def save(self, store: Store) -> None:
        monitor = self.stream.monitor
        found = monitor.incident
        incident = _cut(incident_record(found), _SAVED_COLUMNS) if found else None
        now = Saved(
            monitor.state(), Place(monitor.next_row, self.latest, incident), self.has_pieces
        )
        head, self.has_pieces = saved.write(store, now, self.offset)
        self.digest, self.weight = hash(head), len(now.state) + _OBJECTS


class Step:
    """Restoring and saving cost as much as judging, and far more under `adapt`.

    So a key's monitor is saved only as a checkpoint ends, and stays in memory if there is room. It
    is used again only if the store still has what it saved, which leaves rebalancing and recovery
    wholly to the engine.
    """

    def __init__(self, models: ModelOf, drop_late: bool) -> None:
        self._models, self._drop_late = models, drop_late
        self._unsaved: dict[_Key, tuple[_Open, Store]] = {}
        self._kept: dict[_Key, _Open] = {}
        self._weight = 0  # of both
        self.late = 0  # rows that were dropped

    def take(self, message: Message, store: Store) -> list[Record]:
        try:
            if message.value is None:  # a tombstone
                self._unsaved.pop((message.context.partition, message.name()), None)
                saved.delete(store)
                return []
            return [_cut(event, _MOST_COLUMNS) for event in self._judge(message, store)]
        except TocsinError as error:
            place = message.context.topic, message.context.partition, message.context.offset
            log.warning("A dead letter, from %s[%d] at offset %d: %s", *place, error)
            return [message.dead_letter(str(error))]

    def unsaved(self) -> int:
        """The number of keys that `save` would write."""
        return len(self._unsaved)

    def save(self) -> None:
        for key, (each, store) in self._unsaved.items():
            each.save(store)
            self._kept[key] = each
        self.drop()

    def drop(self) -> None:
        """Forget what is not saved."""
        self._unsaved = {}
        self._weight = sum(each.weight for each in self._kept.values())
        if self._weight > _MOST_BYTES:
            # At random, since keys take turns, and the oldest would be the next to be needed.
            for key in random.sample([*self._kept], len(self._kept) // 4 + 1):
                self._weight -= self._kept.pop(key).weight

    def _judge(self, message: Message, store: Store) -> list[Record]:
        loaded = self._models(name := message.name())
        rows = Rows.of([message.row(loaded.messages)])
        found, events = self._stream(message, name, loaded.model, store)
        found.offset = message.context.offset
        found.latest, late, strays = found.latest.after(rows, self._drop_late)
        for ticks in strays:
            warn_of_stray(name, ticks)
        if late is not None and self._drop_late:
            self.late += 1
            log.info("Skipped a late row of %s. That makes %s.", quoted(name), f"{self.late:,}")
            return events
        if late is not None:
            warn_of_order(name)
        return events + found.stream.advance(rows)[1]

    def _stream(
        self, message: Message, name: str, model: Model, store: Store
    ) -> tuple[_Open, list[Record]]:
        """And the event that ends its open incident, if its model has changed."""
        key = message.context.partition, name
        if key in self._unsaved:
            if (found := self._unsaved[key][0]).stream.model is model:
                return found, []
            found.save(store)  # the file is new, but the model in it may be the same
        if self._weight > _MOST_BYTES:
            self.save()
        head, kept = store.get_bytes(saved.HEAD), self._kept.pop(key, None)
        if kept and kept.digest == hash(head) and kept.stream.model is model:
            self._unsaved[key] = kept, store
            return kept, []
        state, place, has_pieces = saved.read(store, head) or (None, Place(), False)
        stream, events = _restore(name, model, state, place)
        weight = len(state or stream.monitor.state()) + _OBJECTS
        found = _Open(stream, place.latest, has_pieces, weight)
        self._unsaved[key] = found, store
        self._weight += weight
        return found, events


def _restore(
    name: str, model: Model, state: bytes | None, place: Place
) -> tuple[NamedStream, list[Record]]:
    try:
        if stream := restored(name, model, state):
            return stream, []
        if state is not None:
            log.info("The stream %s goes on with its new model.", quoted(name))
    except TocsinError:
        log.warning(
            "The stream %s starts afresh. Its state is damaged, or from a later Tocsin.",
            quoted(name),
        )
    return NamedStream(name, model, row=place.row), closed_by_refit(name, place)


def _cut(incident: Record, columns: int) -> Record:
    return incident | {"columns": incident["columns"][:columns]}
