"""Bringing what an older release stored up to today's format.

A step takes the form of the version that it is listed under to the next one, in place.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from tocsin.support.times import NO_TIME

Fields = dict[str, Any]  # arrays and JSON values, by name
Step = Callable[[Fields], None]


def migrate(fields: Fields, version: int, steps: Mapping[int, Step]) -> None:
    for older in range(version, newest(steps)):
        steps[older](fields)


def newest(steps: Mapping[int, Step]) -> int:
    return max(steps) + 1


def _baseline_1(baseline: Fields) -> None:
    scorer = baseline["scorer"]
    scorer.get("measure", scorer).setdefault("cells", None)
    if scorer["kind"] == "auto":
        scorer["views"] = ["error length", "largest error", "departure length", "suspect departure"]
        scorer |= {"floor": 0.0, "bounded": False}
    else:
        scorer["floor"] = None
    baseline["calibration"] |= {"jumps": None, "shifts": None, "guarded_period": None}
    baseline["tolerance"] = None


def _model_1(fields: Fields) -> None:
    model = fields["model"]
    _baseline_1(model["baseline"])
    model["settings"].setdefault("approximate", False)
    model["settings"]["spikes"] = model["preparation"]["resets"] = False
    model["reading"] |= {"stale": [], "units": [], "rename": [], "query": []}
    model["settings"] |= {"small_shifts": "no", "timezone": None, "when": None}
    for name in ("seasons", "context", "direction", "least_change", "exclude"):
        model["settings"][name] = []
    model["preparation"]["steps"] = "model/preparation/steps"
    fields["model/preparation/steps"] = np.zeros(len(model["columns"]))
    model |= dict.fromkeys(("condition", "expectation", "timeless"))
    model |= {"length": model["rows"], "lessons": []}
    model["reading"] |= {"states": [], "key": None, "since": None, "until": None}
    model["recent_times"] = "model/recent_times"
    fields["model/recent_times"] = np.full(len(fields[model["recent"]]), NO_TIME)


def _state_1(fields: Fields) -> None:
    (level, peak), (onset, opened) = fields.pop("level").tolist(), fields.pop("marks").tolist()
    fields |= {"level": level, "peak": peak * (opened >= 0), "onset": onset, "opened": opened}
    fields |= {"shown": peak, "cleared": 0, "began": onset, "settled": opened + 2}
    for mark in ("ended", "stirred"):
        fields |= {mark: fields["row"], f"{mark}_time": None}
    fields |= {"closed": -1, "latest": np.empty((0, len(fields["last"])))}
    fields |= {"latest/count": 0, "latest/time": None}
    if "tally" in fields:
        fields["tally"] = fields["tally"][None]
    if "preparation" in fields:  # it lacked the times of the readings
        fields["preparation"] = np.vstack([fields["preparation"], np.nan * fields["last"]])
    if "window/numbers" in fields:
        fields["blind"] = False
        # Rows before the stream's first are the model's own, which a refit now takes from there.
        fields["window/usable"] = fields["window/usable"] & (fields["window/numbers"] >= 0)
        fields["window/times"] = np.full(len(fields["window/numbers"]), NO_TIME)
    if "baseline" in fields:
        _baseline_1(fields["baseline"])


def _baseline_2(baseline: Fields) -> bool:
    """Drop the charts of version 2, and say whether some were for small shifts."""
    baseline["bank"] = None
    del baseline["calibration"]["jumps"]
    return baseline["calibration"].pop("shifts") is not None


def _knowledge_2(model: Fields, arrays: Fields) -> None:
    def stored(array: Any) -> str:
        arrays[place := f"added/{len(arrays)}"] = array
        return place

    ones, preparation = np.ones(len(model["columns"])), model["preparation"]
    model["settings"] |= {"valid": [], "angles": [], "counters": [], "holidays": []}
    model["settings"] |= {"settle": None, "least_duration": None, "clean": False}
    model["holidays"] = stored(np.empty(0, np.int64))
    for lesson in model["lessons"]:
        signature = stored(np.zeros((3, len(ones))))
        lesson |= {"signature": signature, "harmless": True, "duration": None}
    least_rate = 0.0 if preparation["resets"] else -np.inf
    preparation["resets"] = stored(np.outer([least_rate, np.inf], ones))
    preparation["valid"] = stored(np.outer([-np.inf, np.inf], ones))
    if condition := model["condition"]:
        comparison = condition | {"kind": "comparison", "operator": condition["comparison"]}
        model["condition"] = {"kind": "condition", "comparisons": [comparison], "formula": ["next"]}
    if expectation := model["expectation"]:
        added = {"angles": ones == 0, "least_slack": 0 * ones, "wide_spread": ones}
        expectation |= {name: stored(array) for name, array in added.items()} | {"modes": None}
        for term in (*expectation["levels"], *expectation["spreads"]):
            term |= {"spans": [1], "is_angle": False, "is_gain": False}  # each takes what it has


def _model_2(fields: Fields) -> None:
    """The reader then fits a bank, as "unbanked" asks: with small shifts or without."""
    model = fields["model"]
    fields["unbanked"] = _baseline_2(model["baseline"])
    _knowledge_2(model, fields)
    if model["timeless"]:
        _baseline_2(model["timeless"]["baseline"])
        _knowledge_2(model["timeless"], fields)
    outdated = ("A lone row opens", "The plainest change", "Small shifts")
    if len(fields.get(model["recent"], ())) and not model["settings"]["paper"]:
        model["notes"] = [note for note in model["notes"] if not note.startswith(outdated)]


def _state_2(fields: Fields) -> None:
    in_alarm = fields["peak"] > 0
    rise = fields["onset"] if fields["level"] > 0 and not in_alarm else -1
    fields |= {
        "in_alarm": in_alarm,
        "is_confirmed": True,
        "rise": rise,
        "lead": 0,
        "extent": 0.0,
        "grown": 0,
        "spread": fields["row"],
    }
    fields |= {"shown": fields["shown"] * in_alarm}
    fields |= {"ended": 0, "onset_time": None, "tally/words": {}} | fields
    is_final = in_alarm and fields["settled"] < fields["row"]
    fields["tally/kinds"] = ["tally/spreads" in fields, is_final, False]
    if "tally/spreads" in fields:  # the side of the blame now says which way the noise changed
        tally, is_noisier = fields["tally"].copy(), fields["tally/spreads"] > 0
        weights, means = tally[:, 0], tally[:, 1]
        blame, mean = weights[:, :2].sum(axis=1), means[:, 2]
        weights[:, 0], weights[:, 1] = blame * ~is_noisier, blame * is_noisier
        means[:, 0] = means[:, 1] = mean
        fields["tally"] = tally
    if "on" in fields:
        since = -np.inf if fields["on"] else np.nan
        fields |= {"when": np.array([fields["on"]]), "when/since": np.array([since])}
    if fields.get("blind"):  # `accept` was waiting for rows, and now takes their levels at once
        rows = fields["window/rows"]
        fields |= {"accepted": rows[fields["window/usable"][: len(rows)]], "until": None}
    if "window/numbers" in fields:
        fields["window/p_values"] = np.full(len(fields["window/numbers"]), np.nan, np.float32)
    if "baseline" in fields:
        _baseline_2(fields["baseline"])


MODEL_STEPS = {1: _model_1, 2: _model_2}
STATE_STEPS = {1: _state_1, 2: _state_2}
