"""What a live command will not do, and how it says so."""

from tocsin.errors import TocsinError

MOST_ROWS = 10_000  # in a post; a body's size alone would not bound that of its answer
MOST_LISTED = 1000  # on one page of a list
# For each stream:
RECENT_ROWS = 300
KEPT_INCIDENTS = 100
KEPT_KEYS = 100
KEPT_ACTIONS = 100  # in an incident's history


class Refusal(TocsinError):
    """An error with an HTTP status of its own."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status
