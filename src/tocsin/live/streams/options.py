"""The settings of a runtime."""

from dataclasses import dataclass

from tocsin.live.streams.learning import Goal

SILENCE = 300  # seconds, unless --silence is given or the model's rows are far apart


@dataclass(frozen=True)
class Options:
    """What the user asks of the runtime.

    Attributes:
        silence: Seconds without a row, or None to go by each stream's model.
        has_page: Whether to keep what only the status page shows.
        has_clients: Whether rows are posted. A post may be refused, and is owed its events.
    """

    most_streams: int = 10_000
    silence: float | None = None
    drop_late: bool = False
    learn: Goal | None = None
    has_page: bool = False
    has_clients: bool = False
    outage_alerts: bool = True
