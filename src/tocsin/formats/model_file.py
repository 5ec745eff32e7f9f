"""Model files: a zip of one JSON document and .npy arrays. docs/model-format.md describes them."""

import io
import json
import os
import zipfile
from typing import Any

import numpy as np

from tocsin.errors import TocsinError
from tocsin.expectation.angles import Angle
from tocsin.expectation.context import Context
from tocsin.expectation.terms import Mode, Season, State
from tocsin.expectation.units import Units
from tocsin.formats.migrations import MODEL_STEPS, Fields, migrate, newest
from tocsin.formats.packing import Arrays, Unpacker, pack
from tocsin.learning.baseline import Baseline
from tocsin.learning.learned import Learned
from tocsin.scores.methods import METHODS
from tocsin.scores.rowwise import Rowwise
from tocsin.support.atomic import at_home, replacing

# The fields of `Learned` and of the records in it are the format. A change needs a migration.
FORMAT = "tocsin-model"
VERSION = newest(MODEL_STEPS)
_DOCUMENT = "tocsin-model.json"
_MOST_ROWS, _LONGEST_STEP = 2**53, 2**64 / 1e6  # the latter in seconds, as far as times reach


def write(learned: Learned, path: str | os.PathLike[str]) -> None:
    arrays: Arrays = {}
    model = pack(learned, arrays, "model")
    document = {"format": FORMAT, "version": VERSION, "model": model}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        # A bare ZipInfo has a fixed date, so the same model always gives the same bytes.
        archive.writestr(zipfile.ZipInfo(_DOCUMENT), json.dumps(document, indent=1))
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def is_model(path: str | os.PathLike[str]) -> bool:
    """Whether a file begins as a model does. It may still be damaged."""
    file = at_home(path)
    try:
        if not file.is_file():  # a look into a pipe would use up its start
            return False
        with file.open("rb") as opened:
            return len(start := opened.read(64)) > 30 and _begins_as_model(start)
    except OSError:
        return False


def read(path: str | os.PathLike[str]) -> Learned:
    try:
        with at_home(path).open("rb") as file:
            start = file.read(64)
            content = start + file.read() if start.startswith(b"PK") else start
    except OSError as error:
        raise TocsinError(f"Cannot read the model {path}: {error.strerror or error}.") from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            if (version := document["version"]) <= VERSION:
                return _unpack(document, archive)
    except Exception as error:  # zipfile and numpy raise a dozen kinds for damage
        if not _begins_as_model(start):
            raise TocsinError(f"{path} is not a Tocsin model. Make one with fit.") from None
        raise TocsinError(
            f"The model {path} is damaged or cut short. Copy it again, or fit again."
        ) from error
    raise TocsinError(
        f"{path} is in model format {version}, but this Tocsin reads up to {VERSION}. "
        "Upgrade Tocsin to open it."
    )


def _begins_as_model(start: bytes) -> bool:
    return b"PK".startswith(start[:2]) and _DOCUMENT.encode().startswith(
        start[30 : 30 + len(_DOCUMENT)]
    )


def _unpack(document: dict[str, Any], archive: zipfile.ZipFile) -> Learned:
    if document["format"] != FORMAT:
        raise ValueError("unknown format")
    fields: Fields = {"model": document["model"]}
    for name in archive.namelist():
        if name.endswith(".npy"):  # reading a member whole is what checks its CRC
            member = io.BytesIO(archive.read(name))
            fields[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
    return learned_from(fields, document["version"])


def learned_from(fields: Fields, version: int) -> Learned:
    """`fields` has the packed "model" of this version, and the arrays by their place."""
    migrate(fields, version, MODEL_STEPS)
    model = fields["model"]
    learned: Learned = _unpacker(fields, len(model["columns"])).unpack(model, Learned)
    _check(learned)
    return learned.with_bank(fields["unbanked"]) if "unbanked" in fields else learned


def _check(learned: Learned) -> None:
    """Refuse what no fit gives, and would fail only at some later row or refit."""
    pace, expectation = learned.pace, learned.expectation
    if (
        not 0 < learned.rows < _MOST_ROWS
        or learned.baseline.calibration.threshold <= 0
        or np.isinf(learned.recent).any()
        or (pace and not 0 < pace.step < _LONGEST_STEP)
        or (expectation and expectation.needs_times and not pace)
    ):
        raise ValueError("a field is out of range")
    if learned.timeless:
        _check(learned.timeless)


def baseline_fields(baseline: Baseline) -> Fields:
    """A refitted baseline, as fields of a monitor's state."""
    arrays: Arrays = {}
    return {"baseline": pack(baseline, arrays, "baseline")} | arrays


def baseline_from(fields: Fields, columns: int) -> Baseline:
    baseline: Baseline = _unpacker(fields, columns).unpack(fields["baseline"], Baseline)
    if baseline.calibration.threshold <= 0:
        raise ValueError("the threshold is out of range")
    return baseline


def _unpacker(fields: Fields, columns: int) -> Unpacker:
    return Unpacker(
        fields,
        {"columns": columns},
        (Rowwise, Season, Context, State, Mode, Angle, Units, *METHODS.values()),
    )
