"""The cache of compiled kernels. It extends a private class of numba's."""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class KernelCache(FunctionCache):  # type: ignore[misc]
    """What `cache=True` installs, with two repairs and a quicker start."""

    was_keyed = False  # whether numba has asked for the key, and so cannot load stale code

    def _index_key(self, *arguments: Any) -> tuple[Any, ...]:
        # Numba watches only a kernel's own file, and would keep stale code from the others.
        self.was_keyed = True
        return (*super()._index_key(*arguments), _digest_of_kernels())

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it can compile, and scipy with it. Compiled code needs
        # only the allocator, unless it hashes text, which no kernel does.
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)
        return None

    def _guard_against_spurious_io_errors(self) -> suppress:
        return suppress(OSError)  # a full or lost disk is no reason to stop detecting


@cache
def _digest_of_kernels() -> str:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
