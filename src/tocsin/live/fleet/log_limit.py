"""Keeping a million devices from flooding the log."""

import logging
from dataclasses import dataclass

_MOST, _SPAN = 5, 60.0  # records, seconds


@dataclass
class _Tally:
    start: float
    count: int = 0


class Sparing(logging.Filter):
    """Lets through a few records a minute from each line of code, and tells of the others."""

    def __init__(self) -> None:
        super().__init__()
        self._tallies: dict[tuple[str, int], _Tally] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        tally = self._tallies.setdefault((record.pathname, record.lineno), _Tally(record.created))
        if abs(record.created - tally.start) >= _SPAN:  # the clock may also be set back
            if tally.count > _MOST:
                _append(record, f"{tally.count - _MOST:,} more like this were left out.")
            tally.start, tally.count = record.created, 0
        tally.count += 1
        if tally.count == _MOST:
            _append(record, "More like this are left out for up to a minute.")
        return tally.count <= _MOST


def _append(record: logging.LogRecord, remark: str) -> None:
    record.msg, record.args = f"{record.getMessage()} ({remark})", None
