"""How a stream stands. It is saved with the stream's monitor, and is all that readers see."""

import json
import time
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

import numpy as np

from tocsin.formats.json_records import Record, backoff_record, finite
from tocsin.incidents import Backoff
from tocsin.live.clocks import Latest
from tocsin.live.state.store import Store
from tocsin.monitor import Activity
from tocsin.support.arrays import Flags, Floats


class Progress(NamedTuple):
    """Of a stream that learns its model."""

    first_row: int
    rows: int = 0  # that were learned; any later ones wait to be judged
    elapsed: int = 0  # microseconds
    clock: int | None = None  # the last row's time, in microseconds
    timed: bool = False  # whether that is its own, and not the time of its arrival
    columns: tuple[str, ...] = ()
    is_complete: bool = False


class Chain(NamedTuple):
    """The incidents of one alarm, each of which gave way to the next. Most have only one."""

    opened: int  # the first
    opened_time: str | None
    length: int = 1

    def after(self, event: Record) -> "Chain":
        return self._replace(length=self.length + (event["event"] == "opened"))


class Status(NamedTuple):
    """It never changes, so readers need not wait for a stream that is busy."""

    name: str
    model: str
    identity: str = ""  # of the model
    rows: int = 0
    incidents: int = 0
    received: float = 0.0  # seconds since 1970, by this machine's clock
    threshold: float = 0.0
    statistics: Floats = np.empty(0)  # of the recent rows
    alarms: Flags = np.empty(0, bool)
    latest: Latest = Latest()
    late: int = 0  # rows that were dropped
    first_row: int = 0  # the first that this model judged
    silent: bool = False  # whether that was reported
    muted_until: float = 0.0
    outages: tuple[Record, ...] = ()
    unanswered: tuple[Record, ...] = ()  # events that came between posts
    learning: Progress | None = None
    chain: Chain | None = None  # while in alarm
    mute_note: str = ""
    strays: int = 0  # rows and readings whose times were wrong
    # The monitor tells these, so they are not saved.
    backoff: Backoff = Backoff()
    severity: float | None = None  # of the open incident
    activity: Activity = "judging"  # as of the last row
    missing: int = 0  # signals that the last row lacked, though they seldom do
    levels_known: float = 1.0  # a share, which is less for a new unit

    @property
    def statistic(self) -> float:
        return float(self.statistics[-1]) if len(self.statistics) else 0.0

    @property
    def in_alarm(self) -> bool:
        return bool(len(self.alarms) and self.alarms[-1])

    @property
    def chain_length(self) -> int:
        """A store of format 1 knew no chains."""
        return self.chain.length if self.chain else int(self.in_alarm)

    @property
    def doing(self) -> "Activity | Literal['learning', 'waiting']":
        return "learning" if self.learning else self.activity if self.rows else "waiting"

    @property
    def is_muted(self) -> bool:
        return self.muted_until > time.time()

    def record(self) -> Record:
        return {
            "stream": self.name,
            "model": self.model,
            "rows": self.rows,
            "incidents": self.incidents,
            "statistic": finite(self.statistic),
            "threshold": self.threshold,
            "in_alarm": self.in_alarm,
            "chain_length": self.chain_length,
            "received_time": spelled(self.received),
            "outages": self.outages,
            "backoff": backoff_record(self.backoff),
            "late": self.late,
            "strays": self.strays,
            "muted_until": spelled(self.muted_until) if self.is_muted else None,
            "mute_note": self.mute_note if self.is_muted else None,
            "severity": self.severity,
            "activity": self.doing,
            "levels_known": self.levels_known,
        }

    def save(self, store: Store) -> None:
        recent = self.statistics.astype("<f8", copy=False).tobytes(), self.alarms.tobytes()
        rare = self.outages, self.unanswered, self.learning, self.chain
        counts = *self.latest[:2], self.late, self.first_row, self.silent, self.muted_until
        newest = self.mute_note, self.strays
        store.execute(_SAVE, *self[:7], *recent, *counts, *map(_as_json, rare), *newest)


# The fields after the name, with `latest` in two.
_COLUMNS = (*Status._fields[1:10], "utc", *Status._fields[10 : Status._fields.index("backoff")])
_SAVE = (
    f"INSERT INTO streams (stream, {', '.join(_COLUMNS)}) VALUES (?{', ?' * len(_COLUMNS)}) "
    f"ON CONFLICT (stream) DO UPDATE SET {', '.join(f'{c} = excluded.{c}' for c in _COLUMNS)}"
)


def saved_status(store: Store, name: str) -> Status | None:
    found = store.execute(f"SELECT {', '.join(_COLUMNS)} FROM streams WHERE stream = ?", name)
    if not found:
        return None
    saved = dict(zip(_COLUMNS, found[0], strict=True))
    try:
        saved["statistics"] = np.frombuffer(saved["statistics"], "<f8")
        saved["alarms"] = np.frombuffer(saved["alarms"], bool)
        saved["latest"] = Latest(int(saved["latest"]), bool(saved.pop("utc")))
        saved["silent"] = bool(saved["silent"])
        for field in ("outages", "unanswered"):
            saved[field] = tuple(json.loads(saved[field] or "[]"))
        if saved["learning"]:
            progress = Progress(*json.loads(saved["learning"]))
            saved["learning"] = progress._replace(columns=tuple(progress.columns))
        if saved["chain"]:
            saved["chain"] = Chain(*json.loads(saved["chain"]))
        return Status(name, **saved)
    except (ValueError, TypeError):
        raise store.damaged() from None


def spelled(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")


def _as_json(value: Any) -> str | None:
    return json.dumps(value) if value else None
