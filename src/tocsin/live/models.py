"""A stream's name -> its model, from files that may be replaced at any time."""

import logging
import os
import stat
import threading
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from tocsin.errors import TocsinError
from tocsin.live.file_names import file_in
from tocsin.live.log_limit import RateLimit
from tocsin.live.messages import Messages
from tocsin.model import Model, learned_by, load
from tocsin.monitor import judge
from tocsin.support.atomic import at_home
from tocsin.support.extras import import_extra
from tocsin.support.wording import listed, quoted
from tocsin.tables import Reading

_MOST_BYTES = 2**30  # of memory, for those models of a folder that no stream holds

log = logging.getLogger(__name__)
log.addFilter(RateLimit())


class NoModel(TocsinError):
    """The folder has no file for a stream, and could have one."""


class Loaded:
    """A model, and the reader of its messages."""

    def __init__(self, model: Model, given: Mapping[str, Any]) -> None:
        learned = learned_by(model)
        if learned.settings.approximate:
            import_extra("faiss", "approximate")  # now, or every row would be refused
        self.model, self.identity = model, learned.identity
        self.messages = Messages(model, learned.reading.but(given))

    def warm_up(self) -> None:
        """Compile or load the kernels now, rather than while the first client waits."""
        rows = np.nan_to_num(learned_by(self.model).normal_range)
        judge(self.model.monitor(), rows, None, False)


class _Version(NamedTuple):
    device: int
    inode: int
    size: int
    changed: int


class ModelFile:
    """The last sound model seen at a path. `trouble` says why it is not the present one."""

    loaded: Loaded

    def __init__(self, name: str, path: str, models: "Models") -> None:
        self.name, self.path, self._models = name, path, models
        self.trouble: str | None = None
        self._lock, self._version = threading.Lock(), _version(path)
        self._backup = models.backups and file_in(models.backups, name, ".copy")
        try:
            self._load(self._version)
        except TocsinError as error:
            if not (self._version and self._backup and self._backup.is_file()):
                raise
            self.loaded = Loaded(load(self._backup), models.given)
            self._warn(error)

    @property
    def weight(self) -> int:
        """About the bytes of memory that it takes."""
        return 2 * (self._version.size if self._version else 0) + 50_000

    def latest(self) -> Loaded:
        """After a look at the file."""
        if _version(self.path) != self._version:
            with self._lock:
                if (version := _version(self.path)) != self._version:
                    try:
                        if version is None:
                            raise TocsinError(f"The model {self.path} is gone.")
                        self._load(version)
                    except TocsinError as error:
                        self._warn(error)
                    self._version = version
        return self.loaded

    def _load(self, version: _Version | None) -> None:
        shared = self._models.by_version  # so that links to one file take its memory once
        loaded = (version and shared.get(version)) or Loaded(load(self.path), self._models.given)
        if version:
            shared[version] = loaded
            self._back_up(loaded, version)
        self.loaded, self.trouble = loaded, None

    def _back_up(self, loaded: Loaded, version: _Version) -> None:
        """For a restart that finds the file damaged."""
        if self._backup is None:
            return
        with suppress(OSError, TocsinError):  # the store is on the same disk, and will complain
            # It is dated by the change of the file that it is of.
            if not self._backup.exists() or self._backup.stat().st_mtime_ns != version.changed:
                self._backup.parent.mkdir(exist_ok=True)
                loaded.model.save(self._backup)
                os.utime(self._backup, ns=(version.changed, version.changed))

    def _warn(self, error: TocsinError) -> None:
        self.trouble = f"{error} The model that was there before goes on."
        log.warning("%s", self.trouble)


