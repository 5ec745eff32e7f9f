"""A model or a state with right checksums and odd contents works, or raises a TocsinError.

TOCSIN_FUZZ multiplies the number of trials.
"""

import io
import json
import os
import random
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import tocsin
from tocsin.formats.json_records import incident_record
from tocsin.formats.state import decoded, encode
from tocsin.model import learned_by
from tocsin.tables import Reading, read

pytestmark = pytest.mark.filterwarnings("ignore")

TESTS = Path(__file__).parent
TRIALS = 40 * int(os.environ.get("TOCSIN_FUZZ", "1"))
STREAMS = {
    "v1": read(TESTS / "models/v1/stream.csv", Reading(missing=("-9999",))),
    "v2": read(TESTS / "models/v2/stream.csv", Reading(states=("mode",))),
}
KEPT = ["v1/auto", "v1/gem", "v1/paper", "v1/adapt", "v2/known", "v2/shifts", "v2/adapt"]
FLOATS = [np.nan, np.inf, -np.inf, 0.0, -1.0, 0.5, 1e308, -1e308, 5e-324]
INTEGERS = [0, 1, -1, -2, 2, 1000, 2**31, 2**61, 2**63 - 1, -(2**63)]
VALUES = [None, True, "", "x", "9999-12-31", [], {}, [[0, 0, 0, None]], 2**70, *FLOATS, *INTEGERS]


def trials(name):
    """Those of version 2 take longer."""
    return range(TRIALS // 2 if name.startswith("v2") else TRIALS)


def with_odd_cells(array, rng):
    array = array.copy()
    odd = {"f": FLOATS, "i": INTEGERS, "b": [True, False]}[array.dtype.kind]
    lots = np.random.default_rng(rng.getrandbits(32)).random(array.shape)
    array[lots < rng.choice([0.2, 1])] = rng.choice(odd)
    return array


def spoil(document, arrays, rng):
    """Change a value or an array, or cut each axis of some size."""
    choice, name = rng.random(), rng.choice(list(arrays))
    if choice < 0.45:
        arrays[name] = with_odd_cells(arrays[name], rng)
    elif choice < 0.6:
        size, kept = rng.choice(arrays[name].shape), rng.choice([0, 1, 2])
        for name, array in arrays.items():
            arrays[name] = array[tuple(slice(kept if n == size else n) for n in array.shape)]
    else:
        holder, key = rng.choice(list(places(document)))
        alike = [value for value in VALUES if type(value) is type(holder[key])]
        holder[key] = rng.choice(rng.choice([alike, alike, VALUES]) or VALUES)


def places(holder):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        if not (isinstance(value, str) and "/" in value):
            yield holder, key
        if isinstance(value, dict | list):
            yield from places(value)


def use(name, model, monitor):
    result = monitor.update_many(STREAMS[name[:2]])
    json.dumps([*map(incident_record, result.incidents)], allow_nan=False)
    model.monitor(state=monitor.state()).update(np.zeros(len(model.columns)))


def check_model(name, trial, path):
    with zipfile.ZipFile(TESTS / f"models/{name}.tocsin") as archive:
        first, *others = archive.namelist()
        document = json.loads(archive.read(first))
        arrays = {member: np.load(io.BytesIO(archive.read(member))) for member in others}
    spoil(document, arrays, random.Random(trial))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(first, json.dumps(document))
        for member, array in arrays.items():
            with archive.open(member, "w") as file:
                np.save(file, array)
    try:
        model = tocsin.load(path)
    except tocsin.TocsinError:
        return False
    with suppress(tocsin.TocsinError):  # its columns or its way of reading may have changed
        use(name, model, model.monitor())
    return True


def check_state(name, trial):
    model = tocsin.load(TESTS / f"models/{name}.tocsin")
    identity = learned_by(model).identity
    with decoded((TESTS / f"states/{name}.state").read_bytes(), identity) as saved:
        arrays = {k: v for k, v in saved.fields.items() if isinstance(v, np.ndarray)}
        values = {k: v for k, v in saved.fields.items() if k not in arrays}
    spoil(values, arrays, random.Random(trial))
    try:
        monitor = model.monitor(state=encode(identity, values | arrays))
    except tocsin.TocsinError:
        return False
    use(name, model, monitor)  # a state that was taken must not fail later, in mid-stream
    return True


@pytest.mark.parametrize("name", [*KEPT, "v1/pca", "v1/pca-gem", "v1/kernel-pca", "v1/approximate"])
def test_an_odd_model_works_or_is_refused(name, tmp_path):
    assert {check_model(name, trial, tmp_path / "odd") for trial in trials(name)} == {True, False}


@pytest.mark.parametrize("name", KEPT)
def test_an_odd_state_works_or_is_refused(name):
    assert {check_state(name, trial) for trial in trials(name)} == {True, False}
