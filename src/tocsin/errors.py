"""What Tocsin raises and what it warns of."""

import inspect
import warnings
from collections.abc import Iterable


class TocsinError(ValueError):
    """Bad input. The message names the cause and the mend."""


class TocsinWarning(UserWarning):
    """Something in the data that limits how far the results can be trusted."""


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a warning that points at the caller's own line."""
    for message in messages:
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").startswith("tocsin."):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, TocsinWarning, stacklevel=level)
