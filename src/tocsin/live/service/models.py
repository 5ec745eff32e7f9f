"""The models on offer, by name."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tocsin.errors import TocsinError
from tocsin.live.service.batches import Batches
from tocsin.model import learned_by, load
from tocsin.monitor import judge
from tocsin.support.wording import listed, quoted


class Served:
    def __init__(self, path: str, reading: Mapping[str, Any]) -> None:
        self.path, self.model = path, load(path)
        self.name = Path(path).stem.encode(errors="replace").decode()  # it must fit in JSON
        self._learned = learned_by(self.model)
        self.identity = self._learned.identity
        self.batches = Batches(self.model, self._learned.reading.but(reading))

    def warm_up(self) -> None:
        """Compile or load the kernels now, rather than while the first client waits."""
        judge(self.model.monitor(), np.nan_to_num(self._learned.normal_range), None, False)


class Models:
    def __init__(self, paths: Sequence[str], reading: Mapping[str, Any]) -> None:
        self._by_name: dict[str, Served] = {}
        for served in (Served(path, reading) for path in paths):
            if (first := self._by_name.setdefault(served.name, served)) is not served:
                raise TocsinError(
                    f"{first.path} and {served.path} would both be called {quoted(served.name)}. "
                    "Rename one of them."
                )

    def __iter__(self) -> Iterator[Served]:
        return iter(self._by_name.values())

    def named(self, name: str | None) -> Served:
        if name is None and len(self._by_name) == 1:
            return next(iter(self))
        if name in self._by_name:
            return self._by_name[name]
        cause = "A new stream needs a model" if name is None else f"No model is {quoted(name)}"
        raise TocsinError(f"{cause}. Add ?model= and one of {listed([*self._by_name])}.")

    def with_identity(self, identity: str, name: str) -> Served | None:
        """The model that a stream was saved with, even if its file has been renamed."""
        same = [served for served in self if served.identity == identity]
        return min(same, key=lambda served: served.name != name, default=None)
