"""Keeping a worker that has lost its partitions from undoing the work of their new owner.

One that was paused past its session wakes, and ends its checkpoint before it hears of that. So a
checkpoint first checks that nobody else has committed. And since the pause may come just after that
check, a recovery passes over any state that is older than the one that it has.
"""

import json
from collections.abc import Mapping
from functools import cache, wraps
from typing import Any

from confluent_kafka import TopicPartition
from quixstreams.state.metadata import CHANGELOG_PROCESSED_OFFSETS_MESSAGE_HEADER
from quixstreams.state.recovery import RecoveryPartition

from tocsin.errors import TocsinError
from tocsin.live.fleet.saved import HEAD, PREFIX, offset_in

_TIMEOUT = 60  # seconds
_OWN = f'|"{PREFIX}'.encode()  # between a message's key and the name of a piece


class Fenced(TocsinError):
    """Another worker has gone on from where this one's checkpoint began."""


def check_ownership(consumer: Any, first_offsets: Mapping[tuple[str, int], int]) -> None:
    """`first_offsets` are of the checkpoint's first message in each topic and partition."""
    asked = [TopicPartition(*place) for place in first_offsets]
    for found in consumer.committed(asked, timeout=_TIMEOUT) if asked else ():
        if found.offset > first_offsets[found.topic, found.partition]:
            raise Fenced(
                f"Another worker has taken over {found.topic}[{found.partition}], so what this one "
                "had not yet saved is dropped."
            )


@cache
def guard_recovery() -> None:
    """The engine has no hook for this. Keys that are not Tocsin's are left to it."""
    recover = RecoveryPartition.recover_from_changelog_message

    @wraps(recover)
    def guarded(self: RecoveryPartition, changelog_message: Any) -> None:
        if _is_outdated(changelog_message, self._store_partition):
            self._store_partition.write_changelog_offset(offset=changelog_message.offset())
        else:
            recover(self, changelog_message)

    RecoveryPartition.recover_from_changelog_message = guarded  # type: ignore[method-assign]


def _is_outdated(message: Any, store: Any) -> bool:
    """Whether its checkpoint ended before a row that the store's state of that key has seen."""
    key, own, _ = (message.key() or b"").rpartition(_OWN)
    head = own and store.get(key + f'|"{HEAD}"'.encode())
    header = dict(message.headers() or ()).get(CHANGELOG_PROCESSED_OFFSETS_MESSAGE_HEADER)
    if not (head and isinstance(head, bytes) and header):
        return False
    try:
        # With several input topics, there is no telling which of them an offset belongs to.
        (ended,) = json.loads(header).values()
        return bool(ended < offset_in(head))
    except (ValueError, TypeError, LookupError, AttributeError):
        return False
