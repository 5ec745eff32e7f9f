"""Whatever another library's parser makes of a damaged file -> a TocsinError."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tocsin.errors import TocsinError


@contextmanager
def refusing(message: Callable[[str], str]) -> Iterator[None]:
    """Refuse with `message` of the parser's reason. No parser keeps to its own kinds of error."""
    try:
        yield
    except TocsinError:
        raise
    except BaseException as error:
        # Each library in Rust has its own class for a panic, and none is an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise TocsinError(message(reason)) from error
