"""The store's tables, as the steps that lead from each format to the next.

A new store takes every step, so it cannot differ from one that was migrated. A step that has been
released never changes. docs/state-format.md describes the outcome.
"""

import sqlite3


def _to_1(db: sqlite3.Connection) -> None:
    _create(
        db,
        "TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
        "TABLE states "
        "(stream TEXT, piece INTEGER, bytes BLOB NOT NULL, PRIMARY KEY (stream, piece))",
    )


def _to_2(db: sqlite3.Connection) -> None:
    """In format 1, `watch` and `serve` each had only some of these."""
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
    )


STEPS = (_to_1, _to_2)
VERSION = len(STEPS)


def migrate(db: sqlite3.Connection, version: int) -> None:
    """Inside a transaction, so that a crash leaves the older format whole. An empty file is 0."""
    for step in STEPS[version:]:
        step(db)
    db.execute(f"PRAGMA user_version = {VERSION}")


def _create(db: sqlite3.Connection, *parts: str) -> None:
    for part in parts:
        db.execute(f"CREATE {part}")
