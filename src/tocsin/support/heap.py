"""Managing memory. A setting holds for the whole process, so only a command may change one."""

import ctypes
import gc
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # as in malloc.h


def keep_freed_memory() -> None:
    """Or glibc hands each batch's buffers back, and takes a page fault for every 4 kB of the next.

    In a virtual machine that is a quarter of the time.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_TRIM_THRESHOLD, 128 * 2**20)


def return_freed_memory() -> None:
    """Before work that takes much of it in another form, or the two would add up."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def collect_seldom() -> None:
    """By default, a batch of many streams sets off several passes over all of their monitors."""
    gc.set_threshold(100_000)
