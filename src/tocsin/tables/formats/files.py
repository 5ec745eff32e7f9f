"""Paths, pipes and compression: getting at a file's bytes, as often as needed."""

import bz2
import difflib
import gzip
import lzma
import os
import re
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import IO, Any

from tocsin.errors import TocsinError
from tocsin.support.atomic import at_home
from tocsin.support.wording import quoted
from tocsin.tables import size_limits

_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_FORMS = {
    b"\x93NUMPY": "npy",
    b"PAR1": "Parquet",
    b"ARROW1": "Arrow",
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "workbook",
}


@dataclass(frozen=True)
class File:
    """A regular file on disk, and what messages call it."""

    path: Path
    source: str

    def form(self) -> str:
        """The format, told by the first bytes: a file's extension is often wrong or absent."""
        with self.open() as (stream, _):
            start = stream.read(263)
        if not start:
            raise TocsinError(f"{self.source} is empty.")
        if start[257:] in (b"ustar\0", b"ustar "):
            raise TocsinError(f"{self.source} is a tar archive. Unpack it, and give the folder.")
        return next((form for magic, form in _FORMS.items() if start.startswith(magic)), "text")

    def modified(self) -> date | None:
        """The day on which it was last written."""
        with suppress(OSError, ValueError, OverflowError):
            return date.fromtimestamp(self.path.stat().st_mtime)
        return None

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], Callable[[], float]]]:
        """The unpacked bytes, and a function that tells the share of them read so far."""
        try:
            with self.path.open("rb") as packed:
                size = max(os.fstat(packed.fileno()).st_size, 1)
                start = packed.peek(8)
                unpack = next((f for m, f in _UNPACKERS.items() if start.startswith(m)), None)
                with unpack(packed) if unpack else packed as stream:

                    def done() -> float:
                        size_limits.check_ratio(stream.tell(), packed.tell(), self.source)
                        return min(packed.tell() / size, 1.0)

                    yield stream, done
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
            raise TocsinError(f"{self.source} is damaged or cut off ({error}).") from None
        except OSError as error:
            raise TocsinError(f"Cannot read {self.source}: {error.strerror or error}.") from None


@contextmanager
def located(source: Any) -> Iterator[File]:
    """The file behind a path, "-" or an open stream. What can be read only once is put on disk."""
    with ExitStack() as stack:
        if hasattr(source, "read"):
            yield File(_spooled(source, stack), "the stream")
        elif source == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise TocsinError(
                    'Nothing is piped to standard input. Give a file in place of "-".'
                )
            yield File(_spooled(getattr(sys.stdin, "buffer", sys.stdin), stack), "standard input")
        else:
            path = existing_path(source)
            on_disk = (
                _spooled(stack.enter_context(path.open("rb")), stack) if path.is_fifo() else path
            )
            yield File(on_disk, path.name)


def unpacked(file: File, stack: ExitStack) -> File:
    """The file itself, or an unpacked copy, for the formats that are not read from end to end."""
    with file.open() as (stream, done):
        if not isinstance(stream, gzip.GzipFile | bz2.BZ2File | lzma.LZMAFile):
            return file
        path = scratch_path(stack)
        with path.open("wb") as copy:
            while piece := stream.read(1 << 20):
                copy.write(piece)
                done()
    return File(path, file.source)


def scratch_path(stack: ExitStack) -> Path:
    """A place for a file that lasts as long as `stack`."""
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tocsin-"))) / "table"


def _spooled(stream: Any, stack: ExitStack) -> Path:
    path = scratch_path(stack)
    with path.open("wb") as copy:
        while piece := stream.read(1 << 20):
            copy.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)
    return path


def existing_path(source: str | os.PathLike[str]) -> Path:
    path = Path(source)
    try:
        path = at_home(path)
        path.stat()
    except (FileNotFoundError, NotADirectoryError):
        if scheme := re.match(r"([a-zA-Z][\w.+-]+):/", os.fspath(source)):
            raise TocsinError(
                f"An address that begins with {quoted(scheme[0])} cannot be read. Give a file, or "
                "Prometheus as http://HOST:9090. watch also takes mqtt:// and opc.tcp://."
            ) from None
        raise TocsinError(f"There is no file {path}.{_suggestion(path)}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise TocsinError(f"Cannot read {str(path)[:200]}: {reason}.") from None
    if path.is_dir():
        raise TocsinError(f"{path} is a folder. Give a file in it.")
    return path


def _suggestion(path: Path) -> str:
    try:
        close = difflib.get_close_matches(
            path.name, [p.name for p in path.parent.iterdir()], 1, 0.8
        )
    except OSError:
        return ""
    return f" Did you mean {path.with_name(close[0])}?" if close else ""
