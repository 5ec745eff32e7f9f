"""When a checkpoint ends.

Saving a key costs as much as judging a row, so with many keys it would take half of the time. A
worker that has fallen behind therefore puts it off, and saves each key once for several rows.
Events leave at once, whatever the checkpoint.
"""

import time
from collections.abc import Callable
from typing import Any

SHORTEST, LONGEST = 5.0, 30.0  # seconds
_PER_KEY = 0.002  # seconds that an unsaved key may add, which is several times what it costs
_BEHIND = 1000  # waiting rows; fewer are just those on their way
_BETWEEN_LOOKS = 0.5  # seconds


class Schedule:
    """The engine ends a checkpoint after LONGEST. This says when to end it sooner.

    Args:
        unsaved: Gives the number of keys that the checkpoint would save.
        waiting: Gives the number of rows that the worker has yet to judge.
    """

    def __init__(self, unsaved: Callable[[], int], waiting: Callable[[], int]) -> None:
        self._unsaved, self._waiting = unsaved, waiting
        self.restart()

    def restart(self) -> None:
        self._began = time.monotonic()
        self._next_look = self._began + SHORTEST

    def is_due(self) -> bool:
        if (now := time.monotonic()) < self._next_look:
            return False
        self._next_look = now + _BETWEEN_LOOKS
        return now - self._began >= _PER_KEY * self._unsaved() or self._waiting() < _BEHIND


def waiting_rows(consumer: Any, topic: str) -> int:
    """As of the consumer's last fetches, so no broker is asked. A negative offset is unknown."""
    places = consumer.position([place for place in consumer.assignment() if place.topic == topic])
    return sum(
        max(consumer.get_watermark_offsets(place, cached=True)[1] - place.offset, 0)
        for place in places
        if place.offset >= 0
    )