class Models:
    """Either files, each named by its stem, or one folder with KEY.tocsin for each stream.

    Args:
        given: Reading options that overrule each model's own.
        backups: A folder for a copy of each model.
        states: The columns of words, for rows that are read before their model is known.
    """

    def __init__(
        self,
        paths: Sequence[str],
        given: Mapping[str, Any],
        backups: Path | None = None,
        states: Sequence[str] = (),
    ) -> None:
        self.given, self.backups = given, backups
        self.reading = Reading(states=tuple(states)).but(given)
        self.by_version: WeakValueDictionary[_Version, Loaded] = WeakValueDictionary()
        self.folder = folder_among(paths)
        self.files: OrderedDict[str, ModelFile] = OrderedDict()  # the last used is last
        self._lock, self._weight = threading.Lock(), 0
        self._damaged: dict[_Version, str] = {}
        for path in [] if self.folder else paths:
            name = Path(path).stem.encode(errors="replace").decode()  # it must fit in JSON
            if name in self.files:
                raise TocsinError(
                    f"{self.files[name].path} and {path} would both be called {quoted(name)}. "
                    "Rename one of them."
                )
            self.files[name] = ModelFile(name, str(at_home(path)), self)

    def find(self, stream: str, asked: str | None = None) -> ModelFile:
        """`asked` chooses among several files."""
        if self.folder:
            if asked not in (None, stream):
                raise TocsinError(
                    "In a folder, each stream has the model of its name. Drop ?model=."
                )
            return self._in_folder(stream)
        if asked is None and len(self.files) == 1:
            return next(iter(self.files.values()))
        if asked and asked in self.files:
            return self.files[asked]
        cause = "A new stream needs a model" if asked is None else f"No model is {quoted(asked)}"
        raise TocsinError(f"{cause}. Add ?model= and one of {listed([*self.files])}.")

    def path_of(self, stream: str) -> str:
        """In the folder, whatever the name: it is one part of the path, and ends in .tocsin."""
        assert self.folder
        return str(file_in(self.folder, stream, ".tocsin"))

    def release(self, stream: str) -> None:
        """So that a file which was removed is no longer stood in for."""
        with self._lock:
            if self.folder and (file := self.files.pop(stream, None)):
                self._weight -= file.weight

    def _in_folder(self, stream: str) -> ModelFile:
        with self._lock:
            if file := self.files.get(stream):
                self.files.move_to_end(stream)
                return file
        file = self._open(stream)
        with self._lock:
            self._weight += file.weight
            while self._weight > _MOST_BYTES and self.files:
                self._weight -= self.files.popitem(last=False)[1].weight
            return self.files.setdefault(stream, file)

    def _open(self, stream: str) -> ModelFile:
        path = self.path_of(stream)
        lack = f"The key {quoted(stream)} has no model. Put one in the folder as "
        lack += quoted(Path(path).name)
        try:
            os.lstat(path)
        except FileNotFoundError:
            raise NoModel(f"{lack}.") from None
        except (OSError, ValueError) as error:
            raise TocsinError(f"{lack} ({getattr(error, 'strerror', error)}).") from None
        if (version := _version(path)) is None:
            raise TocsinError(f"{lack} (Not a file).")
        if known := self._damaged.get(version):  # or each row would load it again
            raise TocsinError(known)
        try:
            return ModelFile(stream, path, self)
        except TocsinError as error:
            if len(self._damaged) > 10_000:
                self._damaged.clear()
            self._damaged[version] = str(error)
            raise


def folder_among(paths: Sequence[str]) -> Path | None:
    folders = [path for path in map(at_home, paths) if path.is_dir()]
    if folders and len(paths) > 1:
        raise TocsinError(f"{folders[0]} is a folder of models. Give it alone, or give only files.")
    return folders[0].absolute() if folders else None


def _version(path: str) -> _Version | None:
    """None unless it is a regular file."""
    try:
        found = os.stat(path)  # noqa: PTH116
    except OSError:
        return None
    if not stat.S_ISREG(found.st_mode):
        return None
    return _Version(found.st_dev, found.st_ino, found.st_size, found.st_ctime_ns)
