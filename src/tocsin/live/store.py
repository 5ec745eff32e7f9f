"""What a live command keeps across restarts, in SQLite. docs/state-format.md has the tables."""

import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tocsin.errors import TocsinError
from tocsin.live.migrations import VERSION, migrate
from tocsin.support.atomic import at_home

FILE = "state.sqlite"
_APPLICATION = int.from_bytes(b"Tcsn")
# SQLite writes only the changed parts of a value whose size stays the same. Under `adapt` a state
# is megabytes, of which a row changes little, so it is kept in pieces of one size.
_PIECE = 65536


class StoreError(TocsinError):
    """The state cannot be read or written. What was committed before is unharmed."""


class Store:
    """One process holds it, and that process's threads take turns.

    With no folder it is a scratch file, which keeps what has to wait out of memory.
    """

    def __init__(self, folder: str | None, command: str) -> None:
        self.folder, self._turn = folder, threading.RLock()
        with self._explained():
            if folder is not None:
                at_home(folder).mkdir(parents=True, exist_ok=True)
            path = "" if folder is None else at_home(folder).absolute() / FILE
            self._db = sqlite3.connect(path, 1, isolation_level=None, check_same_thread=False)
        try:
            self._take(command)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with self._turn:
            self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All that is written inside is on disk when the outermost block ends, or none of it."""
        with self._turn, self._explained():
            if self._db.in_transaction:
                yield self._db
                return
            self._db.execute("BEGIN")
            with self._db:
                yield self._db

    def note(self, name: str, default: Any = None) -> Any:
        with self.transaction() as db:
            found = db.execute("SELECT value FROM notes WHERE name = ?", [name]).fetchone()
        try:
            return default if found is None else json.loads(found[0])
        except (ValueError, TypeError):
            raise self.damaged() from None

    def set_note(self, name: str, value: Any) -> None:
        with self.transaction() as db:
            db.execute("REPLACE INTO notes VALUES (?, ?)", [name, json.dumps(value)])

    def states(self) -> Iterator[tuple[str, bytes]]:
        """Each stream's name, and what `Monitor.state` gave for it."""
        with self.transaction() as db:
            streams = db.execute("SELECT DISTINCT stream FROM states ORDER BY stream").fetchall()
        for (stream,) in streams:
            with self.transaction() as db:
                query = "SELECT bytes FROM states WHERE stream = ? ORDER BY piece"
                state = b"".join(piece for (piece,) in db.execute(query, [stream]))
            yield stream, state

    def set_state(self, stream: str, state: bytes) -> None:
        """No bytes remove the stream."""
        starts = range(0, len(state), _PIECE)
        with self.transaction() as db:
            db.executemany(
                "INSERT INTO states VALUES (?, ?, ?) "
                "ON CONFLICT (stream, piece) DO UPDATE SET bytes = excluded.bytes",
                ((stream, n, state[start : start + _PIECE]) for n, start in enumerate(starts)),
            )
            db.execute("DELETE FROM states WHERE stream = ? AND piece >= ?", [stream, len(starts)])

    def damaged(self) -> StoreError:
        return StoreError(
            f"The state in {self.folder} is damaged, or is not Tocsin's. Restore it from a "
            "backup, or give --state a new folder to start afresh."
        )

    def _take(self, command: str) -> None:
        with self._explained():
            # The lock then lasts until the process ends, however it ends.
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._db.execute("BEGIN EXCLUSIVE")
            with self._db:
                self._check_or_create(command)
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute(f"PRAGMA synchronous = {'OFF' if self.folder is None else 'FULL'}")

    def _check_or_create(self, command: str) -> None:
        db = self._db
        if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            db.execute(f"PRAGMA application_id = {_APPLICATION}")
            migrate(db, 0)
            self.set_note("command", command)
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise self.damaged()
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            raise StoreError(
                f"The state in {self.folder} is in format {version}, but this Tocsin reads up to "
                f"{VERSION}. Upgrade Tocsin to open it."
            )
        if (owner := self.note("command")) != command:
            raise StoreError(
                f"The state in {self.folder} belongs to tocsin {owner}. "
                f"Give {command} a folder of its own."
            )
        if version < VERSION:
            migrate(db, version)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        where = "a temporary file" if self.folder is None else self.folder
        try:
            yield
        except (FileExistsError, NotADirectoryError):
            raise StoreError(f"--state needs a folder, but {where} is a file or in one.") from None
        except OSError as error:
            raise StoreError(f"Cannot keep the state in {where}: {error.strerror}.") from None
        except sqlite3.DatabaseError as error:
            code = getattr(error, "sqlite_errorname", "")
            if code.startswith("SQLITE_BUSY"):
                raise StoreError(
                    f"Another process is using the state in {where}. Stop it, or give --state "
                    "another folder."
                ) from None
            if code.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")):
                raise self.damaged() from error
            raise StoreError(
                f"Cannot keep the state in {where}: {error}. Check that its disk has room and "
                "can be written. What was saved before is unharmed."
            ) from error
