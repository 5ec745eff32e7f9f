"""How every kernel is compiled."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, in strict floating point, without the GIL, and cache the result."""
    return _compile(function, fastmath=False)


def vector_kernel(function: Function) -> Function:
    """Like `kernel`, but sums may be reordered so that they vectorise. NaN keeps its meaning."""
    return _compile(function, fastmath={"reassoc", "contract"})


def subroutine(function: Function) -> Function:
    """Strict code for kernels to call. It cannot allocate, and so counts no references."""
    return cast(
        Function, register_jitable(_nrt=False, fastmath=False, error_model="numpy")(function)
    )


def _compile(function: Function, fastmath: bool | set[str]) -> Function:
    compiled = numba.njit(nogil=True, fastmath=fastmath, error_model="numpy")(function)
    with suppress(RuntimeError):  # neither the install nor the user's cache folder can be written
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


class _Cache(FunctionCache):  # type: ignore[misc]
    """What `cache=True` installs, with two repairs."""

    def _index_key(self, *arguments: Any) -> tuple[Any, ...]:
        # Numba watches only a kernel's own file, and would keep stale code from the others.
        return (*super()._index_key(*arguments), _digest_of_kernels())

    def _guard_against_spurious_io_errors(self) -> suppress:
        return suppress(OSError)  # a full or lost disk is no reason to stop detecting


@cache
def _digest_of_kernels() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
