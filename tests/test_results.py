import pickle
import subprocess
import sys
from dataclasses import FrozenInstanceError, astuple, replace
from datetime import UTC, datetime

import numpy as np
import plotly.graph_objects as go
import pytest

import tocsin
from tocsin.tables import Table

COLUMNS = ("a", "<b>", "c")


@pytest.fixture(scope="module")
def model():
    return tocsin.fit(Table(np.random.default_rng(1).normal(size=(1000, 3)), COLUMNS))


@pytest.fixture
def result(model, rng):
    values = rng.normal(size=(300, 3))
    values[100:140, 1] += 12
    values[7] = np.nan
    times = np.datetime64("2024-01-01", "us") + np.arange(300) * np.timedelta64(1, "s")
    return model.monitor(first_row=40).update_many(Table(values, COLUMNS, times=times))


def test_a_step_is_a_plain_frozen_record(model):
    step = model.monitor().update([0.0, 1.0, 2.0])
    assert type(step) is tocsin.Step
    assert {step} == {tocsin.Step(*astuple(step)), pickle.loads(pickle.dumps(step))}
    with pytest.raises(FrozenInstanceError):
        step.score = 0.0


def trace(figure, name):
    return next(figure.select_traces({"name": name}))


def test_the_frame_has_a_row_for_each_step(model, result):
    frame = result.to_frame()
    assert frame.columns == [
        "row",
        "time",
        "score",
        "p_value",
        "statistic",
        "threshold",
        "in_alarm",
    ]
    assert frame["row"].to_list() == list(range(40, 340))
    assert frame["time"][61] == datetime(2024, 1, 1, 0, 1, 1)
    assert set(frame["threshold"]) == {model.threshold}
    assert frame["score"][7] is None
    steps = [(step.score, step.p_value, step.statistic, step.in_alarm) for step in result]
    assert frame.select("score", "p_value", "statistic", "in_alarm").rows()[8:] == steps[8:]


def test_the_frame_has_a_time_and_a_zone_only_if_the_rows_do(result):
    assert "time" not in replace(result, times=None).to_frame().columns
    assert replace(result, utc=True).to_frame()["time"][0] == datetime(2024, 1, 1, tzinfo=UTC)


def test_the_plot_shows_the_statistic_against_the_threshold(model, result):
    figure = result.plot()
    line, level = trace(figure, "Statistic"), trace(figure, "Threshold").y[0]
    assert isinstance(figure, go.Figure)
    assert [*map(float, line.hovertext)] == pytest.approx(result.statistic, abs=0.005)
    assert [y >= level for y in line.y] == (result.statistic >= model.threshold).tolist()
    incident = result.incidents[0]
    band = trace(figure, "In alarm").x
    assert (band[0], band[2]) == (str(incident.opened_time), str(incident.closed_time))
    assert "&#60;b&#62;" in trace(figure, "Incident").hovertext[0]


def test_a_long_plot_is_thinned_and_keeps_its_peak(rng):
    statistic, ones = rng.random(500_000), np.ones(500_000)
    statistic[123_457] = 9
    line = trace(tocsin.Result(ones, ones, statistic, ones < 0, 10 * ones).plot(), "Statistic")
    assert len(line.x) < 33_000
    assert line.x[np.argmax(line.y)] == 123_457


def test_no_rows_give_an_empty_frame_and_an_empty_plot(model):
    result = model.detect(np.empty((0, 3)))
    assert result.to_frame().shape == (0, 6)
    assert result.plot().data == ()


def test_the_plot_names_the_missing_extra(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly.graph_objects", None)
    with pytest.raises(tocsin.TocsinError, match='need plotly, from the extra "report"'):
        result.plot()


def test_importing_loads_no_charting_library():
    code = "import sys, tocsin.report; print({'plotly', 'jinja2'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
