"""Writing a file so that it is either whole or as it was."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from tocsin.errors import TocsinError


def at_home(path: str | os.PathLike[str]) -> Path:
    """With ~ as the home folder. Path.expanduser would fail on a name such as ~copy.csv."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended without an error."""
    try:
        target = at_home(path)
        if target.exists() and not target.is_file():  # a pipe or a device must stay what it is
            with target.open("wb") as file:
                yield file
            return
        target = target.resolve()  # write through a link, not over it
        draft = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.tmp")
        try:
            with draft.open("xb") as file:
                with suppress(OSError):
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            with suppress(OSError):
                draft.unlink()
    except BrokenPipeError:  # the reader has left, which is no fault of the file
        raise
    except FileNotFoundError:
        raise TocsinError(f"Cannot write {path}: its folder does not exist.") from None
    except OSError as error:
        raise TocsinError(f"Cannot write {path}: {error.strerror or error}.") from None
