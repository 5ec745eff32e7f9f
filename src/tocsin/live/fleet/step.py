"""One message and its key's saved state -> events or a dead letter, and the new state."""

import logging
from typing import NamedTuple

from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record
from tocsin.formats.state import ForeignState
from tocsin.live.fleet import saved
from tocsin.live.fleet.message import Message
from tocsin.live.fleet.routing import Models
from tocsin.live.fleet.saved import Store
from tocsin.live.log_limit import RateLimit
from tocsin.live.rows import Rows
from tocsin.live.streams import NamedStream
from tocsin.model import Model
from tocsin.support.wording import quoted

_MOST_BYTES = 512 * 2**20  # bytes, for open monitors
_OBJECTS = 10_000  # bytes of a monitor that are not in its state
_MOST_COLUMNS = 2000  # in an event, which must fit in a Kafka message

log = logging.getLogger(__name__)
log.addFilter(RateLimit())


class _Open(NamedTuple):
    stream: NamedStream
    store: Store

    def save(self) -> None:
        saved.write(self.store, self.stream.monitor.state())


class Step:
    """Restoring and saving cost as much as judging, and far more under `adapt`.

    So a key's monitor stays open from its first row in a checkpoint until that checkpoint ends.
    None outlives it, which leaves rebalancing and recovery wholly to the engine.
    """

    def __init__(self, models: Models) -> None:
        self._models = models
        self._open: dict[tuple[int, str], _Open] = {}
        self._weight = 0

    def take(self, message: Message, store: Store) -> list[Record]:
        try:
            if message.value is None:  # a tombstone
                self._open.pop((message.context.partition, message.name()), None)
                saved.delete(store)
                return []
            return self._judge(message, store)
        except TocsinError as error:
            place = message.context.topic, message.context.partition, message.context.offset
            log.warning("A dead letter, from %s[%d] at offset %d: %s", *place, error)
            return [message.dead_letter(str(error))]

    def save(self) -> None:
        for each in self._open.values():
            each.save()
        self.drop()

    def drop(self) -> None:
        self._open, self._weight = {}, 0

    def _judge(self, message: Message, store: Store) -> list[Record]:
        model, messages = self._models(name := message.name())
        rows = Rows.of([message.row(messages)])
        records = self._stream(message.context.partition, name, model, store).advance(rows)[1]
        return [record | {"columns": record["columns"][:_MOST_COLUMNS]} for record in records]

    def _stream(self, partition: int, name: str, model: Model, store: Store) -> NamedStream:
        if found := self._open.get((partition, name)):
            if found.stream.model is model:
                return found.stream
            found.save()  # the file is new, but the model in it may be the same
        if self._weight > _MOST_BYTES:
            self.save()
        state = saved.read(store)
        stream = _restore(name, model, state)
        self._open[partition, name] = _Open(stream, store)
        self._weight += len(state or stream.monitor.state()) + _OBJECTS
        return stream


def _restore(name: str, model: Model, state: bytes | None) -> NamedStream:
    try:
        return NamedStream(name, model, state)
    except ForeignState:
        log.warning("The stream %s starts from row 0. Its state is of another model.", quoted(name))
    except TocsinError:
        log.warning(
            "The stream %s starts from row 0. Its state is damaged, or from a later Tocsin.",
            quoted(name),
        )
    return NamedStream(name, model)
