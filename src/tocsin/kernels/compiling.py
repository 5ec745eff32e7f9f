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

from tocsin.support.arrays import Floats

Function = TypeVar("Function", bound=Callable[..., Any])
_SUBROUTINE = {"_nrt": False, "fastmath": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile on first use, in strict floating point, without the GIL, and cache the result."""
    return _compile(function, fastmath=False)


def lean_kernel(function: Function) -> Function:
    """Like `kernel`, but it cannot allocate. It counts no references, and is quicker to call."""
    return _compile(function, fastmath=False, _nrt=False)


def vector_kernel(function: Function) -> Function:
    """Like `lean_kernel`, but sums may be reordered to vectorise. NaN keeps its meaning."""
    return _compile(function, fastmath={"reassoc", "contract"}, _nrt=False)


def subroutine(function: Function) -> Function:
    """Like `lean_kernel`, for kernels alone to call."""
    return cast(Function, register_jitable(**_SUBROUTINE)(function))


def inlined(function: Function) -> Function:
    """A subroutine that becomes part of its caller, whose loop could not vectorise otherwise."""
    return cast(Function, register_jitable(forceinline=True, **_SUBROUTINE)(function))


def plain(array: Floats) -> Floats:
    """C-contiguous and writable: numba would compile everything again for any other kind."""
    return array if array.flags.carray else array.copy()


def _compile(function: Function, **options: Any) -> Function:
    options = {"_nrt": True, "no_cfunc_wrapper": True} | options
    compiled = numba.njit(nogil=True, error_model="numpy", **options)(function)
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
