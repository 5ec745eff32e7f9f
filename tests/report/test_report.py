"""What the written page holds."""

import re
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tocsin
from tocsin.report import Report
from tocsin.tables import Reading, read

pytestmark = pytest.mark.filterwarnings("ignore::tocsin.TocsinWarning", "error::RuntimeWarning")


def scripted(statistic, spans, columns, first_row=0):
    """A result with incidents over the given rows, and equal blame for the columns."""
    blame = [tocsin.Contribution(name, 1 / len(columns), 1.234, 0.567) for name in columns]
    incidents = [tocsin.Incident(start - 3, start, stop, blame) for start, stop in spans]
    in_alarm, ones = np.zeros(len(statistic), bool), np.ones(len(statistic))
    for start, stop in spans:
        in_alarm[start - first_row : stop - first_row] = True
    return tocsin.Result(ones, ones, statistic, in_alarm, 10 * ones, incidents, first_row=first_row)


def test_an_incident_is_told_with_its_times_rows_and_columns(plant):
    table = plant.stream(600, (300, 360, 1), timed=True)
    [incident] = plant.model.monitor(first_row=5000).update_many(table).incidents
    page = plant.report(table, first_row=5000)

    assert (
        f"One incident: it began at about {incident.onset_time}, mostly in “pressure”" in page.text
    )
    assert f"Opened {incident.opened_time} row {incident.opened:,}" in page.text
    assert f"Closed {incident.closed_time} row {incident.closed:,}" in page.text
    share, *shown = re.search(r"pressure >?(\d+)% (\S+) , expected (\S+) band", page.text).groups()
    top = incident.columns[0]
    assert int(share) == min(round(100 * top.share), 99)
    assert [*map(float, shown)] == pytest.approx([top.observed, top.expected], abs=0.05)
    assert all(note in page.text for note in plant.model.notes)


def test_a_blamed_signal_is_drawn_against_its_expected_value_and_band(plant):
    table = plant.stream(600, (300, 360, 1))
    page = plant.report(table, first_row=5000)

    line = page.trace("signal-1-1", "Signal")
    assert set(range(5150, 5550)) <= set(line["x"])
    assert line["y"] == pytest.approx(table.values[np.array(line["x"]) - 5000, 1], abs=1e-3)
    result = plant.model.detect(table, expected=True)
    line, band = page.trace("signal-1-1", "Expected"), page.trace("signal-1-1", "Band")
    points = [(x - 5000, y) for x, y in zip(line["x"], line["y"], strict=True) if y is not None]
    rows, heights = map(list, zip(*points, strict=True))
    assert heights == pytest.approx(result.expected["pressure"][rows], abs=1e-3)
    for x, y in zip(band["x"], band["y"], strict=True):
        if y is not None:
            ends = result.low["pressure"][x - 5000], result.high["pressure"][x - 5000]
            assert min(abs(y - end) for end in ends) < 1e-3


@pytest.fixture(scope="module")
def eventful(plant):
    faults = [(5, 30, 0), (2600, 2603, 1), (2603, 2640, 2), (3000, 4500, 3), (8950, 9000, 0)]
    table = plant.stream(9000, *faults, timed=True)
    table.values[1000:1100, 2] = table.values[1200:1300, 2] = np.nan
    table.times[2000:] += np.timedelta64(1, "D")
    return table, plant.report(table)


@settings(max_examples=8)
@given(st.lists(st.integers(0, 9000), max_size=30))
def test_the_page_is_the_same_however_the_stream_is_cut(plant, eventful, cuts):
    table, whole = eventful
    page = plant.report(table, cuts=[*cuts, *range(2595, 2625)])
    assert page.text == whole.text
    assert page.figures == whole.figures


def test_outages_are_summed_by_column(eventful):
    text = eventful[1].text
    assert "2 sensor outages" in text
    assert re.search(r"level missing row 1,000 [-\d :]+ 2 200 in order", text)
    assert "200 missing cells" in text


def test_writing_midway_changes_nothing(plant, eventful):
    table, whole = eventful
    report, monitor = Report(plant.model, "pump.csv"), plant.model.monitor()
    for chunk in plant.chunks(table, [1050, 3500]):
        report.add(chunk, monitor.update_many(chunk))
        page = plant.write(report)
    assert (page.text, page.figures) == (whole.text, whole.figures)


def test_an_onset_many_chunks_before_the_opening_is_charted(plant):
    model = plant.fit(plant.stream(1000, seed=1), threshold=3000, paper=True)  # so no charts
    table = plant.stream(3000, (500, 3000, 0))
    [incident] = model.detect(table).incidents
    line = plant.report(table, model, cuts=range(0, 3000, 50)).trace("signal-1-1", "Signal")
    assert incident.opened - incident.onset > 300
    assert line["x"][0] == incident.onset - 200


