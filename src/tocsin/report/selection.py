"""Which incidents, and which of their columns, a page has room for."""

import heapq
from dataclasses import replace

from tocsin.incidents import Incident
from tocsin.support.wording import chief

MOST_LISTED = 500
MOST_CHARTED = 30


class Selection:
    """Numbers the incidents from 1, and keeps the worst ones and the open one."""

    def __init__(self) -> None:
        self.count = 0
        self._closed: list[tuple[float, int, Incident]] = []  # a heap: severity, minus the number
        self._open: dict[int, Incident] = {}

    def add(self, incidents: list[Incident]) -> None:
        """The incidents of the next rows. One that was open before comes again, first."""
        self.count -= len(self._open)
        self._open = {}
        for incident in map(with_main_columns, incidents):
            self.count += 1
            if incident.closed is None:
                self._open[self.count] = incident
            else:
                push = heapq.heappush if len(self._closed) < MOST_LISTED else heapq.heappushpop
                push(self._closed, (incident.severity or 0.0, -self.count, incident))

    def listed(self) -> dict[int, Incident]:
        """By number, in order."""
        return self._worst(MOST_LISTED)

    def charted(self) -> dict[int, Incident]:
        """The same, for those that get charts. One that has dropped out never comes back."""
        return self._worst(MOST_CHARTED)

    def _worst(self, count: int) -> dict[int, Incident]:
        worst = {-key: incident for _, key, incident in heapq.nlargest(count, self._closed)}
        return dict(sorted(worst.items())) | self._open


def with_main_columns(incident: Incident) -> Incident:
    columns = incident.columns
    main = chief([own.share for own in columns], [own.severity for own in columns])
    return replace(incident, columns=[columns[place] for place in main])
