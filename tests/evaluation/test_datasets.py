"""Small files in the layouts that UCI publishes."""

import numpy as np
import pytest

from tocsin import TocsinError
from tocsin.evaluation.paper.datasets import activities, botnet_traffic


@pytest.fixture
def hapt(tmp_path, rng):
    """Every feature of a row is its label, plus a fraction."""
    for part, repeats in (("Train", 80), ("Test", 30)):
        folder = tmp_path / "HAPT Data Set" / part
        folder.mkdir(parents=True)
        labels = rng.permutation(np.repeat(np.arange(1, 13), repeats))
        rows = labels[:, None] + rng.random((len(labels), 5)) * 0.9
        np.savetxt(folder / f"X_{part.lower()}.txt", rows, "%.9f", newline="\r\n")
        np.savetxt(folder / f"y_{part.lower()}.txt", labels, "%d", newline="\r\n")
    return tmp_path


@pytest.fixture
def nbaiot(tmp_path, rng):
    header = "MI_dir_L5_weight,MI_dir_L0.1_mean,HH_jit_L5_mean,HH_jit_L5_variance"
    files = {
        "Danmini_Doorbell/benign_traffic.csv": 310,
        "Danmini_Doorbell/gafgyt_attacks/junk.csv": 11,
        "Ecobee_Thermostat/benign_traffic.csv": 320,
        "Ecobee_Thermostat/gafgyt_attacks/junk.csv": 12,
        "Ecobee_Thermostat/gafgyt_attacks/scan.csv": 13,
    }
    for name, count in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        rows = rng.random((count, 4)) * [1, 60, 1e9, 5e17]
        rows[:, 2] = 1.5e9 + np.arange(count)  # real files hold such times, as a feature
        np.savetxt(tmp_path / name, rows, "%.15g", ",", header=header, comments="")
    return tmp_path


def test_hapt_is_split_into_rest_and_movement_without_transitions(hapt):
    normal, anomalous, _ = activities(hapt)
    assert normal.shape == anomalous.shape == (330, 5)
    assert set(normal.astype(int).flat) == {4, 5, 6}
    assert set(anomalous.astype(int).flat) == {1, 2, 3}


@pytest.mark.parametrize("inside", ["", "Ecobee_Thermostat"])
def test_the_thermostat_and_its_junk_are_picked_out(nbaiot, inside):
    normal, anomalous, _ = botnet_traffic(nbaiot / inside)
    assert (normal.shape, anomalous.shape) == ((320, 4), (12, 4))


def test_another_device_is_not_taken_for_the_thermostat(nbaiot):
    (nbaiot / "Ecobee_Thermostat").rename(nbaiot / "Other")
    with pytest.raises(TocsinError, match="no Ecobee_Thermostat"):
        botnet_traffic(nbaiot)


def test_an_unopened_archive_is_named(nbaiot):
    (nbaiot / "Ecobee_Thermostat/gafgyt_attacks/junk.csv").unlink()
    with pytest.raises(TocsinError, match=r"no junk\.csv .*gafgyt_attacks\.rar"):
        botnet_traffic(nbaiot)


def test_labels_that_do_not_fit_are_refused(hapt):
    (hapt / "HAPT Data Set/Test/y_test.txt").write_text("4\n5\n1\n")
    with pytest.raises(TocsinError, match=r"360 rows, but y_test\.txt beside it has 3 labels"):
        activities(hapt)


@pytest.mark.parametrize(("read", "number"), [(activities, 341), (botnet_traffic, 442)])
def test_absent_data_comes_with_its_address(tmp_path, read, number):
    for data in (None, tmp_path, tmp_path / "nothing"):
        with pytest.raises(TocsinError, match=f"archive.ics.uci.edu/dataset/{number}"):
            read(data)


def test_the_relatives_are_read_and_called_so(public_data):
    har, pooled = activities(public_data / "har"), botnet_traffic(public_data / "nbaiot")
    assert (har.normal.shape, har.anomalous.shape) == ((5627, 561), (4672, 561))
    assert (pooled.normal.shape, pooled.anomalous.shape) == ((16676, 115), (5416, 115))
    assert "not the paper's" in har.origin
    assert "not the paper's" in pooled.origin
