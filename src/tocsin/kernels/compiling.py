"""How every kernel is compiled.

Speed and caching rest on private parts of numba, which any release may change. They are tried once,
on import. If that fails, kernels are compiled with public options only, and are not cached, since
numba's own cache misses a change to a file that a kernel calls into.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from tocsin.errors import warn
from tocsin.support.arrays import Floats
from tocsin.support.progress import on_first_start

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

_PRIVATE_OPTIONS = ("_nrt", "no_cfunc_wrapper", "forceinline")
_uses_private = True
_entries: dict[tuple[Any, bytes], Callable[..., Any]] = {}  # by kernel and argument types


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
    return _register(function)


def inlined(function: Function) -> Function:
    """A subroutine that becomes part of its caller, whose loop could not vectorise otherwise."""
    return _register(function, forceinline=True)


def bind(function: Callable[..., Value], *arguments: Any) -> Callable[[], Value]:
    """`partial` for a kernel. It looks at the arguments' types now, rather than at every call."""
    if not _uses_private:
        return partial(function, *arguments)
    key = function, numba._dispatcher.compute_fingerprint(arguments)
    if key not in _entries:
        _entries[key] = cast(Any, function).compile(tuple(map(numba.typeof, arguments)))
    return partial(_entries[key], *arguments)


def plain(array: Floats) -> Floats:
    """C-contiguous and writable: numba would compile everything again for any other kind."""
    return array if array.flags.carray else array.copy()


def uses_private() -> bool:
    """Whether all that was tried of numba's private interface has worked."""
    return _uses_private


@contextmanager
def falling_back() -> Iterator[None]:
    """If the block fails, warn, and compile all kernels that are defined later the plain way."""
    global _uses_private
    try:
        yield
    except Exception as error:
        _uses_private = False
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        message = (
            f"Tocsin's fast kernels do not work with numba {numba.__version__} ({cause}). It uses "
            "plain ones, which are slower and are compiled anew in each process. "
            "Upgrade Tocsin, or install numba 0.68."
        )
        warn([message])


def _options(**options: Any) -> dict[str, Any]:
    options = {"error_model": "numpy", "_nrt": True, "no_cfunc_wrapper": True} | options
    return {key: options[key] for key in options if _uses_private or key not in _PRIVATE_OPTIONS}


def _register(function: Function, **options: Any) -> Function:
    options = _options(fastmath=False, _nrt=False, **options)
    return cast(Function, register_jitable(**options)(function))


def _compile(function: Function, **options: Any) -> Function:
    compiled = numba.njit(nogil=True, **_options(**options))(function)
    if _uses_private:
        from tocsin.kernels.cache import KernelCache

        with suppress(RuntimeError):  # neither the install nor the user's folder can be written
            compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def _try_options_and_cache() -> None:
    def probe() -> None:
        pass

    compiled: Any = _compile(probe, _nrt=False, forceinline=True)
    bind(compiled)()
    if not getattr(compiled._cache, "was_keyed", True):
        raise RuntimeError("its cache ignores the digest of the kernels")
    if compiled.stats.cache_misses:
        on_first_start.get()()


with falling_back():
    _try_options_and_cache()
