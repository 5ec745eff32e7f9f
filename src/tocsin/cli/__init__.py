"""The command line. docs/commands.md is its manual.

So that `--help` answers at once, a command's module imports numpy, numba and polars, and the
modules that need them, only inside its function.
"""

import atexit
import gc
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress

from tocsin.cli import first_start, terminal
from tocsin.cli.stopping import Stopped, stoppable
from tocsin.errors import TocsinError

# Status 1 means an incident, so nothing else may end with it.
BAD_INPUT, BUG, PIPE_CLOSED = 2, 70, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default the process's own, and return its exit status."""
    if arguments is None:
        arguments = sys.argv[1:]
        atexit.register(gc.freeze)  # a last sweep of numba's objects is a quarter of a short run
        gc.set_threshold(5000)  # or the imports alone bring on full sweeps
    try:
        with stoppable(), terminal.attached(), first_start.eased():
            from tocsin.cli.app import run

            return run(arguments)
    except Stopped as stopped:
        return stopped.status
    except BrokenPipeError:
        _drop_unwritten_output()
        return PIPE_CLOSED
    except TocsinError as error:
        return _fail(str(error))
    except MemoryError:
        return _fail("There is not enough memory. Learn from fewer rows or fewer columns.")
    except OSError as error:  # such as a full disk under standard output or a temporary file
        _fail(f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}.")
        _drop_unwritten_output()
        return BAD_INPUT
    except Exception:
        traceback.print_exc()
        _fail("This is a fault in Tocsin. Please report it, with the lines above.")
        return BUG


def _fail(message: str) -> int:
    with suppress(OSError):
        terminal.remark("Error", message)
    return BAD_INPUT


def _drop_unwritten_output() -> None:
    """Or Python would try again as it exits, and complain."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
