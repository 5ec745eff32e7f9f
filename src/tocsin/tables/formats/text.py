"""A file's bytes -> text with plain line ends, a piece at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

from tocsin.errors import TocsinError
from tocsin.support.wording import option
from tocsin.tables import size_limits
from tocsin.tables.formats.files import File

PIECE_LENGTH = 4_000_000

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "big5"]
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1f]")
# Formats that begin with enough text to pass for it.
_BINARY = re.compile(
    r"%PDF|MATLAB \d\.\d MAT-file|SQLite format 3|.HDF\n|CDF[\x01\x02]|TDSm|MDF {5}"
)
_NUL_IN_NUMBER = re.compile(r"(?<=[\d.])\0++(?=[\d.])")  # whose ends must not join to a new one


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """Files that were edited on two systems have the odd Windows byte amid their UTF-8."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("tocsin-western", _as_western)


@dataclass(frozen=True)
class Text:
    """A text file whose encoding is settled."""

    file: File
    encoding: str
    notes: tuple[str, ...] = ()

    def pieces(self, length: int, skip_lines: int = 0) -> Iterator[tuple[str, float]]:
        """Whole lines, about `length` characters at a time, and the share of the file read."""
        errors = "tocsin-western" if self.encoding == "utf-8" else "replace"
        with self.file.open() as (stream, done):
            lines = io.TextIOWrapper(stream, self.encoding, errors)
            for _ in range(skip_lines):
                self._line(lines)
            while piece := lines.read(length):
                # Buffers read ahead, so the file's position reaches its end before the text does.
                most = 1.0 if len(piece) < length else 0.999
                piece += self._line(lines)
                # A quoted cell may run over a few lines.
                unpaired = '"' in piece and piece.count('"') % 2
                for _ in range(100 * unpaired):
                    piece += (line := self._line(lines))
                    if not line or line.count('"') % 2:
                        break
                piece = without_control_marks(piece)
                yield piece if piece.endswith("\n") else piece + "\n", min(done(), most)

    def head(self) -> str:
        """The first lines. Refuses a file that holds nothing, or something other than text."""
        head = next(self.pieces(PIECE_LENGTH), ("", 0))[0]
        start = head[:10_000]
        if len(_CONTROL.findall(start)) > len(start) / 50 or _BINARY.match(start):
            raise _not_a_table(self.file)
        if not head.strip():
            raise TocsinError(f"{self.file.source} is empty.")
        return head

    def _line(self, lines: io.TextIOWrapper) -> str:
        line = lines.readline(size_limits.LINE_LENGTH)
        if len(line) == size_limits.LINE_LENGTH:
            raise TocsinError(
                f"{self.file.source} has a line of over {size_limits.LINE_LENGTH:,} characters, "
                "which is the limit. A table has one line a row."
            )
        return line


def without_control_marks(text: str) -> str:
    """Loggers leave NULs after a power cut, and joined files have marks inside."""
    if "\0" in text:
        text = _NUL_IN_NUMBER.sub("\ufffd", text)
    for mark in "\0\ufeff\x1a":
        if mark in text:  # far quicker than a replacement that finds nothing
            text = text.replace(mark, "")
    return text


def decoded(file: File, encoding: str | None) -> Text:
    """The text of `file`, by its byte-order mark, else by `encoding`, else by its looks."""
    with file.open() as (stream, _):
        start = stream.read(1_000_000)
    for mark, marked in _MARKS.items():
        if start.startswith(mark):
            return Text(file, marked)
    if encoding:
        try:
            "".encode(encoding)
        except LookupError:
            raise TocsinError(
                f'There is no encoding "{encoding}". Common ones are utf-8, cp1252 and cp1250.'
            ) from None
        name = codecs.lookup(encoding).name
        # Python refuses these two without a mark; Windows writes them little-endian.
        return Text(file, f"{name}-le" if name in ("utf-16", "utf-32") else name)
    for wide, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high:2000:2].count(0) > len(start[:2000]) / 4 > 10 * start[low:2000:2].count(0):
            return Text(file, wide)
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    faults = text.count("\ufffd")
    if not faults or faults < len(re.findall(r"[^\0-\x7f\ufffd]", text)) / 2:
        return Text(file, "utf-8")
    page = _code_page(start)
    note = (
        f"The text is not UTF-8, and was read as {page or 'cp1252'}. "
        f"If names look wrong, give {option('encoding')}."
    )
    return Text(file, page or "utf-8", (note,))


def _code_page(start: bytes) -> str | None:
    """The code page, or None for Western text, which UTF-8 with its fallback reads as well."""
    # Accents and units come one or two at a time; whole words of high bytes are another script.
    lines = [line for line in start.splitlines() if re.search(rb"[\x80-\xff]{3}", line)]
    if not lines:
        return None
    from charset_normalizer import from_bytes

    sample = b"\n".join(lines[:200])
    # Chinese also decodes as Korean, but to a mix with ideographs that Korean text does not have.
    mixed = re.search(r"[\u4e00-\u9fff]", sample.decode("cp949", "ignore"))
    best = from_bytes(sample, cp_isolation=_CODE_PAGES + ([] if mixed else ["cp949"])).best()
    return best.encoding if best else None


def _not_a_table(file: File) -> TocsinError:
    return TocsinError(
        f"{file.source} is not text, but a binary file of an unknown format. Tocsin reads CSV and "
        "other delimited text, JSON, JSON Lines, line protocol, Excel and OpenDocument workbooks, "
        "Parquet, Arrow and .npy, also in zip, gzip, bzip2 or xz. Export it as one of those."
    )
