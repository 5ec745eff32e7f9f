"""Frozen records <-> JSON and named arrays, led by the records' type annotations.

An array's annotation names its axes. Kernels do not check bounds, so unpacking checks the shapes.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


def pack(value: Any, kinds: Mapping[str, type], arrays: Arrays, place: str) -> Any:
    """The JSON form of `value`. Its arrays go into `arrays`, named by their place."""
    if isinstance(value, np.ndarray):
        arrays[place] = value
        return place
    kind = next((name for name, record in kinds.items() if type(value) is record), None)
    if kind is None:
        return value
    return {"kind": kind} | {
        stored: pack(getattr(value, name), kinds, arrays, f"{place}/{stored}")
        for stored, (name, _) in _stored_fields(kinds[kind]).items()
    }


@dataclasses.dataclass(frozen=True)
class Unpacker:
    """Raises KeyError, TypeError or ValueError for anything that `pack` could not have made."""

    kinds: Mapping[str, type]
    array: Callable[[str], NDArray[Any]]
    shared_axes: Mapping[str, int]  # the others need to agree only within one record
    optional: frozenset[str]  # the fields that take their default if they are absent

    def unpack(self, packed: Any, hint: Any, axes: dict[str, int] | None = None) -> Any:
        if isinstance(hint, UnionType):
            (hint,) = set(get_args(hint)) - {NoneType}
            return None if packed is None else self.unpack(packed, hint, axes)
        if get_origin(hint) is Annotated:
            return self._array(packed, hint, {} if axes is None else axes)
        if get_origin(hint) is tuple:
            return tuple(self.unpack(item, get_args(hint)[0]) for item in _checked(packed, list))
        if hint in (bool, int, float, str):
            return _checked(packed, hint)
        return self._record(_checked(packed, dict), hint)

    def _record(self, packed: dict[str, Any], hint: Any) -> Any:
        record, axes = self.kinds[packed["kind"]], dict(self.shared_axes)
        found = record(
            **{
                name: self.unpack(packed[stored], own_hint, axes)
                for stored, (name, own_hint) in _stored_fields(record).items()
                if stored in packed or stored not in self.optional
            }
        )
        if not isinstance(found, hint):
            raise TypeError(f"a {packed['kind']} is out of place")
        return found

    def _array(self, name: str, hint: Any, axes: dict[str, int]) -> NDArray[Any]:
        array, (array_type, spelled) = self.array(name), get_args(hint)
        (element,) = get_args(get_args(array_type)[-1])
        shape = tuple(
            int(axis) if axis.isdigit() else axes.setdefault(axis, size)
            for axis, size in zip(spelled.split(), array.shape, strict=True)
        )
        if array.shape != shape:
            raise ValueError(f"{name} has the shape {array.shape}, not {shape}")
        return array.astype(element, order="C", casting="equiv")


@cache
def _stored_fields(record: type) -> dict[str, Any]:
    hints = get_type_hints(record, include_extras=True)
    if dataclasses.is_dataclass(record):
        fields = dataclasses.fields(record)
        return {
            s: (f.name, hints[f.name]) for f in fields if (s := f.metadata.get("stored", f.name))
        }
    return {name: (name, hint) for name, hint in hints.items()}


def _checked(value: Any, kind: type) -> Any:
    if type(value) is not kind or (isinstance(value, float) and not math.isfinite(value)):
        raise TypeError(f"{value!r:.40} is not a {kind.__name__}")
    return value
