"""A row's time is the same whichever way the row comes in."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest

import tocsin
from tocsin.live.messages import Messages

START = datetime(2025, 3, 1, 10)
NORMAL = np.random.default_rng(0).normal(size=(400, 2))
FAULT = np.concatenate([NORMAL[:5], NORMAL[5:12] + 20])


def records(values, fields):
    return [
        fields(START + timedelta(seconds=row)) | {"flow": flow, "heat": heat}
        for row, (flow, heat) in enumerate(values.tolist())
    ]


def epoch(time):
    return time.replace(tzinfo=UTC).timestamp()


def one_by_one(model, rows):
    monitor = model.monitor()
    for row in rows:
        monitor.update(row)
    return monitor.incident


@pytest.fixture(scope="module")
def model():
    return tocsin.fit(pd.DataFrame(NORMAL, columns=["flow", "heat"]), 300, "gem")


@pytest.mark.parametrize(
    ("fields", "reading", "zone"),
    [
        (lambda t: {"serviced": "2019-03-01", "taken": t.isoformat()}, {"time": "taken"}, None),
        (lambda t: {"serviced": datetime(2019, 3, 1), "time": t}, {}, None),
        (lambda t: {"ts": epoch(t)}, {}, UTC),
        (lambda t: {"at": int(epoch(t) * 1000)}, {"time": "at", "time_format": "ms"}, UTC),
        (lambda t: {"when": f"{t:%d/%m/%Y %X}"}, {"time_format": "%d/%m/%Y %H:%M:%S"}, None),
        (lambda t: {"date": t.date(), "time": f"{t:%X}"}, {}, None),
        (lambda t: {"day": datetime(2025, 3, 1), "at": f"{t:%X}"}, {"time": ["day", "at"]}, None),
    ],
)
def test_dicts_frames_and_messages_agree(fields, reading, zone):
    model = tocsin.fit(pd.DataFrame(records(NORMAL, fields)), 300, "gem", **reading)
    rows = records(FAULT, fields)
    incident = one_by_one(model, rows)
    opened = START + timedelta(seconds=incident.opened)
    assert incident.opened_time == opened.replace(tzinfo=zone)
    assert model.detect(rows).incidents == [incident]
    assert model.detect(pd.DataFrame(rows)).incidents == [incident]
    assert Messages(model).read(rows[incident.opened]).time == np.datetime64(opened)


def test_rows_of_mixed_zones_keep_their_own(model):
    rows = records(FAULT, lambda t: {"time": t})
    rows[0]["time"] = START.replace(tzinfo=timezone(timedelta(hours=2)))
    incident = one_by_one(model, rows)
    assert incident.opened_time == START + timedelta(seconds=incident.opened)
    assert model.detect(rows).incidents == [incident]


def test_the_index_of_a_frame_comes_before_another_date():
    def frame(values):
        rows = records(values, lambda t: {"taken": t, "serviced": "2019-03-01"})
        return pd.DataFrame(rows).set_index("taken")

    model = tocsin.fit(frame(NORMAL), 300, "gem", time="taken")
    for rows in (frame(FAULT).itertuples(), (row for _, row in frame(FAULT).iterrows())):
        incident = one_by_one(model, rows)
        assert incident.opened_time == START + timedelta(seconds=incident.opened)


def test_a_model_without_names_tells_an_epoch_time_from_a_signal():
    model = tocsin.fit(NORMAL, 300, "gem")
    incident = one_by_one(model, records(FAULT, lambda t: {"ts": epoch(t)}))
    assert incident.opened_time.timestamp() == epoch(START) + incident.opened
    assert one_by_one(model, [{"t": t, "p": p} for t, p in FAULT]).opened == incident.opened


def test_a_row_with_an_unreadable_time_is_judged_without_it(model):
    with pytest.warns(tocsin.TocsinWarning, match='Cannot read "time"'):
        incident = one_by_one(model, records(FAULT, lambda t: {"time": "01/02/2025"}))
    assert incident == model.detect(FAULT).incidents[0]


@pytest.mark.parametrize("name", ["false_alarm_period", "adapt"])
@pytest.mark.parametrize("length", [(1, "M"), (1, "Y"), ("NaT", "s"), (500,)])
@pytest.mark.filterwarnings("ignore:.*generic:DeprecationWarning")
def test_a_duration_without_a_fixed_length_is_refused(name, length):
    normal = pd.DataFrame(records(NORMAL, lambda t: {"time": t}))
    with pytest.raises(tocsin.TocsinError, match=f"{name} is .* no fixed length"):
        tocsin.fit(normal, **{name: np.timedelta64(*length)})
