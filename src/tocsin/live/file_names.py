"""A stream's name -> that of its file. No two streams share one, and none leaves its folder."""

import os
import re
import zlib
from pathlib import Path

IS_WINDOWS = os.name == "nt"
_UNSAFE = re.compile(r"[%/\\]")
_UNSAFE_ON_WINDOWS = re.compile(  # and the first letter of a device's name, such as NUL or COM1
    r'(?i)[%/\\:*?"<>|]|^(?=(?:con|prn|aux|nul|com\d|lpt\d) *(?:\.|$)).'
)


def file_in(folder: Path, stream: str, suffix: str) -> Path:
    """Where a folder ignores case, the second of "Pump" and "pump" gets a mark of its own."""
    unsafe = _UNSAFE_ON_WINDOWS if IS_WINDOWS else _UNSAFE
    stem = unsafe.sub(lambda found: f"%{ord(found[0]):02X}", stream)
    plain = folder / f"{stem}{suffix}"
    marked = folder / f"{stem}%{zlib.crc32(stream.encode(errors='replace')):08x}{suffix}"
    return marked if os.path.lexists(marked) or _is_anothers(plain) else plain


def _is_anothers(path: Path) -> bool:
    ignores_case = os.path.lexists(path.with_name(path.name.swapcase()))  # or it has both
    return ignores_case and os.path.lexists(path) and path.name not in os.listdir(path.parent)  # noqa: PTH208
