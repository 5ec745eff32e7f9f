"""How many rows a stream of tables had, and when."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from tocsin.cli.spelling import span
from tocsin.detection.clock import Clock
from tocsin.tables import Table


@dataclass
class Extent:
    source: str = ""
    rows: int = 0
    start: datetime | None = None
    end: datetime | None = None

    def add(self, table: Table) -> None:
        self.source = table.source
        self.rows += len(table.values)
        if table.times is not None and len(table.times):
            clock = Clock(0, table.times, table.utc)
            ends = clock(int(np.argmin(table.times))), clock(int(np.argmax(table.times)))
            times = [time for time in (self.start, self.end, *ends) if time]
            self.start, self.end = min(times, default=None), max(times, default=None)

    @property
    def when(self) -> str:
        """A clause to end a sentence with, or nothing if the rows have no times."""
        return f", {span(self.start, self.end)}" if self.start and self.end else ""
