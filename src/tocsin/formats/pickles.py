"""Pickles of models and monitors, which outlive the layout of the private classes.

A pickle holds the content of a model file and a monitor's state, and so goes through their
migrations. Version 0.1 pickled the private objects themselves. Those load as bare attributes, and
are converted to version 1 of the formats.

`import tocsin` loads this module, so it imports the rest only when it is used.
"""

import json
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tocsin.learning.learned import Learned

Fields = dict[str, Any]

# The classes in pickles of 0.1 whose modules are gone. If another module goes, add it here.
_GONE = {
    "tocsin.adaptation": ("Adapter", "Window"),
    "tocsin.alarm": ("Alarm",),
    "tocsin.baseline": ("Baseline", "Learner"),
    "tocsin.clock": ("LastTime", "Pace"),
    "tocsin.kernels.forecast": ("Forecast",),
    "tocsin.kernels.ranking": ("Blend",),
    "tocsin.kernels.whitening": ("Whitening",),
    "tocsin.learned": ("Learned",),
    "tocsin.preparation": ("Preparation",),
    "tocsin.rows": ("RowReader",),
    "tocsin.scores.cells": ("Cells", "Nearby", "_Narrowing"),
    "tocsin.scores.filling": ("Filler",),
    "tocsin.sensors": ("Sensors",),
    "tocsin.settings": ("Settings",),
    "tocsin.stream": ("Stream",),
}
_NAMED_TUPLES = {
    "blend": ("unit", "usual", "carry", "knots", "rarity"),
    "forecast": ("own", "into", "back", "jump"),
    "whitening": ("scale", "spread", "factors", "pivot", "typical"),
}
# The attributes that are not in a model file, by kind of record, apart from private ones.
_NOT_STORED = {
    "model": ("identity", "converted"),
    "preparation": ("is_needed",),
    "calibration": ("cap", "rule"),
    "filler": ("variance",),
    "own": ("scorer",),
}


def reduce_learned(learned: "Learned") -> tuple[Any, ...]:
    """For `copyreg`. The model and its monitors share `learned`, and so do their copies."""
    from tocsin.formats.model_file import VERSION
    from tocsin.formats.packing import pack

    arrays: Fields = {}
    text = json.dumps(pack(learned, arrays, "model"))
    return restore_learned, (VERSION, text, arrays, *_code(learned.own))


def restore_learned(
    version: int, text: str, arrays: Fields, scorer: Any, fitted: Sequence[Any]
) -> "Learned":
    """Pickles name this function, so it keeps its place and its arguments."""
    import numpy as np

    from tocsin.errors import TocsinError
    from tocsin.formats.model_file import VERSION, learned_from
    from tocsin.scores.own import _signed

    if version > VERSION:
        raise TocsinError(
            f"The pickle is in model format {version}, but this Tocsin reads up to {VERSION}. "
            "Upgrade Tocsin to open it."
        )
    arrays = {name: np.asarray(array) for name, array in arrays.items()}  # joblib maps them
    learned = learned_from(arrays | {"model": json.loads(text)}, version)
    if own := learned.own:  # nothing shares it yet, so it may still be completed
        vars(own)["scorer"] = scorer
        if fitted:
            vars(own)["_function"] = partial(_signed, *fitted)
    return learned


def _code(own: Any) -> tuple[Any, Sequence[Any]]:
    """The user's scorer, and a fitted detector's sign and method: a new fit might differ."""
    from tocsin.scores.own import is_detector

    if own is None:
        return None, ()
    function = vars(own).get("_function")
    return own.scorer, function.args if function and is_detector(own.scorer) else ()


def model_parts(state: Any) -> "Learned":
    """What was learned, from the pickled state of a model of any version."""
    if isinstance(state, dict):
        learned: Learned = state["learned"]
        return learned
    return _learned_1(state[1]["_learned"])


