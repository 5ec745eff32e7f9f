"""A pipe and a growing file, as sources of rows."""

import json
import os
import sys
import time
from collections.abc import Collection
from dataclasses import asdict, replace
from typing import Any

from tocsin.errors import TocsinError
from tocsin.live.sources.lines import Lines
from tocsin.live.sources.pipe import Pipe
from tocsin.live.sources.source import WAIT, Batch, Routing, Source
from tocsin.live.sources.tail import Tail
from tocsin.live.state.store import Store
from tocsin.support.atomic import at_home
from tocsin.tables import Reading
from tocsin.tables.formats.files import existing_path

_SETTLED = ("key", "time", "time_format", "encoding", "separator", "decimal", "header_line")


def open_file(
    name: str, routing: Routing, reading: Reading, given: Collection[str], store: Store, once: bool
) -> Source:
    """`given` names the reading options that are the user's, and not just the model's."""
    if name == "-":
        if sys.stdin is None:
            raise TocsinError('Standard input is closed. Give a file in place of "-".')
        return _Piped(os.dup(sys.stdin.fileno()), Lines(routing, reading, "standard input"))
    path = at_home(name)
    if path.is_fifo() or path.is_char_device():
        return _Piped(os.open(path, os.O_RDONLY), Lines(routing, reading, path.name))
    options = json.loads(json.dumps(asdict(replace(reading, missing=())) | {"key": routing.key}))
    saved = store.note("file")
    try:
        # The layout was settled with these. A new model may remember others, which give way.
        settled = [name for name in _SETTLED if saved and name in (*given, "key")]
        others = [name for name in settled if options[name] != saved["options"][name]]
        if others and saved["lines"]["form"] == "csv":
            other = others[0]
            raise TocsinError(
                f"The state in {store.folder} was made with another --{other.replace('_', '-')}. "
                "Read the file as before, or give --state a new folder to read it from its start."
            )
        if saved and saved["lines"]["form"] == "csv":
            options = saved["options"]
        lines = Lines(routing, reading, path.name, saved and saved["lines"])
        tail = Tail(path, saved and saved["position"])
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        existing_path(name)  # says what is wrong with it
        raise
    except TocsinError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise store.damaged() from error
    return _Followed(tail, lines, options, once, resumable=store.folder is not None)


class _Piped:
    """A pipe cannot be read again, so it has no position to keep."""

    trouble = None

    def __init__(self, descriptor: int, lines: Lines) -> None:
        self._pipe, self._lines, self.ended = Pipe(descriptor), lines, False

    def poll(self) -> Batch | None:
        if self._pipe.ended:
            self.ended = True
            return self._lines.finish()
        return self._lines.feed(piece) if (piece := self._pipe.read()) else None

    def save(self, store: Store) -> None:
        pass

    def acknowledge(self) -> None:
        pass

    def close(self) -> None:
        pass


class _Followed:
    def __init__(self, tail: Tail, lines: Lines, options: Any, once: bool, resumable: bool) -> None:
        self._tail, self._lines, self._options = tail, lines, options
        self._once, self._resumable, self.ended = once, resumable, False

    @property
    def trouble(self) -> str | None:
        return self._tail.trouble()

    def poll(self) -> Batch | None:
        if (piece := self._tail.read()) is None:
            return self._lines.rotate()
        if piece:
            return self._lines.feed(piece)
        if not self._once:
            time.sleep(WAIT)
            return None
        self.ended = True
        return None if self._resumable else self._lines.finish()  # the last line may yet grow

    def save(self, store: Store) -> None:
        place = {"position": self._tail.position(), "lines": self._lines.memory()}
        store.set_note("file", place | {"options": self._options})

    def acknowledge(self) -> None:
        pass

    def close(self) -> None:
        self._tail.close()
