"""Finding and reading the paper's two public data sets, which the user has to fetch."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.arrays import Floats
from tocsin.support.wording import counted
from tocsin.tables import read

_HAPT = (
    "Download HAPT from https://archive.ics.uci.edu/dataset/341, unpack it, and give --data the "
    "folder that holds Train/X_train.txt and Test/X_test.txt."
)
_NBAIOT = (
    "Download N-BaIoT from https://archive.ics.uci.edu/dataset/442, unpack it and also "
    "Ecobee_Thermostat/gafgyt_attacks.rar, and give --data the folder that holds Ecobee_Thermostat."
)
_MOVING, _AT_REST = (1, 2, 3), (4, 5, 6)  # labels; 7 to 12 are transitions
_FEWEST_NORMAL = 300  # a little more than the longest window


class Dataset(NamedTuple):
    normal: Floats
    anomalous: Floats
    origin: str


def activities(data: Path | None) -> Dataset:
    """Rest as normal and movement as the change, from HAPT's layout or from a har.parquet."""
    folder = _folder(data, _HAPT)
    if _find(folder, "X_train.txt"):
        parts = [_labelled(folder, part) for part in ("train", "test")]
        if parts[0][0].shape[1] != parts[1][0].shape[1]:
            raise TocsinError(f"X_train.txt and X_test.txt differ in their columns. {_HAPT}")
        rows, labels = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        origin = f"X_train.txt and X_test.txt under {folder}"
    elif path := _find(folder, "har.parquet"):
        table = read(path)
        signals = [name not in ("subject", "activity") for name in table.columns]
        rows, labels = table.values[:, signals], read(table, wanted=["activity"]).values[:, 0]
        origin = f"{path}, which is not the paper's HAPT"
    else:
        raise TocsinError(f"There is no X_train.txt under {folder}. {_HAPT}")
    return _checked(rows[np.isin(labels, _AT_REST)], rows[np.isin(labels, _MOVING)], origin)


def botnet_traffic(data: Path | None) -> Dataset:
    """The thermostat's traffic and BASHLITE's spam, or a benign.parquet and an attack.parquet."""
    folder = _folder(data, _NBAIOT)
    device = _find(folder, "Ecobee_Thermostat") or folder
    if (benign := device / "benign_traffic.csv").is_file():
        if not (attack := _find(device, "junk.csv")):
            raise TocsinError(f"There is no junk.csv under {device}. {_NBAIOT}")
        origin = f"{benign} and {attack}"
    elif (pooled := _find(folder, "benign.parquet")) is not None:
        benign, attack = pooled, pooled.with_name("attack.parquet")
        origin = f"{benign} and {attack}, which are not the paper's thermostat and attack"
    else:
        raise TocsinError(
            f"There is no Ecobee_Thermostat/benign_traffic.csv under {folder}. {_NBAIOT}"
        )
    normal = read(benign)
    return _checked(normal.values, read(attack, wanted=normal.columns).values, origin)


def _folder(data: Path | None, advice: str) -> Path:
    if data is None:
        raise TocsinError(f"This part needs a data set. {advice}")
    if not data.is_dir():
        raise TocsinError(f"{data} is not a folder. {advice}")
    return data


def _find(folder: Path, name: str) -> Path | None:
    """Archives unpack into folders of their own, so look a little way down."""
    found = (path for depth in range(3) for path in sorted(folder.glob("*/" * depth + name)))
    return next(found, None)


def _labelled(folder: Path, part: str) -> tuple[Floats, Floats]:
    if not (path := _find(folder, f"X_{part}.txt")):
        raise TocsinError(f"There is no X_{part}.txt under {folder}. {_HAPT}")
    rows, labels = read(path).values, read(path.with_name(f"y_{part}.txt")).values[:, 0]
    if len(rows) != len(labels):
        raise TocsinError(
            f"{path} has {counted(len(rows), 'row')}, but y_{part}.txt beside it has "
            f"{counted(len(labels), 'label')}. {_HAPT}"
        )
    return rows, labels


def _checked(normal: Floats, anomalous: Floats, origin: str) -> Dataset:
    if len(normal) < _FEWEST_NORMAL or not len(anomalous):
        raise TocsinError(
            f"There are {len(normal):,} normal and {len(anomalous):,} anomalous rows in {origin}. "
            f"The experiment needs at least {_FEWEST_NORMAL} and 1. Unpack the whole data set."
        )
    if np.isnan(normal).any() or np.isnan(anomalous).any():
        raise TocsinError(f"Cells are missing in {origin}. Unpack the data set again.")
    return Dataset(np.ascontiguousarray(normal), np.ascontiguousarray(anomalous), origin)
