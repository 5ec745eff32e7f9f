"""Checks of the files that a command names, made before its work begins."""

import os
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TextIO

from tocsin.errors import TocsinError
from tocsin.formats.model_file import is_model
from tocsin.support.atomic import at_home
from tocsin.support.extras import import_extra


def check_paths(
    recordings: Sequence[str], outputs: Mapping[str, str | None], model: str | None = None
) -> None:
    """Refuse a model given as data, and outputs that cannot or must not be written.

    `outputs` has a path, or None, for each flag.
    """
    for recording in filter(is_model, recordings):
        raise TocsinError(
            f"{recording} is a model, where a recording belongs. "
            "To check a recording against it: tocsin detect MODEL FILE."
        )
    taken = {_stream_identity(sys.stdout): "is where standard output goes"}
    for source in [*recordings, *([model] if model else [])]:
        taken[_stream_identity(sys.stdin) if source == "-" else _identity(source)] = "is an input"
    for flag, path in outputs.items():
        if path is None:
            continue
        _check_writable(flag, path)
        if (identity := _identity(path)) and identity in taken:
            raise TocsinError(f"{flag} {path} {taken[identity]}. Give {flag} another name.")
        taken[identity] = f"is also given to {flag}"
    if outputs.get("--report"):
        import_extra("plotly", "report")


def with_logs(recordings: Sequence[str], excluded: Sequence[str] | None) -> list[str]:
    """The files that are read, since some of what is `excluded` may be logs."""
    return [*recordings, *filter(os.path.isfile, excluded or ())]


def _check_writable(flag: str, path: str) -> None:
    if path in ("", "-"):
        raise TocsinError(f"{flag} needs the name of a file. Standard output is for the results.")
    try:
        target = at_home(path)
        if target.is_dir() or path.endswith(("/", os.sep)):
            raise TocsinError(f"Cannot write {path}: it is a folder. Give {flag} a file in it.")
        if target.exists() and not os.access(target, os.W_OK):
            raise TocsinError(f"Cannot write {path}: it is read-only.")
        if target.is_file() or not target.exists():
            tempfile.TemporaryFile(dir=target.resolve().parent).close()
    except FileNotFoundError:
        raise TocsinError(f"Cannot write {path}: its folder does not exist.") from None
    except (OSError, RuntimeError) as error:
        raise TocsinError(f"Cannot write {path}: {getattr(error, 'strerror', error)}.") from None


def _identity(path: str) -> object:
    """What is equal for all the names of one file. None for a pipe or a device."""
    with suppress(OSError, RuntimeError):
        file = at_home(path)
        if not file.exists():
            return file.resolve()
        return _numbers(file.stat()) if file.is_file() else None
    return None


def _stream_identity(stream: TextIO) -> object:
    with suppress(OSError, AttributeError):  # it is closed, or has no file behind it
        return _numbers(os.fstat(stream.fileno()))
    return None


def _numbers(status: os.stat_result) -> tuple[int, int]:
    return status.st_dev, status.st_ino
