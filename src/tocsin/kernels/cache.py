"""The cache of compiled kernels. It extends a private class of numba's."""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):  # type: ignore[misc]
    """What `cache=True` installs, with two repairs."""

    was_keyed = False  # whether numba has asked for the key, and so cannot load stale code

    def _index_key(self, *arguments: Any) -> tuple[Any, ...]:
        # Numba watches only a kernel's own file, and would keep stale code from the others.
        self.was_keyed = True
        return (*super()._index_key(*arguments), _digest_of_kernels())

    def _guard_against_spurious_io_errors(self) -> suppress:
        return suppress(OSError)  # a full or lost disk is no reason to stop detecting


@cache
def _digest_of_kernels() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()
