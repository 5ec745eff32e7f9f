"""Bytes that arrive in any pieces -> whole lines of text."""

import codecs
import io
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from tocsin.errors import TocsinError
from tocsin.tables import size_limits
from tocsin.tables.formats.files import File
from tocsin.tables.formats.text import decoded, without_control_marks

_PACKED = (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ")
_LINE_END = re.compile(r"\r+\n|\r(?=[^\r])")  # a last "\r" may be half of a pair

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Start(File):
    """The first bytes of a stream, for what tells the form and the encoding of a file."""

    content: bytes

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], Callable[[], float]]]:
        yield io.BytesIO(self.content), lambda: 1.0


class Splitter:
    """For one file. A line that is only half written is kept until its end arrives."""

    def __init__(self, source: str, encoding: str | None, memory: dict[str, Any] | None = None):
        self._source, self._asked = source, encoding
        self._encoding: str | None = memory["encoding"] if memory else None
        self._bytes = bytes.fromhex(memory["bytes"]) if memory else b""
        self._text: str = memory["text"] if memory else ""

    def memory(self) -> dict[str, Any]:
        return {"encoding": self._encoding, "bytes": self._bytes.hex(), "text": self._text}

    def feed(self, piece: bytes) -> str:
        """The lines that `piece` completes. One over the limit is cut down, but stays over it."""
        text = self._decode(piece, final=False)
        if "\r" in text:
            text = _LINE_END.sub("\n", text)
        end = text.rfind("\n") + 1
        self._text = text[end : end + size_limits.LINE_LENGTH]
        return text[:end]

    def rest(self) -> str:
        """The last line, if it has no line end, with one added."""
        text, self._text = self._decode(b"", final=True).strip("\r\n"), ""
        return f"{text}\n" if text else ""

    def _decode(self, piece: bytes, final: bool) -> str:
        piece = self._bytes + piece
        if self._encoding is None:
            is_enough = (
                final or len(piece) > size_limits.LINE_LENGTH or b"\n" in piece or b"\r" in piece
            )
            if not (piece and is_enough):
                self._bytes = piece
                return ""
            self._encoding = self._find_encoding(piece)
        errors = "tocsin-western" if self._encoding == "utf-8" else "replace"
        decoder = codecs.getincrementaldecoder(self._encoding)(errors)
        text = self._text + decoder.decode(piece, final)
        self._bytes = decoder.getstate()[0]
        may_tear = not final and text.endswith("\0")  # a number that the next piece goes on with
        return without_control_marks(text) + "\0" * may_tear

    def _find_encoding(self, start: bytes) -> str:
        file = _Start(Path(), self._source, start)
        if file.form() != "text" or start.startswith(_PACKED):
            raise TocsinError(
                f"{self._source} is not plain text. watch follows CSV and JSON Lines; check other "
                "files with tocsin detect."
            )
        text = decoded(file, self._asked)
        for note in text.notes:
            log.info("%s", note)
        if text.encoding in ("utf-16", "utf-32"):  # later pieces lack the mark of the byte order
            return text.encoding + ("-le" if start.startswith(codecs.BOM_LE) else "-be")
        return text.encoding
