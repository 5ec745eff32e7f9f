"""What Tocsin raises and what it warns of."""

import inspect
import warnings
from collections.abc import Iterable


class TocsinError(ValueError):
    """Bad input. The message names the cause and the mend."""


class AbsentColumns(TocsinError):
    """An option or a model names columns that the data lacks."""

    def __init__(self, message: str, names: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.names = tuple(names)


class TocsinWarning(UserWarning):
    """Something in the data that limits how far the results can be trusted."""


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a warning that points at the caller's own line."""
    for message in messages:
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").startswith("tocsin."):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, TocsinWarning, stacklevel=level)
