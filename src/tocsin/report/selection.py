"""Which incidents, and which of their columns, a page has room for."""

import heapq
from dataclasses import replace

from tocsin.incidents import Incident

MOST_LISTED = 500
MOST_CHARTED = 30
_MOST_COLUMNS = 5
_LEAST_SHARE = 0.15  # of the largest share


class Selection:
    """Numbers the incidents from 1, and keeps the longest ones and the open one."""

    def __init__(self) -> None:
        self.count = 0
        self._closed: list[tuple[int, int, Incident]] = []  # a heap: length, minus the number
        self._open: dict[int, Incident] = {}

    def add(self, incidents: list[Incident]) -> None:
        """The incidents of the next rows. One that was open before comes again, first."""
        self.count -= len(self._open)
        self._open = {}
        for incident in map(_with_main_columns, incidents):
            self.count += 1
            if incident.closed is None:
                self._open[self.count] = incident
            else:
                push = heapq.heappush if len(self._closed) < MOST_LISTED else heapq.heappushpop
                push(self._closed, (incident.closed - incident.opened, -self.count, incident))

    def listed(self) -> dict[int, Incident]:
        """By number, in order."""
        return self._longest(MOST_LISTED)

    def charted(self) -> dict[int, Incident]:
        """The same, for those that get charts. One that has dropped out never comes back."""
        return self._longest(MOST_CHARTED)

    def _longest(self, count: int) -> dict[int, Incident]:
        longest = {-key: incident for _, key, incident in heapq.nlargest(count, self._closed)}
        return dict(sorted(longest.items())) | self._open


def _with_main_columns(incident: Incident) -> Incident:
    columns = incident.columns[:_MOST_COLUMNS]
    main = [column for column in columns if column.share >= _LEAST_SHARE * columns[0].share]
    return replace(incident, columns=main)
