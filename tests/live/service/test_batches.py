"""The fast paths read what `Messages` reads, row by row."""

import numpy as np
import pytest

from tocsin import TocsinError
from tocsin.live.messages import Messages

ROW = {"flow": 1.5, "pressure": -2, "<b>level</b>": 3e17, "current": 0.1}
WHEN = "2024-03-01T10:00:00"
BATCHES = {
    "arrays": [[1, 2, 3, 4], [0.1, 1e-320, 2**70, -0.0]],
    "gaps": [[None, -9999, float("inf"), float("nan")]],
    "words": [[True, "1.5", "off", "Bad Data"]],
    "text of numbers": [["1", " 2 ", "-9999", "inf"]],
    "huge": [[10**400, 1, 2, 3]],
    "objects": [ROW, dict(reversed(ROW.items())), ROW | {"flow": -9999}],
    "times": [ROW | {"time": time} for time in (WHEN, f"{WHEN}+02:00", None, 1709287200)],
    "ISO times": [
        ROW | {"at": t} for t in (WHEN, f"{WHEN}.25Z", "0001-01-01T00:00+02:00", WHEN[:10])
    ],
    "digits that are no time": [ROW | {"serial": "20240301"}],
    "date and hour": [ROW | {"date": "2024-03-01", "hour": "10:00:00", "site": "north"}],
    "a time only later": [ROW, ROW | {"time": WHEN}],
    "another field's time": [ROW | {"site": "north"}, ROW | {"time": WHEN}],
    "a nested time": [ROW | {"meta": {"time": WHEN}}],
    "an absent column": [ROW, {"flow": 1}],
    "both kinds": [ROW, [1, 2, 3, 4]],
    "both kinds, array first": [[1, 2, 3, 4], ROW],
}


@pytest.fixture
def batches(plant):
    return Messages(plant.model)


@pytest.mark.parametrize("batch", BATCHES.values(), ids=BATCHES)
def test_a_batch_is_read_as_its_rows_are(plant, batches, batch):
    rows = batches.read_many(batch)
    values, times, utc, _ = zip(*map(Messages(plant.model).read, batch), strict=True)
    np.testing.assert_array_equal(rows.values, np.concatenate(values), strict=True)
    np.testing.assert_array_equal(rows.times, np.array(times, "M8[us]"), strict=True)
    assert rows.utc.tolist() == list(utc)


@pytest.mark.parametrize("good", [ROW, [1, 2, 3, 4]], ids=["object", "array"])
@pytest.mark.parametrize(
    "bad",
    [[1, 2], [[1], [2], [3], [4]], [], {}, None, "1234", 7, ROW | {"flow": [1]}, {"other": 1}],
    ids=str,
)
def test_the_first_bad_row_is_named(batches, good, bad):
    with pytest.raises(TocsinError, match=r"^Row 2 of the batch"):
        batches.read_many([good, good, bad, bad])


@pytest.mark.parametrize("batch", [[[1, 2, 3]] * 2, [[[1], [2], [3], [4]]], [ROW | {"time": "?x"}]])
def test_rows_that_are_all_bad_alike_are_refused(batches, batch):
    with pytest.raises(TocsinError, match=r"^Row 0 of the batch"):
        batches.read_many(batch)
