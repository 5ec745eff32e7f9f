import csv
import io
import re
import warnings
from dataclasses import asdict
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tocsin
from tocsin.tables import read_chunks


def test_json_has_the_incident_that_python_finds(run, model, today):
    found = run("detect pump.tocsin today.csv --format json").json
    (incident,) = model.detect(today).incidents
    assert 200 <= incident.opened < 210
    assert found == {
        "rows": 500,
        "incidents": [
            {
                "onset": incident.onset,
                "opened": incident.opened,
                "closed": incident.closed,
                "onset_time": today["time"][incident.onset].isoformat(),
                "opened_time": today["time"][incident.opened].isoformat(),
                "closed_time": today["time"][incident.closed].isoformat(),
                "accepted": False,
                "superseded": False,
                "ended": incident.ended,
                "ended_time": today["time"][incident.ended].isoformat(),
                "severity": incident.severity,
                "like": None,
                "name": None,
                "columns": [asdict(column) for column in incident.columns],
            }
        ],
        "outages": [],
        "backoff": {"threshold": 1, "limits": []},
    }


def test_limits_that_frequent_alarms_have_raised_are_told(run, model, normal):
    spikes = pl.when(pl.int_range(pl.len()) % 100 == 50).then(36.5).otherwise("flow")
    (rows := normal.with_columns(flow=spikes)).write_csv("spikes.csv")
    _, high = model.detect(rows).backoff.limits["flow"]
    assert 1 < high <= 2
    assert run("detect pump.tocsin spikes.csv --format json").json["backoff"] == {
        "threshold": 1,
        "limits": [{"name": "flow", "low": 1, "high": high}],
    }
    said = f"Frequent alarms have widened the high limit of flow by {high - 1:.0%}."
    assert said in run("detect pump.tocsin spikes.csv").out
    assert "widened" not in run("detect pump.tocsin today.csv").out


def test_text_says_when_and_which_sensor(run):
    out = run("detect pump.tocsin today.csv").out
    assert out.startswith("Checked 500 rows of today.csv, from 2024-03-25 10:00:00 to 10:08:19.\n")
    assert re.search(
        r"Incident 1   opened 10:03:2(\d) \(row 20\1\), began about 10:03:.., "
        r"ended 10:04:.., closed 10:0.:..\n"
        r"  flow +\S+%   2[6-9]\.\d, expected 3[12]\.\d, peak 2[56]\.\d\n  Severity [23]\.\d\.\n",
        out,
    )
    assert re.search(r"\n1 incident, with \d+% of the rows in alarm.\n$", out)


def test_text_gives_dates_when_the_file_spans_days(run, today):
    today.with_columns(pl.col("time") + pl.duration(hours=13, minutes=56)).write_csv("night.csv")
    out = run("detect pump.tocsin night.csv").out
    assert re.search(r"opened 2024-03-25 23:59:2\d .* closed 2024-03-26 00:0", out)


def test_rows_stand_in_for_times_and_an_open_incident_says_so(run, today):
    np.save("today.npy", today.drop("time")[:230].to_numpy())
    out = run("detect pump.tocsin today.npy --trace rows.csv").out
    assert re.search(r"opened row 20\d, began about row \d+, still open at the end", out)
    assert pl.read_csv("rows.csv")["time"].null_count() == 230


def test_a_quiet_file_gets_a_plain_sentence_and_does_not_fail(run, today):
    today[:150].write_csv("quiet.csv")
    assert run("detect pump.tocsin quiet.csv --fail-on-incident").out.endswith(
        "No incident was found.\n"
    )
    assert run("detect pump.tocsin quiet.csv --format csv").out.count("\n") == 1


def test_a_file_without_values_does_not_pass_for_a_quiet_one(run, today):
    today.with_columns(pl.exclude("time") * np.nan).write_csv("dead.csv")
    assert "Nothing could be judged" in run("detect pump.tocsin dead.csv").out


def test_an_incident_fails_the_command_only_on_request(run):
    assert run("detect pump.tocsin today.csv --fail-on-incident", status=1).out == (
        run("detect pump.tocsin today.csv").out
    )


def test_csv_has_a_line_for_each_incident(run, model, today):
    (line,) = csv.DictReader(io.StringIO(run("detect pump.tocsin today.csv --format csv").out))
    (incident,) = model.detect(today).incidents
    assert (line["incident"], line["opened"]) == ("1", str(incident.opened))
    assert (line["column_1"], float(line["observed_1"])) == ("flow", incident.columns[0].observed)