def monitor_parts(state: Any) -> tuple["Learned", bytes]:
    """The same for a monitor, with its state as `Monitor.state` gives it."""
    from tocsin.formats.migrations import STATE_STEPS, migrate
    from tocsin.formats.state import encode

    learned = model_parts(state)
    if isinstance(state, dict):
        return learned, state["state"]
    migrate(fields := _state_1(state[1]), 1, STATE_STEPS)
    return learned, encode(learned.identity, fields)


class _Inert:
    """Takes the attributes of any pickled object, or the items of a named tuple."""

    _items: tuple[Any, ...]

    def __new__(cls, *items: Any) -> "_Inert":
        record = super().__new__(cls)
        record._items = items
        return record


class GoneModules:
    """An import hook that serves the modules of _GONE. As the last hook, it hides no real one."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _GONE else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(dict.fromkeys(_GONE[module.__name__], _Inert))
        if module.__name__ == "tocsin.sensors":
            vars(module)["Outage"] = import_module("tocsin.incidents").Outage


def _learned_1(old: Any) -> "Learned":
    if "converted" not in vars(old):
        arrays: Fields = {}
        method = old.settings.method
        text = json.dumps(_packed_1(old, "model", method, arrays))
        own = vars(old.baseline.scorer)["measure"] if method == "own" else None
        old.converted = restore_learned(1, text, arrays, *_code(own))
    learned: Learned = old.converted
    return learned


def _packed_1(old: Any, place: str, method: str, arrays: Fields) -> Any:
    """As in a model file of version 1. A record's kind follows from its place, not its class."""
    if hasattr(old, "shape") and old.shape:
        arrays[place] = old
        return place
    if not hasattr(old, "__dict__"):
        return old
    name = place.rpartition("/")[2]
    kind = {
        "scorer": "auto" if method == "auto" else "rowwise",
        "measure": method,
        "errors": "whitening",
        "departures": "whitening",
    }.get(name, name)
    fields = zip(_NAMED_TUPLES[kind], old._items, strict=True) if kind in _NAMED_TUPLES else None
    return {"kind": kind} | {
        key: _packed_1(value, f"{place}/{key}", method, arrays)
        for key, value in fields or vars(old).items()
        if not key.startswith("_") and key not in _NOT_STORED.get(kind, ())
    }


def _state_1(slots: Fields) -> Fields:
    """The fields of a state of version 1."""
    from tocsin.formats.json_records import iso
    from tocsin.support.times import NO_TIME

    learned, stream, sensors = slots["_learned"], slots["_stream"], slots["_sensors"]
    alarm, last_time = stream._alarm, slots["_last_time"]
    fields = {
        "row": stream.row,
        "time": None if stream._time == NO_TIME else stream._time,
        "follows": stream._follows,
        "scorer": stream._scorer_memory,
        "ranks": stream._rank_memory,
        "level": alarm._level,
        "marks": alarm._marks,
        "last": sensors._last,
        "since": sensors._since,
        "counts": sensors._counts,
        "outages": [[*key, o.start, iso(o.noticed_time)] for key, o in sensors.outages.items()],
    }
    if learned.preparation.holds.any() or learned.preparation.counters.any():
        fields["preparation"] = stream._preparation_memory
    if alarm._level[0] > 0:
        fields["tally"] = alarm._tally
        fields |= {"onset_time": iso(alarm._onset_time), "opened_time": iso(alarm._opened_time)}
    if last_time._ticks != NO_TIME:
        fields |= {"last_time": last_time._ticks, "utc": last_time._utc}
    if stream._baseline is not learned.baseline:
        packed = _packed_1(stream._baseline, "baseline", learned.settings.method, fields)
        fields["baseline"] = packed
    if adapter := stream._adapter:
        window = adapter.window
        fields |= {
            "age": stream._age,
            "due": adapter.due,
            "known": adapter._known,
            "window/stored": window._stored,
            "window/numbers": window._numbers,
            "window/usable": window._usable,
            "window/follows": window._follows,
            "window/rows": window._rows[: window._stored],
        }
    return fields
