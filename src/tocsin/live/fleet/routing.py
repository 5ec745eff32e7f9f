"""A stream's name -> its model."""

import os
import stat
from collections import OrderedDict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tocsin.errors import TocsinError
from tocsin.live.messages import Messages
from tocsin.model import Model, learned_by, load
from tocsin.support.atomic import at_home
from tocsin.support.extras import import_extra
from tocsin.support.wording import quoted
from tocsin.tables import Reading

_MOST_BYTES = 2**30  # bytes, for the models of a folder
_ESCAPES = str.maketrans({"%": "%25", "/": "%2F", "\\": "%5C"})


class Loaded(NamedTuple):
    model: Model
    messages: Messages


Models = Callable[[str], Loaded]


def open_models(source: Model | str | os.PathLike[str], reading: Mapping[str, Any]) -> Models:
    if not isinstance(source, Model) and at_home(source).is_dir():
        return Folder(at_home(source), reading)
    only = _loaded(source if isinstance(source, Model) else load(source), reading)
    return lambda _: only


class _File(NamedTuple):
    device: int
    inode: int
    size: int
    changed: int

    @property
    def weight(self) -> int:
        """About the bytes of memory that its model takes."""
        return 2 * self.size + 50_000


class Folder:
    """The file is looked at for every row, so that one added or replaced counts from the next."""

    def __init__(self, folder: Path, reading: Mapping[str, Any]) -> None:
        Reading().but(reading)  # a wrong option is told at once, and not in each dead letter
        self._folder, self._reading = folder.absolute(), reading
        # By file and not by name, so that keys which are links to one file share its model.
        self._recent: OrderedDict[_File, Loaded] = OrderedDict()
        self._weight = 0

    def __call__(self, name: str) -> Loaded:
        file = f"{name.translate(_ESCAPES)}.tocsin"
        path = f"{self._folder}{os.sep}{file}"  # joining would take "C:" for a drive
        try:
            found = os.stat(path)  # noqa: PTH116
        except OSError as error:
            raise _unknown(name, file, error.strerror) from None
        if not stat.S_ISREG(found.st_mode):
            raise _unknown(name, file, "Not a file")
        version = _File(found.st_dev, found.st_ino, found.st_size, found.st_ctime_ns)
        if version not in self._recent:
            self._keep(version, _loaded(load(path), self._reading))
        self._recent.move_to_end(version)
        return self._recent[version]

    def _keep(self, version: _File, loaded: Loaded) -> None:
        self._weight += version.weight
        while self._weight > _MOST_BYTES and self._recent:
            self._weight -= self._recent.popitem(last=False)[0].weight
        self._recent[version] = loaded


def _loaded(model: Model, reading: Mapping[str, Any]) -> Loaded:
    if learned_by(model).settings.approximate:
        import_extra("faiss", "approximate")  # now, or every row would become a dead letter
    return Loaded(model, Messages(model, learned_by(model).reading.but(reading)))


def _unknown(name: str, file: str, cause: str | None) -> TocsinError:
    return TocsinError(
        f"The key {quoted(name)} has no model. Put one in the folder as {quoted(file)} ({cause})."
    )