def test_the_trace_has_every_row_with_blanks_where_there_is_no_score(run, model, today):
    row = pl.int_range(pl.len())
    gappy = today.with_columns(pl.when(row != 7).then(pl.exclude("time")))
    gappy = gappy.with_columns(pl.col("time").dt.replace_time_zone("UTC"))
    gappy.write_csv("gappy.csv")
    found = run("detect pump.tocsin gappy.csv --trace rows.csv --format json").json
    lines = Path("rows.csv").read_text().splitlines()
    assert lines[0] == "row,time,score,p_value,statistic,in_alarm"
    assert lines[8].startswith("7,2024-03-25T10:00:07+00:00,,,")
    assert found["incidents"][0]["opened_time"].endswith("+00:00")
    trace, result = pl.read_csv("rows.csv"), model.detect(gappy)
    for name in ("score", "p_value", "statistic", "in_alarm"):
        assert_allclose(trace[name].to_numpy(), getattr(result, name))


def test_what_lasts_through_several_chunks_is_told_once(run, model, long_file):
    assert len(list(read_chunks(long_file))) > 2
    ran = run("detect pump.tocsin long.csv --format json --trace rows.csv")
    with warnings.catch_warnings(action="ignore"):
        whole = model.detect(pl.read_csv(long_file, try_parse_dates=True))
    spans = [(incident["opened"], incident["closed"]) for incident in ran.json["incidents"]]
    assert spans == [(incident.opened, incident.closed) for incident in whole.incidents]
    assert spans[-1][1] is None
    outages = [(o["column"], o["kind"], o["start"], o["end"]) for o in ran.json["outages"]]
    assert outages == [("voltage", "missing", 30_000, 290_000)]
    assert ran.err.count('"voltage"') == 1
    assert_array_equal(pl.read_csv("rows.csv")["row"], np.arange(300_000))


def test_text_lists_a_dead_sensor(run, today):
    today.with_columns(pl.when(pl.int_range(pl.len()) < 400).then("voltage")).write_csv("dead.csv")
    out = run("detect pump.tocsin dead.csv").out
    assert "  voltage   missing   from row 400 to the end, noticed 10:0" in out
    assert "1 sensor went out of order." in out


def test_the_model_remembers_how_to_read_until_told_otherwise(run, normal, today):
    tocsin.fit(normal, missing=-9999).save("coded.tocsin")
    today[:50].with_columns(flow=-9999).write_csv("coded.csv")
    remembered = run("detect coded.tocsin coded.csv --format json").json
    assert (remembered["incidents"], remembered["outages"][0]["kind"]) == ([], "missing")
    overruled = run("detect coded.tocsin coded.csv --format json --missing -1").json
    assert overruled["incidents"][0]["columns"][0]["observed"] == pytest.approx(-9999)


@pytest.mark.parametrize("option", ["--ignore time,Flow", "--columns pressure,voltage"])
def test_leaving_out_a_column_of_the_model_is_refused_rather_than_ignored(run, option):
    assert 'fitted on "flow"' in run(f"detect pump.tocsin today.csv {option}", status=2).err


def test_names_stay_text(run, normal, today):
    names = {"flow": "=cmd|[red]\x1b[2J\u202e"}
    tocsin.fit(normal.rename(names)).save("odd.tocsin")
    today.rename(names).write_parquet("odd.parquet")
    shown = r"=cmd|[red]\x1b[2J\u202e"
    assert f"  {shown} " in run("detect odd.tocsin odd.parquet").out
    assert f",'{shown}," in run("detect odd.tocsin odd.parquet --format csv").out
    assert shown in run("inspect odd.tocsin").out
    assert shown in run("inspect odd.parquet").out
    found = run("detect odd.tocsin odd.parquet --format json")
    assert found.out.isascii()
    assert found.json["incidents"][0]["columns"][0]["name"] == names["flow"]


@pytest.mark.parametrize(
    ("command", "source"),
    [
        ("detect pump.tocsin today.csv", "today.csv"),
        ("scan pump.csv --normal-rows 2000", "pump.csv"),
    ],
)
def test_a_report_is_written(run, command, source):
    pytest.importorskip("plotly")
    assert "The charts are in page.html." in run(f"{command} --report page.html").out
    assert source in Path("page.html").read_text(encoding="utf-8")
