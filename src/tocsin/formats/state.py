"""A monitor's state <-> bytes. docs/state-format.md describes them.

Live commands save after every batch, so this is not a zip as a model is. The arrays come first, in
a fixed order, so that most bytes of a large state stay in place.
"""

import json
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tocsin.errors import TocsinError
from tocsin.formats.migrations import STATE_STEPS, migrate, newest

VERSION = newest(STATE_STEPS)
_MAGIC = b"tocsin-state"
_HEAD, _COUNT = struct.Struct("<12sI"), struct.Struct("<I")
_TYPES = {"f": "<f8", "s": "<f4", "i": "<i8", "b": "|b1"}
_as_json = json.JSONEncoder(separators=(",", ":")).encode

Fields = dict[str, Any]  # arrays and JSON values, by name
_Layout = tuple[tuple[str, np.dtype[Any], tuple[int, ...]], ...]  # names, types and shapes
Value = TypeVar("Value")


class ForeignState(TocsinError):
    """A sound state, but of another model."""


class DamagedState(TocsinError):
    """Bytes that are not, or no longer, a state."""


def encode(model: str, fields: Fields) -> bytes:
    arrays, layout, values = [], [], {}
    for name, value in fields.items():
        if type(value) is np.ndarray:
            arrays.append(value)
            layout.append((name, value.dtype, value.shape))
        else:
            values[name] = value
    types, opening = _described(model, tuple(layout))
    text = f'{opening},"values":{_as_json(values)}}}'.encode()
    blocks: Iterator[Any] = map(np.ascontiguousarray, arrays, types)
    body = b"".join([_HEAD.pack(_MAGIC, VERSION), *blocks, text, _COUNT.pack(len(text))])
    return body + _COUNT.pack(zlib.crc32(body))


@lru_cache(maxsize=256)
def _described(model: str, layout: _Layout) -> tuple[list[np.dtype[Any]], str]:
    """The arrays' stored types, and the JSON before the values, which most streams share."""
    kinds = {name: "s" if dtype.char == "f" else dtype.kind for name, dtype, _ in layout}
    arrays = {name: (kinds[name], *shape) for name, _, shape in layout}
    types = [np.dtype(_TYPES[kind]) for kind in kinds.values()]
    return types, _as_json({"model": model, "arrays": arrays}).removesuffix("}")


class Saved:
    """The fields of a state, checked as they are taken, since kernels do not check bounds."""

    def __init__(self, fields: Fields) -> None:
        self.fields = fields

    def value(self, name: str, kind: type[Value]) -> Value:
        value = self.fields[name]
        if type(value) is not kind:
            raise TypeError(f"{name} is not a {kind.__name__}")
        return value

    def count(self, name: str) -> int:
        if not 0 <= (value := self.value(name, int)) < 2**62:
            raise ValueError(f"{name} is out of range")
        return value

    def amount(self, name: str) -> float:
        if not 0 <= (value := self.value(name, float)) < 1e300:
            raise ValueError(f"{name} is out of range")
        return value

    def earlier_row(self, name: str, next_row: int) -> int:
        """A row's number, or -1 for none."""
        if not -1 <= (row := self.value(name, int)) < next_row:
            raise ValueError(f"{name} is out of range")
        return row

    def time(self, name: str) -> datetime | None:
        return None if self.fields[name] is None else datetime.fromisoformat(self.fields[name])

    def fill(self, name: str, array: NDArray[Any]) -> None:
        saved = self.fields[name]
        if (saved.shape, saved.dtype) != (array.shape, array.dtype):
            raise ValueError(f"{name} has another shape or type")
        array[...] = saved


@contextmanager
def decoded(state: bytes, model: str, or_taught: bool = False) -> Iterator[Saved]:
    """The fields of a state of this model, `or_taught` from it. Any fault in them is damage."""
    if not isinstance(state, bytes | bytearray | memoryview):
        raise TocsinError(f"A state is the bytes from Monitor.state, not {type(state).__name__}.")
    state = bytes(state)
    if not _MAGIC.startswith(state[: len(_MAGIC)]):
        raise DamagedState("This is not a monitor's state. Get one from Monitor.state.")
    try:
        if (version := _HEAD.unpack_from(state)[1]) > VERSION:
            raise TocsinError(
                f"The state is in format {version}, but this Tocsin reads up to {VERSION}. "
                "Upgrade Tocsin to open it."
            )
        found, fields = _parse(state)
        if found != model and not (or_taught and fields.get("untaught") == model):
            raise ForeignState(
                "The state belongs to another model. Use that model, or start a new monitor."
            )
        migrate(fields, version, STATE_STEPS)
        yield Saved(fields)
    except TocsinError:
        raise
    except Exception as error:  # struct, json and numpy raise many kinds for damage
        raise DamagedState("The state is damaged or cut short. Start a new monitor.") from error


def _parse(state: bytes) -> tuple[str, Fields]:
    end = len(state) - 2 * _COUNT.size
    (length,), (checksum,) = _COUNT.iter_unpack(state[end:])
    if zlib.crc32(memoryview(state)[: -_COUNT.size]) != checksum:
        raise ValueError("the checksum differs")
    document = json.loads(state[end - length : end])
    fields, offset = document["values"], _HEAD.size
    for name, (kind, *shape) in document["arrays"].items():
        fields[name] = np.frombuffer(state, _TYPES[kind], math.prod(shape), offset).reshape(shape)
        offset += fields[name].nbytes
    if offset != end - length:
        raise ValueError("the arrays do not fill their place")
    return document["model"], fields
