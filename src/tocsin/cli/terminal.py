"""Results to standard output, and all else to standard error. Users' text stays plain text."""

import csv
import io
import json
import logging
import os
import re
import shutil
import sys
import textwrap
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Any, TextIO

from tocsin.errors import TocsinWarning, without_secrets

_WIDEST = 100
_MOST_WARNINGS = 1000
_FOR_PYTHON = re.compile(r" \(\w+= in Python\)")


@contextmanager
def attached() -> Iterator[None]:
    """Within this, any character can be printed, and each warning is told once, in plain words."""
    told: set[str] = set()
    _Remarks.are_dated = False

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in told:
            if len(told) >= _MOST_WARNINGS:  # a live command runs for months
                told.clear()
            told.add(str(message))
            remark("Warning", str(message))

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), _logged():
        warnings.simplefilter("always", TocsinWarning)
        warnings.showwarning = show
        yield
    print(end="", flush=True)  # while a full disk or a closed pipe can still be answered for


class _Remarks(logging.Handler):
    are_dated = False

    def emit(self, record: logging.LogRecord) -> None:
        kind = "Note" if record.levelno < logging.WARNING else "Warning"
        with suppress(OSError):  # a lost remark is no reason to stop watching
            remark(kind, record.getMessage())


@contextmanager
def _logged() -> Iterator[None]:
    """What live commands have to say as they run goes through `logging`."""
    log, handler = logging.getLogger("tocsin"), _Remarks()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def plain(text: str) -> str:
    r"""The text with whatever could steer a terminal spelled out.

    >>> print(plain("[red]\x1b[2J°C"))
    [red]\x1b[2J°C
    """
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def say(text: str = "") -> None:
    """A paragraph of the result."""
    print(_wrapped(text, sys.stdout))


def say_list(heading: str, sentences: Sequence[str]) -> None:
    """Sentences under a heading, or nothing if there are none."""
    if sentences:
        print(f"\n{heading}")
    for sentence in sentences:
        print(_wrapped(sentence, sys.stdout, first="  - ", rest="    "))


def say_table(rows: Iterable[Sequence[str]], align: str) -> None:
    """Indented cells in columns. `align` has "<" or ">" for each."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            f"{cell:{side}{width + len(cell) - _width(cell)}}"
            for cell, side, width in zip(row, align, widths, strict=True)
        )
        print(f"  {'   '.join(padded)}".rstrip())


def print_json(record: dict[str, Any]) -> None:
    """One line of ASCII, which every terminal and code page carries unharmed."""
    print(json.dumps(record, allow_nan=False))


def as_csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def remark(kind: str, message: str) -> None:
    """A note, a warning or an error."""
    if sys.stderr:
        now = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} " * _Remarks.are_dated
        text = f"{now}{kind}: {without_secrets(message)}"
        sys.stderr.write(_wrapped(text, sys.stderr, rest="  ") + "\n")


def date_remarks() -> None:
    """For the rest of a command that runs unattended. systemd's journal dates them itself."""
    _Remarks.are_dated = "JOURNAL_STREAM" not in os.environ


def _wrapped(text: str, stream: TextIO | None, first: str = "", rest: str = "") -> str:
    """Broken into lines for a reader, and left whole for grep."""
    text = first + plain(_FOR_PYTHON.sub("", text))
    if not (stream and stream.isatty()):
        return text
    width = min(shutil.get_terminal_size().columns, _WIDEST)
    return textwrap.fill(
        text, width, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    )


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def escape_formula(name: str) -> str:
    """A spreadsheet would run a cell that begins as a formula does."""
    return ("'" if name.lstrip().startswith(("=", "+", "-", "@")) else "") + plain(name)
