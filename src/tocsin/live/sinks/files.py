"""Standard output and a file, as sinks."""

import os

from tocsin.live.sinks.sink import Sink, Undelivered
from tocsin.support.atomic import at_home


class Output(Sink):
    most = -1

    def send(self, lines: list[str]) -> int:
        print(*lines, sep="\n", flush=True)
        return len(lines)


class EventFile(Sink):
    """It holds each event once, since a write that was cut short is completed, not repeated."""

    most = -1

    def __init__(self, path: str) -> None:
        self._name, self._path = path, at_home(path)
        self._path.open("ab").close()  # for whoever follows it from the start

    def __str__(self) -> str:
        return self._name

    def send(self, lines: list[str]) -> int:
        text, path = "".join(f"{line}\n" for line in lines).encode(), self._path
        try:
            # Opened each time, so that the file can be rotated.
            with path.open("ab+" if path.is_file() or not path.exists() else "ab", 0) as file:
                if regular := file.readable():
                    size = file.seek(0, os.SEEK_END)
                    file.seek(max(0, size - (len(text) + 1 if self.is_repeat else 1)))
                    text = _unwritten(text, file.read(), self.is_repeat)
                while text:
                    text = text[file.write(text) :]
                if regular:
                    os.fsync(file.fileno())
        except OSError as error:
            raise Undelivered(str(error.strerror)) from None
        return len(lines)


def _unwritten(lines: bytes, ending: bytes, again: bool) -> bytes:
    r"""What must follow a file's `ending` for it to end with `lines`, on lines of their own.

    >>> [_unwritten(b"b1\nb2\n", ending, True) for ending in (b"a\n", b"a\nb1\nb", b"a")]
    [b'b1\nb2\n', b'2\n', b'\nb1\nb2\n']
    """
    start = 0
    while again and start < len(ending):
        if lines.startswith(ending[start:]):
            return lines[len(ending) - start :]
        start = ending.find(b"\n", start) + 1 or len(ending)
    return lines if ending[-1:] in (b"", b"\n") else b"\n" + lines