def test_a_million_rows_make_a_small_page_that_keeps_one_row_peaks(plant, rng):
    """Long names, uneven times, thousands of incidents and many long ones: all cost bytes."""
    columns = [f"{index} {'tag ' * 30}" for index in range(5)]
    report = Report(plant.fit(plant.stream(500, columns=columns)))
    table = plant.stream(10**6, columns=columns, timed=True)
    table.times[:] += rng.integers(0, 10**7, 10**6).astype("m8[us]")
    table.values[777_777, 3], table.values[12_345, 0] = -500, 400
    statistic = rng.random(10**6) * 9
    statistic[654_321] = 5000
    spans = [(start, start + 3600) for start in range(10_000, 400_000, 10_000)]
    spans += [(start, start + 20) for start in range(400_000, 10**6, 200)]
    report.add(table, scripted(statistic, spans, columns))
    page = plant.write(report)

    assert page.path.stat().st_size < 10**7
    assert f"{len(spans):,} incidents" in page.text
    line = page.trace("statistic", "Statistic")
    peak = np.argmax(line["y"])
    assert (line["customdata"][peak], line["hovertext"][peak]) == (654_321, 5000)
    heat = np.array(page.figures["heat-1-peak"]["data"][0]["z"])
    assert np.argwhere(abs(heat) > 100)[:, 0].tolist() == [0, 3]
    assert max(page.trace("signal-1-1", "Signal")["y"]) == 400


def test_memory_does_not_grow_with_the_stream(plant):
    report, table, held = Report(plant.model), plant.stream(20_000), []
    tracemalloc.start()
    for first in range(0, 2_000_000, 20_000):
        spans = [(start, start + 9) for start in range(first + 10, first + 20_000, 400)]
        report.add(table, scripted(abs(table.values[:, 0]), spans, table.columns, first))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(held[50:]) < 1.1 * max(held[:50])


def test_the_threshold_stays_readable_under_a_long_fault(plant):
    page = plant.report(plant.stream(5000, (100, 5000, 0)))
    bottom, top = page.figures["statistic"]["layout"]["yaxis"]["range"]
    line = page.trace("statistic", "Statistic")
    assert max(line["hovertext"]) > 1000 * plant.model.threshold
    assert bottom + 0.15 * top < page.trace("statistic", "Threshold")["y"][0] < max(line["y"]) < top
    assert "is still open at the last row" in page.text


@pytest.mark.parametrize(
    ("rows", "verdict"),
    [(0, "Nothing to judge: there are no rows."), (1, "No incidents: in 1 row,"), (50, "No inc")],
)
@pytest.mark.parametrize("timed", [False, True])
def test_short_quiet_streams(plant, rows, timed, verdict):
    assert verdict in plant.report(plant.stream(rows, timed=timed)).text


def test_rows_without_values_are_not_called_normal(plant):
    table = plant.stream(100)
    table.values[:] = np.nan
    assert "Nothing to judge: no row has values" in plant.report(table).text


def test_warnings_of_fitting_and_of_reading_are_shown_once(plant):
    model = plant.fit(replace(plant.stream(500), warnings=("Normal doubt.",)))
    table = replace(plant.stream(50), warnings=("Stream doubt.",), notes=("Stream note.",))
    text = plant.report(table, model, cuts=[10, 20]).text
    assert [text.count(s) for s in ("Normal doubt.", "Stream doubt.", "Stream note.")] == [1, 1, 1]


def test_an_accepted_change_is_called_the_new_normal(plant):
    model = plant.fit(plant.stream(1000, seed=1), adapt=300)
    table = plant.stream(700, (100, 700, 2))
    page = plant.report(table, model)
    assert "Accepted as normal" in page.text
    moves = np.count_nonzero(np.diff(model.detect(table).threshold))
    assert len(page.trace("statistic", "Threshold")["y"]) == moves + 2


def test_chunks_that_do_not_fit_are_refused(plant):
    report, table = Report(plant.model), plant.stream(10)
    result = plant.model.detect(table)
    with pytest.raises(tocsin.TocsinError, match="has 9 rows, but the result has 10"):
        report.add(plant.stream(9), result)
    with pytest.raises(tocsin.TocsinError, match="has no column"):
        report.add(replace(table, columns=("other", *table.columns[1:])), result)
    report.add(table, result)
    with pytest.raises(tocsin.TocsinError, match="starts at row 0, but row 10 comes next"):
        report.add(table, result)


@pytest.mark.parametrize("module", ["plotly", "jinja2"])
def test_a_missing_extra_is_named_at_once(plant, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(tocsin.TocsinError, match=rf'need {module}.*pip install "\.\[report\]"'):
        Report(plant.model)


def test_a_real_pump_fault_is_reported(plant, public_data):
    table = read(public_data / "skab/other/9.csv", Reading(ignore=("anomaly", "changepoint")))
    normal, rest = plant.chunks(table, [400])
    page = plant.report(rest, tocsin.fit(normal), first_row=400)
    assert "“Accelerometer" in page.text


def test_each_column_is_listed_with_its_sensitivity(plant):
    text = plant.report(plant.stream(100)).text.partition("How small a change it can see")[2]
    for name, least in plant.model.sensitivity.items():
        shown = re.search(rf"{name} \S+ \S+ (\S+)", text)[1]
        assert float(shown) == pytest.approx(least, rel=0.05)
    paper = tocsin.fit(plant.stream(1000, seed=1), paper=True)
    assert "sensitivity" not in plant.report(plant.stream(100), paper).text.lower()


def test_limits_that_frequent_alarms_have_raised_are_told(plant):
    table = plant.stream(800)
    assert "widened" not in plant.report(table).text
    table.values[50::100, 1] = -9
    low, _ = plant.model.detect(table).backoff.limits["pressure"]
    said = f"Frequent alarms have widened the low limit of pressure by {low - 1:.0%}."
    assert said in plant.report(table, cuts=[300, 700]).text
