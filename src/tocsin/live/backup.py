"""A copy of all that a running process would need to go on elsewhere."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import IO
from zipfile import ZIP_DEFLATED, ZipFile

from tocsin.live.runtime import Runtime
from tocsin.live.state.store import FILE, StoreError
from tocsin.support.atomic import at_home

_PIECE = 1 << 20


def backup(runtime: Runtime) -> Iterator[bytes]:
    """A zip file with the folders `state` and `models`. It is whole before its first piece."""
    if runtime.store.folder is None:
        raise StoreError("There is no state to back up. Give --state.")
    near = at_home(runtime.store.folder)  # the usual place for such files may be memory
    try:
        archive = TemporaryFile(dir=near)  # noqa: SIM115
        with (
            TemporaryDirectory(dir=near) as scratch,
            ZipFile(archive, "w", ZIP_DEFLATED, compresslevel=1) as packed,
        ):
            runtime.store.copy_to(copy := Path(scratch, FILE))
            packed.write(copy, f"state/{FILE}")
            for file in runtime.model_files():  # as they are in use, whatever became of the file
                file.loaded.model.save(copy)
                packed.write(copy, f"models/{Path(file.path).name}")
    except OSError as error:
        raise StoreError(f"Cannot make a backup in {near}: {error.strerror}.") from None
    return _pieces(archive)


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while piece := file.read(_PIECE):
            yield piece
