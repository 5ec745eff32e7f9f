"""Noticing the streams that have sent nothing for a while."""

import time
from collections import OrderedDict
from collections.abc import Iterable


class Silence:
    """`silent` are those already reported. The others' time counts from now."""

    def __init__(self, seconds: float | None, names: Iterable[str], silent: Iterable[str]) -> None:
        self._seconds, self.silent = seconds, set(silent)
        heard = (name for name in names if name not in self.silent)
        self._heard = OrderedDict.fromkeys(heard, time.monotonic())  # longest ago first

    def hear(self, name: str) -> bool:
        """Whether this ends a silence."""
        self._heard[name] = time.monotonic()
        self._heard.move_to_end(name)
        was_silent = name in self.silent
        self.silent.discard(name)
        return was_silent

    def fallen(self) -> list[str]:
        """The streams that have fallen silent since the last call."""
        names: list[str] = []
        while self._seconds is not None and self._heard:
            if next(iter(self._heard.values())) > time.monotonic() - self._seconds:
                break
            names.append(self._heard.popitem(last=False)[0])
        self.silent.update(names)
        return names
