"""The first start after an install, which compiles: say why it is slow, and use a second core."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from tocsin.cli import terminal
from tocsin.support.progress import on_first_start
from tocsin.support.threads import usable_cores

# A command begins on the kernels of its method. Those that all methods share come later, and by
# then this has put them in the cache. It takes `pca`, which has the least of its own.
_HELPER = """
import numpy, tocsin
rows = numpy.random.default_rng(0).normal(size=(200, 2))
tocsin.fit(rows, method="pca").detect(rows + 9)
"""


@contextmanager
def eased() -> Iterator[None]:
    def begin() -> None:
        terminal.remark(
            "Note",
            "Tocsin compiles its code for this processor once after an install, so this start "
            "takes up to half a minute longer.",
        )
        if usable_cores() > 1:
            with suppress(OSError):  # it only saves time
                quiet = subprocess.DEVNULL
                command = [sys.executable, "-P", "-c", _HELPER]
                helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                stack.callback(helper.wait)
                stack.callback(helper.terminate)

    with ExitStack() as stack:
        stack.callback(on_first_start.reset, on_first_start.set(begin))
        yield
