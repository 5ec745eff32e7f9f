"""A Kafka message -> its stream's name and its row, or else a dead letter."""

import base64
import json
from typing import Any, NamedTuple

from quixstreams import MessageContext

from tocsin.errors import TocsinError
from tocsin.formats.json_records import Record
from tocsin.live.messages import Messages
from tocsin.live.quick_json import parse_quickly
from tocsin.live.rows import Row
from tocsin.live.streams.named import check_name

# JSON spells a byte in up to six, and a letter must stay under Kafka's usual limit of 1 MB.
_MOST_BYTES = {"key": 2_000, "value": 150_000}
_LONGEST_REASON = 2_000


class Message(NamedTuple):
    key: Any
    value: Any
    context: MessageContext

    def name(self) -> str:
        if self.key is None:
            raise TocsinError("The message has no key to name its stream.")
        try:
            return check_name(_bytes(self.key).decode())
        except UnicodeError:
            raise TocsinError("The key is not text in UTF-8, so it cannot name a stream.") from None

    def row(self, messages: Messages) -> Row:
        try:
            return messages.read(_parsed(self.value))
        except TocsinError:
            raise
        except Exception as error:  # or one message would stop each worker that took it over
            raise TocsinError(f"The message cannot be read as a row: {error!r}.") from error

    def dead_letter(self, reason: str) -> Record:
        letter: Record = {
            "reason": _bytes(reason[:_LONGEST_REASON]).decode(errors="replace"),
            "topic": self.context.topic,
            "partition": self.context.partition,
            "offset": self.context.offset,
        }
        return letter | _original("key", self.key) | _original("value", self.value)


def _parsed(value: Any) -> Any:
    return parse_quickly(value) if isinstance(value, bytes | str) else value


def _bytes(part: Any) -> bytes:
    """What the user's deserializer has opened is closed again, as JSON."""
    if isinstance(part, bytes):
        return part
    try:
        text = part if isinstance(part, str) else json.dumps(part, default=str)
    except (TypeError, ValueError, RecursionError):
        text = f"<{type(part).__name__}>"
    return text.encode(errors="surrogatepass")


def _original(field: str, part: Any) -> Record:
    if part is None:
        return {field: None}
    whole = _bytes(part)
    kept = whole[: _MOST_BYTES[field]]
    cut = {f"{field}_size": len(whole)} if len(kept) < len(whole) else {}
    try:
        return {field: kept.decode(), **cut}
    except UnicodeError:
        return {field: None, f"{field}_base64": base64.b64encode(kept).decode(), **cut}
