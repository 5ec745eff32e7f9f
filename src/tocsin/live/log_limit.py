"""Keeping a million devices from flooding the log."""

import logging
from dataclasses import dataclass

_MOST, _SPAN = 5, 60.0  # records, seconds


@dataclass
class _Count:
    start: float
    count: int = 0


class RateLimit(logging.Filter):
    """Lets through a few records a minute from each line of code, and tells of the others."""

    def __init__(self) -> None:
        super().__init__()
        self._counts: dict[tuple[str, int], _Count] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        seen = self._counts.setdefault((record.pathname, record.lineno), _Count(record.created))
        if abs(record.created - seen.start) >= _SPAN:  # the clock may also be set back
            if seen.count > _MOST:
                _append(record, f"{seen.count - _MOST:,} more like this were left out.")
            seen.start, seen.count = record.created, 0
        seen.count += 1
        if seen.count == _MOST:
            _append(record, "More like this are left out for up to a minute.")
        return seen.count <= _MOST


def _append(record: logging.LogRecord, remark: str) -> None:
    record.msg, record.args = f"{record.getMessage()} ({remark})", None
