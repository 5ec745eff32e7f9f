"""Frozen records <-> JSON and named arrays, led by the records' type annotations.

A record's kind is its `kind`, or else its class's name in lower case. A field's metadata may give
another name to store it under, or None. An array's annotation names its axes, and that of a count
names the axis that bounds it. Kernels do not check bounds, so unpacking does.
"""

import dataclasses
import math
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


def pack(value: Any, arrays: Arrays, place: str) -> Any:
    """The JSON form of `value`. Its arrays go into `arrays`, named by their place."""
    if isinstance(value, np.ndarray):
        arrays[place] = value
        return place
    if isinstance(value, tuple):
        return [pack(item, arrays, f"{place}/{number}") for number, item in enumerate(value)]
    if not dataclasses.is_dataclass(value):
        return value
    record: type = type(value)
    return {"kind": _kind(record)} | {
        stored: pack(getattr(value, name), arrays, f"{place}/{stored}")
        for stored, (name, _) in _stored_fields(record).items()
    }


@dataclasses.dataclass(frozen=True)
class Unpacker:
    """Raises KeyError, TypeError or ValueError for anything that `pack` could not have made."""

    arrays: Mapping[str, Any]
    shared_axes: Mapping[str, int]  # the others need to agree only within one record
    subclasses: tuple[type, ...]  # the records that may stand for an abstract class

    def unpack(self, packed: Any, hint: Any, axes: dict[str, int] | None = None) -> Any:
        axes = dict(self.shared_axes) if axes is None else axes
        if isinstance(hint, UnionType):
            (hint,) = set(get_args(hint)) - {NoneType}
            return None if packed is None else self.unpack(packed, hint, axes)
        if get_origin(hint) is Annotated:
            inner, spelled = get_args(hint)
            return (self._count if inner is int else self._array)(packed, inner, spelled, axes)
        if get_origin(hint) is tuple:
            return tuple(self.unpack(item, get_args(hint)[0]) for item in _checked(packed, list))
        if hint in (bool, int, float, str):
            return _checked(packed, hint)
        return self._record(_checked(packed, dict), hint)

    def _record(self, packed: dict[str, Any], hint: Any) -> Any:
        records: dict[str, type] = {
            _kind(r): r for r in (hint, *self.subclasses) if issubclass(r, hint)
        }
        record, axes = records[packed["kind"]], dict(self.shared_axes)
        fields = _stored_fields(record).items()
        return record(**{name: self.unpack(packed[key], own, axes) for key, (name, own) in fields})

    def _array(self, name: str, hint: Any, spelled: str, axes: dict[str, int]) -> NDArray[Any]:
        array: NDArray[Any] = self.arrays[name]
        element = hint
        while get_args(element):  # numpy 2.5 nests the type one level less than earlier ones
            element = get_args(element)[-1]
        shape = tuple(
            int(axis) if axis.isdigit() else axes.setdefault(axis, size)
            for axis, size in zip(spelled.split(), array.shape, strict=True)
        )
        if array.shape != shape:
            raise ValueError(f"{name} has the shape {array.shape}, not {shape}")
        return array.astype(element, order="C", casting="equiv")

    def _count(self, count: int, hint: Any, axis: str, axes: dict[str, int]) -> int:
        if not 1 <= _checked(count, hint) <= axes[axis]:
            raise ValueError(f"{count} is not from 1 to the size of {axis}")
        return count


def _kind(record: type) -> str:
    return str(getattr(record, "kind", record.__name__.lower()))


@cache
def _stored_fields(record: type) -> dict[str, tuple[str, Any]]:
    """Each field's name and annotation, by the name that it is stored under."""
    hints = get_type_hints(record, include_extras=True)
    names = {f.metadata.get("stored", f.name): f.name for f in dataclasses.fields(record)}
    return {stored: (name, hints[name]) for stored, name in names.items() if stored}


def _checked(value: Any, kind: type) -> Any:
    if type(value) is not kind or (isinstance(value, float) and not math.isfinite(value)):
        raise TypeError(f"{value!r:.40} is not a {kind.__name__}")
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        raise ValueError("a number needs over 64 bits")
    return value
