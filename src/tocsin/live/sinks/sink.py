"""What the outbox asks of a sink."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, NamedTuple

from tocsin.formats.json_records import Record

TIMEOUT = 5  # seconds for one try


class Undelivered(Exception):
    """With `permanent`, the receiver works, but will never take the first line."""

    def __init__(self, reason: str, permanent: bool = False) -> None:
        super().__init__(reason)
        self.permanent = permanent


class Notice(NamedTuple):
    """What a sink for people gets, in place of an event.

    Attributes:
        kind: An alert that is "superseded" is over, but the next of its chain has been raised.
        stream: Empty if it is about the whole process.
        alerts: Each with its `labels`, and `since` when it lasts, in seconds since 1970.
        is_muted: Whether alerts were cleared while their stream was muted.
        until: The end of a mute in ISO 8601, or None as it is lifted.
    """

    kind: Literal["raised", "cleared", "superseded", "mute"]
    stream: str
    title: str = ""
    body: str = ""
    alerts: Sequence[Record] = ()
    is_muted: bool = False
    until: str | None = None

    def as_line(self) -> str:
        return json.dumps(self._asdict())

    @staticmethod
    def parse(line: str) -> "Notice":
        return Notice(**json.loads(line))


class Sink(ABC):
    """`str` of it names it in warnings, and must hold no secret."""

    is_for_people = False  # then its lines are notices, and else events
    groups_alerts = False  # then it gets each as it comes, and else messages about groups of them
    most = 1  # lines in a call, or -1 for all that wait
    # The outbox sets these.
    is_repeat = False  # whether these lines may have been sent in part, before a crash or a failure
    is_closing = False

    @abstractmethod
    def send(self, lines: list[str]) -> int:
        """How many of the first are done with. The others are offered again soon.

        Raises `Undelivered`.
        """

    def idle(self) -> None:  # noqa: B027
        """Called about once a second while nothing waits. It may raise `Undelivered` too."""

    def close(self) -> None:  # noqa: B027
        """Called once, after the last `send`."""
