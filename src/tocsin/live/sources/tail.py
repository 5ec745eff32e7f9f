"""The bytes of a growing file, through truncation and rotation, and across restarts.

A file is known by the last bytes read from it. Its size says too little, as it may be emptied and
grow again between two looks, and its inode may be reused.
"""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

from tocsin.live import file_names
from tocsin.live.sources.source import PIECE

_MARK = 1024
_SHARE_ALL = 7  # FILE_SHARE_READ, _WRITE and _DELETE

log = logging.getLogger(__name__)


class Tail:
    def __init__(self, path: Path, position: dict[str, Any] | None) -> None:
        self._path = path
        self._offset = int(position["offset"]) if position else 0
        self._mark = bytes.fromhex(position["mark"]) if position else b""
        moved = None
        if position and self._offset:
            moved = self._holding_mark(position["inode"])
        elif position:
            moved = self._unread(position["inode"], position["modified"])
        self._file: BinaryIO = _opened(moved or path)

    def position(self) -> dict[str, Any]:
        status = os.fstat(self._file.fileno())
        file = {"inode": status.st_ino, "modified": status.st_mtime_ns}
        return file | {"offset": self._offset, "mark": self._mark.hex()}

    def read(self) -> bytes | None:
        """The next bytes, if there are any yet. None says that a new file begins."""
        if (piece := self._next_piece()) is None:
            copy = self._holding_mark(inode=None)
            if copy and self._open(copy):
                return self.read()
            log.warning(
                "%s was emptied or replaced, and is read from its start. Any rows that were added "
                "to it just before are lost.",
                self._path.name,
            )
            return self._begin(self._path)
        if piece or (following := self._following()) is None:
            return piece
        if piece := self._next_piece():  # written between that look and the rotation
            return piece
        if self._offset and self._has_mark(following) and self._open(following):
            return self.read()  # a longer copy took its place, as rsync and editors do it
        if (ended := Path(self._file.name).name) == self._path.name:
            log.info("%s was rotated.", ended)
        else:
            log.info("The rows of %s are taken to follow those of %s.", following.name, ended)
        return self._begin(following)

    def trouble(self) -> str | None:
        try:
            self._path.stat()
        except OSError as error:
            return f"Cannot read {self._path.name}: {error.strerror}."
        return None

    def close(self) -> None:
        self._file.close()

    def _next_piece(self) -> bytes | None:
        """None if what was read before is no longer there."""
        self._file.seek(self._offset - len(self._mark))
        found = self._file.read(len(self._mark) + PIECE)  # in one read, as it may be emptied
        if not found.startswith(self._mark):
            return None
        piece = found[len(self._mark) :]
        self._offset, self._mark = self._offset + len(piece), found[-_MARK:]
        return piece

    def _begin(self, path: Path) -> bytes | None:
        if not self._open(path):
            return b""
        self._offset, self._mark = 0, b""
        return None

    def _open(self, path: Path) -> bool:
        try:
            file = _opened(path)
        except FileNotFoundError:  # in the middle of a rotation
            return False
        self._file.close()
        self._file = file
        return True

    def _has_mark(self, path: Path) -> bool:
        with suppress(OSError), _opened(path) as file:
            file.seek(self._offset - len(self._mark))
            return file.read(len(self._mark)) == self._mark
        return False

    def _holding_mark(self, inode: int | None) -> Path | None:
        """The file that was being read: under whatever name, or else a copy of it."""
        same = [path for path, status in self._siblings() if status.st_ino == inode]
        return next(filter(self._has_mark, [*same, self._path, *self._copies()[::-1]]), None)

    def _unread(self, inode: int, modified: int) -> Path | None:
        """The same for a file of which nothing was read yet, if it was rotated since."""
        same = [path for path, status in self._siblings() if status.st_ino == inode]
        renamed = [p for p in same if p.name != self._path.name and self._path.stem in p.name]
        return next(iter(renamed or self._copies(after=modified)), None)

    def _copies(self, after: int = -1) -> list[Path]:
        """Files named as logrotate names them, oldest first."""
        copy = re.compile(rf"{re.escape(self._path.name)}[-._][-._\d]+")
        found = [(s.st_mtime_ns, path) for path, s in self._siblings() if copy.fullmatch(path.name)]
        return [path for modified, path in sorted(found) if modified > after]

    def _following(self) -> Path | None:
        """The file after the open one, once its writer has moved on."""
        own, current = os.fstat(self._file.fileno()), None
        with suppress(FileNotFoundError):
            current = self._path.stat()
        if current and os.path.samestat(own, current):
            return None
        siblings = dict(self._siblings())
        names = [path.name for path, status in siblings.items() if os.path.samestat(own, status)]
        newest = self._path.resolve().name
        later = [
            (status.st_mtime_ns, path)
            for path, status in siblings.items()
            if status.st_mtime_ns > own.st_mtime_ns
            and any(_is_between(name, path.name, newest) for name in names)
        ]
        if later:
            return min(later)[1]
        return self._path if current and current.st_size else None

    def _siblings(self) -> Iterator[tuple[Path, os.stat_result]]:
        with suppress(OSError):
            for path in self._path.resolve().parent.iterdir():
                with suppress(OSError):
                    if path.is_file() and not path.is_symlink():
                        yield path, path.stat()


def _opened(path: Path) -> BinaryIO:
    opener = _open_on_windows if file_names.IS_WINDOWS else None
    return open(path, "rb", buffering=0, opener=opener)


def _open_on_windows(path: str, flags: int) -> int:
    """There `open` forbids renaming and deleting, so that a writer could not rotate the file."""
    system, runtime = import_module("_winapi"), import_module("msvcrt")
    handle = system.CreateFile(
        os.fspath(path), system.GENERIC_READ, _SHARE_ALL, 0, system.OPEN_EXISTING, 0, 0
    )
    return int(runtime.open_osfhandle(handle, flags))


def _is_between(oldest: str, name: str, newest: str) -> bool:
    """Whether a name is like the oldest but for its numbers. Those in the newest too must stay.

    >>> [_is_between("pump1.csv.2", name, "pump1.csv") for name in ("pump1.csv.1", "pump2.csv.1")]
    [True, False]
    """
    shared = max((oldest[:n] for n in range(len(oldest) + 1) if oldest[:n] == newest[:n]), key=len)
    own, other = (re.sub(r"\d+", "0", each.removeprefix(shared)) for each in (oldest, name))
    return name.startswith(shared) and own == other
