"""What the watcher asks of a source of rows."""

from dataclasses import dataclass, field
from typing import Protocol

from tocsin.live.rows import Rows
from tocsin.live.store import Store

WAIT = 0.05  # seconds for which an idle source waits
PIECE = 1 << 23  # bytes of a file or a pipe that make a batch


@dataclass
class Batch:
    """What arrived together.

    Attributes:
        names: Each row's stream, or None if there is only one.
        skipped: A sentence for each bad row.
        behind: Whether more was waiting already.
    """

    rows: Rows | None = None
    names: list[str] | None = None
    skipped: list[str] = field(default_factory=list)
    behind: bool = False


class Source(Protocol):
    ended: bool

    def poll(self) -> Batch | None:
        """What has arrived, or None after a short wait in vain."""

    def save(self, store: Store) -> None:
        """Write what a restart needs to go on after the last batch."""

    def acknowledge(self) -> None:
        """The last batch is safe."""

    def close(self) -> None: ...
