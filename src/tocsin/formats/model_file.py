"""Model files: a zip of one JSON document and .npy arrays. docs/model-format.md describes them."""

import io
import json
import os
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tocsin.calibration.calibration import Calibration
from tocsin.errors import TocsinError
from tocsin.formats.packing import Arrays, Unpacker, pack
from tocsin.kernels.autoregression import Forecast
from tocsin.kernels.mahalanobis import Whitening
from tocsin.kernels.p_values import Blend
from tocsin.learning.learned import Learned
from tocsin.learning.learner import Baseline
from tocsin.learning.pace import Pace
from tocsin.learning.preparation import Preparation
from tocsin.learning.settings import Settings
from tocsin.scores.approximate import Cells
from tocsin.scores.auto import Auto
from tocsin.scores.gem import Gem
from tocsin.scores.imputation import Imputer
from tocsin.scores.kernel_pca import KernelPca
from tocsin.scores.own import Own
from tocsin.scores.pca import Pca
from tocsin.scores.pca_gem import PcaGem
from tocsin.scores.rowwise import Rowwise
from tocsin.scores.scaling import Scaling
from tocsin.support.atomic import at_home, replacing
from tocsin.tables import Reading

FORMAT = "tocsin-model"
VERSION = 1
_DOCUMENT = "tocsin-model.json"

# These records' fields are the format. To change one, raise VERSION and convert the older form.
_KINDS: dict[str, type] = {
    "model": Learned,
    "reading": Reading,
    "settings": Settings,
    "pace": Pace,
    "preparation": Preparation,
    "baseline": Baseline,
    "calibration": Calibration,
    "blend": Blend,
    "auto": Auto,
    "forecast": Forecast,
    "rowwise": Rowwise,
    "gem": Gem,
    "cells": Cells,
    "pca": Pca,
    "pca-gem": PcaGem,
    "kernel-pca": KernelPca,
    "own": Own,
    "filler": Imputer,
    "scaling": Scaling,
    "whitening": Whitening,
}
_OPTIONAL = frozenset({"approximate", "cells"})


def write(learned: Learned, path: str | os.PathLike[str]) -> None:
    arrays: Arrays = {}
    model = pack(learned, _KINDS, arrays, "model")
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
    def array(name: str) -> NDArray[Any]:
        # Reading a member whole is what checks its CRC.
        return np.lib.format.read_array(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)

    model = document["model"]
    if document["format"] != FORMAT or document["version"] < 1:
        raise ValueError("unknown format")
    unpacker = _unpacker(model["baseline"], array, len(model["columns"]))
    learned: Learned = unpacker.unpack(model, Learned)
    _check(learned.baseline)
    return learned


def baseline_fields(baseline: Baseline) -> dict[str, Any]:
    """A refitted baseline, as fields of a monitor's state."""
    arrays: Arrays = {}
    return {"baseline": pack(baseline, _KINDS, arrays, "baseline")} | arrays


def baseline_from(fields: dict[str, Any], columns: int) -> Baseline:
    packed = fields["baseline"]
    baseline: Baseline = _unpacker(packed, fields.__getitem__, columns).unpack(packed, Baseline)
    _check(baseline)
    return baseline


def _check(baseline: Baseline) -> None:
    """What types and shapes do not show, and would otherwise come out only at the first row."""
    measure: Any = getattr(baseline.scorer, "measure", baseline.scorer)
    if hasattr(measure, "k") and not 1 <= measure.k <= len(measure.reference):
        raise ValueError("k is out of range")
    if not np.isfinite(baseline.scorer.imputer.scaling.scale).all():
        raise ValueError("a scale is out of range")


def _unpacker(baseline: Any, array: Callable[[str], NDArray[Any]], columns: int) -> Unpacker:
    views = 4 if baseline["scorer"]["kind"] == "auto" else 1
    return Unpacker(_KINDS, array, {"columns": columns, "views": views}, _OPTIONAL)
