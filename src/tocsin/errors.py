"""What Tocsin raises and what it warns of."""

import inspect
import re
import warnings
from collections.abc import Iterable

_SECRETS = re.compile(
    r"""(?xi)
    \b(?!(?:https?|mqtts?|tcp|file):)[a-z][a-z0-9+]+:/+ (?P<of_unknown_scheme>[^\s"]+)
    | :(?:/+|(?!/)) (?P<user_or_password>[^\s"]{1,500}) (?=@)
    | (?<=\w):(?!/) (?P<with_spaces>[^\s"][^"\n@]{0,60}[^\s"]) (?=@[\w.-]+[:/])
    | [?&][\w-]{0,30}(?:token|key|pass|secret|sig|auth)[\w-]{0,30}= (?P<in_query>[^\s"&]+)
    """
)


def without_secrets(text: str) -> str:
    """Whatever may be a password or a token in an address, however that was mistyped.

    >>> without_secrets("No file mqtt//bob:hunter2@broker/x or slack://T0/B1 or http://h/?token=t")
    'No file mqtt//bob:***@broker/x or slack://*** or http://h/?token=***'
    """

    def hidden(found: re.Match[str]) -> str:
        return text[found.start() : found.start(found.lastgroup or 0)] + "***"

    return _SECRETS.sub(hidden, text)


class TocsinError(ValueError):
    """Bad input. The message names the cause and the mend."""

    def __str__(self) -> str:
        return without_secrets(super().__str__())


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
