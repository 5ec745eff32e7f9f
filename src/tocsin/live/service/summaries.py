"""How a stream stands after its last batch."""

import time
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import numpy as np

from tocsin.formats.json_records import Record, finite, outage_record
from tocsin.incidents import Outage
from tocsin.live.service.limits import RECENT_ROWS
from tocsin.results import Result
from tocsin.support.arrays import Flags, Floats


@dataclass(frozen=True, slots=True)
class Summary:
    """It never changes, so readers need not wait for a stream that is busy."""

    name: str
    model: str
    rows: int = 0
    incidents: int = 0
    received: float = 0.0  # seconds since 1970, by this machine's clock
    threshold: float = 0.0
    statistics: Floats = field(default_factory=lambda: np.empty(0))  # of the recent rows
    alarms: Flags = field(default_factory=lambda: np.empty(0, bool))
    outages: tuple[Outage, ...] = ()

    @property
    def statistic(self) -> float:
        return float(self.statistics[-1])

    @property
    def in_alarm(self) -> bool:
        return bool(self.alarms[-1])

    def is_silent(self, silence: float) -> bool:
        return time.time() - self.received > silence

    def after(self, result: Result) -> "Summary":
        return replace(
            self,
            rows=self.rows + len(result),
            incidents=self.incidents + sum(event.kind == "opened" for event in result.events),
            received=time.time(),
            threshold=float(result.threshold[-1]),
            # Copies, as a slice would keep the whole batch alive.
            statistics=np.append(self.statistics, result.statistic)[-RECENT_ROWS:].copy(),
            alarms=np.append(self.alarms, result.in_alarm)[-RECENT_ROWS:].copy(),
            outages=tuple(outage for outage in result.outages if outage.end is None),
        )

    def record(self, silence: float) -> Record:
        return {
            "stream": self.name,
            "model": self.model,
            "rows": self.rows,
            "incidents": self.incidents,
            "statistic": finite(self.statistic),
            "threshold": self.threshold,
            "in_alarm": self.in_alarm,
            "silent": self.is_silent(silence),
            "received_time": spelled(self.received),
            "outages": [*map(outage_record, self.outages)],
        }


def spelled(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
