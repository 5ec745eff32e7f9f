"""The sizes of vectors and tiles on this processor, and arrays that suit them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tocsin.kernels.compiling import falling_back, uses_private


def _features() -> list[str]:
    """Of the processor that numba compiles for."""
    if uses_private():
        with falling_back():
            from numba.core import codegen, config

            given = config.CPU_FEATURES
            return str(codegen.get_host_cpu_features() if given is None else given).split(",")
    return []


_FEATURES = _features()
WIDTH = 64 if "+avx512bw" in _FEATURES else 16  # 32-bit numbers that are worked on together

# A tile of HEIGHT by WIDTH sums fills 24 of the 32 registers of AVX-512 or NEON, 12 of AVX2's 16.
HEIGHT = 6
DOUBLES = WIDTH // 2  # the width of a tile in float64

# x86 multiplies two pairs of int16 and adds them in one step: its name, and the sums it yields.
PAIRED, LANES = (
    ("x86.avx512.pmaddw.d.512", 16) if "+avx512bw" in _FEATURES
    else ("x86.avx2.pmadd.wd", 8) if "+avx2" in _FEATURES
    else (None, WIDTH)
)  # fmt: skip
GROUP = 2 if PAIRED else 1  # int16 columns to a term

_CACHE_LINE = 64


def whole_vectors(count: int) -> int:
    """`count`, rounded up to a multiple of WIDTH."""
    return -(-count // WIDTH) * WIDTH


def aligned_zeros(shape: tuple[int, ...], kind: type[np.generic]) -> NDArray[Any]:
    """Zeros that start on a cache line, since a vector that straddles two loads slowly."""
    size = np.dtype(kind).itemsize * math.prod(shape)
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(kind).reshape(shape)
