"""The store's tables, as the steps that lead from each format to the next.

A new store takes every step, so it cannot differ from one that was migrated. A step that has been
released never changes. docs/state-format.md describes the outcome.
"""

import json
import math
import sqlite3
import struct
import time
from datetime import UTC, datetime
from typing import Any

from tocsin.support.times import NO_TIME


def _to_1(db: sqlite3.Connection) -> None:
    _create(
        db,
        "TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
        "TABLE states "
        "(stream TEXT, piece INTEGER, bytes BLOB NOT NULL, PRIMARY KEY (stream, piece))",
    )


def _to_2(db: sqlite3.Connection) -> None:
    """In format 1, `watch` and `serve` each had only some of the tables."""
    _create(
        db,
        "TABLE IF NOT EXISTS outbox "
        "(number INTEGER PRIMARY KEY, sink TEXT NOT NULL, line TEXT NOT NULL)",
        "INDEX IF NOT EXISTS outbox_by_sink ON outbox (sink, number)",
        "TABLE IF NOT EXISTS received (packet INTEGER PRIMARY KEY, crc INTEGER)",
        "TABLE IF NOT EXISTS streams (stream TEXT PRIMARY KEY, model TEXT, identity TEXT, "
        "rows INTEGER, incidents INTEGER, received REAL, threshold REAL, statistics BLOB, "
        "alarms BLOB)",
        "TABLE IF NOT EXISTS incidents (number INTEGER PRIMARY KEY, stream TEXT, opened INTEGER, "
        "is_open INTEGER, received REAL, record BLOB, UNIQUE (stream, opened))",
        "INDEX IF NOT EXISTS incidents_by_state ON incidents (is_open)",
        "TABLE IF NOT EXISTS answers (number INTEGER PRIMARY KEY, stream TEXT, key TEXT, "
        "digest BLOB, answer BLOB, UNIQUE (stream, key))",
        "TABLE rows (stream TEXT, first INTEGER, count INTEGER, columns TEXT, cells BLOB, "
        "times BLOB, utc BLOB, PRIMARY KEY (stream, first))",
        "TABLE alerts (stream TEXT, name TEXT, detail TEXT, is_sent INTEGER, notice TEXT, "
        "PRIMARY KEY (stream, name, detail))",
    )
    for column in ("latest", "utc", "late", "first_row", "silent"):
        db.execute(f"ALTER TABLE streams ADD COLUMN {column} INTEGER DEFAULT 0")
    for column in (
        "muted_until REAL DEFAULT 0",
        "outages TEXT",
        "unanswered TEXT",
        "learning TEXT",
        "chain TEXT",
    ):
        db.execute(f"ALTER TABLE streams ADD COLUMN {column}")
    db.execute("ALTER TABLE incidents ADD COLUMN history TEXT")
    notes = {name: json.loads(value) for name, value in db.execute("SELECT * FROM notes")}
    for (stream,) in db.execute("SELECT DISTINCT stream FROM states").fetchall():
        pieces = db.execute("SELECT bytes FROM states WHERE stream = ? ORDER BY piece", [stream])
        place = place_in_state_1(b"".join(piece for (piece,) in pieces))
        if notes["command"] == "watch":
            _add_watched(db, stream, place, notes)
        query = "UPDATE streams SET latest = ?, utc = ? WHERE stream = ?"
        db.execute(query, [*place["latest"], stream])
    db.execute("DELETE FROM notes WHERE name IN ('command', 'model', 'silent')")


def _to_3(db: sqlite3.Connection) -> None:
    _create(
        db,
        "TABLE news (number INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT, name TEXT, "
        "detail TEXT, raised TEXT, cleared TEXT, cleared_after INTEGER DEFAULT 0, "
        "is_superseded INTEGER DEFAULT 0, grp INTEGER, added REAL, told REAL)",
        "INDEX news_by_stream ON news (stream, name)",
    )
    for column in ("mute_note TEXT DEFAULT ''", "strays INTEGER DEFAULT 0"):
        db.execute(f"ALTER TABLE streams ADD COLUMN {column}")
    for column in ("time REAL", "severity REAL", "first_like INTEGER"):
        db.execute(f"ALTER TABLE incidents ADD COLUMN {column}")
    for number, received, record in db.execute(
        "SELECT number, received, record FROM incidents"
    ).fetchall():
        opened = json.loads(record)["opened_time"]
        time = seconds_of(opened) if opened else received
        db.execute("UPDATE incidents SET time = ? WHERE number = ?", [time, number])


def seconds_of(moment: str) -> float:
    """Since 1970. A time without a zone counts as UTC, so that it compares as it is written."""
    parsed = datetime.fromisoformat(moment)
    return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp()


def _add_watched(db: sqlite3.Connection, stream: str, place: Any, notes: Any) -> None:
    """`watch` kept the monitor alone."""
    incident, now = place["incident"], time.time()
    db.execute(
        "INSERT INTO streams (stream, model, identity, rows, incidents, received, threshold, "
        "statistics, alarms, silent) VALUES (?, '', ?, ?, ?, ?, 0, ?, ?, ?)",
        [
            *(stream, notes["model"], place["row"], bool(incident), now),
            *(struct.pack("<d", place["statistic"]), bytes([bool(incident)])),
            stream in notes.get("silent", []),
        ],
    )
    if incident:
        query = "INSERT INTO incidents VALUES (NULL, ?, ?, 1, ?, ?, NULL)"
        db.execute(query, [stream, incident["opened"], now, json.dumps(incident)])


def place_in_state_1(state: bytes) -> dict[str, Any]:
    """What a monitor's state of format 1 tells without its model: no blame, for lack of names."""
    length = int.from_bytes(state[-8:-4], "little")
    document = json.loads(state[-8 - length : -8])
    values, starts, start = document["values"], {}, 16
    for name, (kind, *shape) in document["arrays"].items():
        starts[name] = start
        start += math.prod(shape) * (1 if kind == "b" else 8)
    try:
        onset, opened = struct.unpack_from("<2q", state, starts["marks"])
        (statistic,) = struct.unpack_from("<d", state, starts["level"])
    except struct.error as error:
        raise ValueError("the state is cut short") from error
    incident = {"onset": onset, "opened": opened, "closed": None}
    incident |= {name: values.get(name) for name in ("onset_time", "opened_time", "closed_time")}
    return {
        "row": values["row"],
        "latest": [values.get("last_time", NO_TIME), values.get("utc", False)],
        "incident": incident | {"accepted": False, "columns": []} if opened >= 0 else None,
        "statistic": statistic,
    }


STEPS = (_to_1, _to_2, _to_3)
VERSION = len(STEPS)


def migrate(db: sqlite3.Connection, version: int) -> None:
    """Inside a transaction, so that a crash leaves the older format whole. An empty file is 0."""
    for step in STEPS[version:]:
        step(db)
    db.execute(f"PRAGMA user_version = {VERSION}")


def _create(db: sqlite3.Connection, *parts: str) -> None:
    for part in parts:
        db.execute(f"CREATE {part}")
