"""What a live command keeps across restarts, in SQLite. docs/state-format.md has the tables."""

import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from tocsin.errors import TocsinError
from tocsin.live.state.migrations import VERSION, migrate
from tocsin.support.atomic import at_home

FILE = "state.sqlite"
READINGS = "readings "  # and a stream's name: the note on its open rows
_APPLICATION = int.from_bytes(b"Tcsn")
# SQLite writes only the changed parts of a value whose size stays the same. Under `adapt` a state
# is megabytes, of which a row changes little, so it is kept in pieces of one size.
_PIECE = 65536
_SMALLEST_PAGE = 512


class StoreError(TocsinError):
    """The state cannot be read or written. What was committed before is unharmed."""


class Store:
    """One process holds it, and that process's threads take turns.

    With no folder it is a scratch file, which keeps what has to wait out of memory.
    """

    def __init__(self, folder: str | None) -> None:
        self.folder, self._turn = folder, threading.RLock()
        with self._explained():
            path = "" if folder is None else self._file(at_home(folder).absolute())
            self._db = sqlite3.connect(
                path, timeout=1, isolation_level=None, check_same_thread=False
            )
        try:
            self._take()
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

    def execute(self, query: str, *values: object) -> list[Any]:
        """One statement, and its rows. Outside a transaction it is one of its own."""
        with self._turn:
            try:
                return self._db.execute(query, values).fetchall()
            except sqlite3.DatabaseError:
                with self._explained():
                    raise

    def note(self, name: str, default: Any = None) -> Any:
        found = self.execute("SELECT value FROM notes WHERE name = ?", name)
        try:
            return json.loads(found[0][0]) if found else default
        except (ValueError, TypeError):
            raise self.damaged() from None

    def set_note(self, name: str, value: Any) -> None:
        """None removes it."""
        if value is None:
            self.execute("DELETE FROM notes WHERE name = ?", name)
        else:
            self.execute("REPLACE INTO notes VALUES (?, ?)", name, json.dumps(value))

    def state(self, stream: str) -> bytes:
        """What `Monitor.state` gave for a stream."""
        query = "SELECT bytes FROM states WHERE stream = ? ORDER BY piece"
        try:
            return b"".join(piece for (piece,) in self.execute(query, stream))
        except TypeError:
            raise self.damaged() from None

    def set_state(self, stream: str, state: bytes) -> None:
        """Inside a transaction."""
        starts = range(0, len(state), _PIECE)
        for number, start in enumerate(starts):
            self.execute(
                "INSERT INTO states VALUES (?, ?, ?) "
                "ON CONFLICT (stream, piece) DO UPDATE SET bytes = excluded.bytes",
                *(stream, number, state[start : start + _PIECE]),
            )
        self.execute("DELETE FROM states WHERE stream = ? AND piece >= ?", stream, len(starts))

    def trim(self, table: str, stream: str, kept: int) -> None:
        """Keep only the last of a stream's records in a table."""
        newest = f"SELECT number FROM {table} WHERE stream = ? ORDER BY number DESC"
        self.execute(
            f"DELETE FROM {table} WHERE number IN ({newest} LIMIT -1 OFFSET ?)", stream, kept
        )

    def forget(self, stream: str) -> None:
        with self.transaction():
            for table in ("states", "streams", "incidents", "answers", "rows"):
                self.execute(f"DELETE FROM {table} WHERE stream = ?", stream)
            self.set_note(READINGS + stream, None)

    def copy_to(self, path: Path) -> None:
        """As of one moment. Commits wait meanwhile."""
        with self._turn, self._explained(), closing(sqlite3.connect(path)) as copy:
            self._db.backup(copy)

    def damaged(self) -> StoreError:
        return StoreError(
            f"The state in {self.folder} is damaged, or is not Tocsin's. Restore it from a "
            "backup, or give --state a new folder to start afresh."
        )

    def _file(self, folder: Path) -> Path:
        """SQLite takes an empty file for a new one, so a new one must never be empty."""
        folder.mkdir(parents=True, exist_ok=True)
        if not (path := folder / FILE).exists():
            draft = path.with_suffix(".new")
            for leftover in (draft, folder / f"{FILE}-wal"):
                leftover.unlink(missing_ok=True)
            with closing(sqlite3.connect(draft)) as db:
                db.execute(f"PRAGMA application_id = {_APPLICATION}")
            draft.rename(path)
        if path.stat().st_size < _SMALLEST_PAGE:
            raise self.damaged()
        return path

    def _take(self) -> None:
        with self._explained():
            # The lock then lasts until the process ends, however it ends.
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._db.execute("BEGIN EXCLUSIVE")
            with self._db:
                self._check_and_migrate()
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute(f"PRAGMA synchronous = {'OFF' if self.folder is None else 'FULL'}")

    def _check_and_migrate(self) -> None:
        db = self._db
        if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            db.execute(f"PRAGMA application_id = {_APPLICATION}")
        if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
            raise self.damaged()
        if (version := db.execute("PRAGMA user_version").fetchone()[0]) > VERSION:
            raise StoreError(
                f"The state in {self.folder} is in format {version}, but this Tocsin reads up to "
                f"{VERSION}. Upgrade Tocsin to open it."
            )
        if version < VERSION:
            try:
                migrate(db, version)
            except (ValueError, TypeError, LookupError):
                raise self.damaged() from None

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
