import warnings

import polars as pl
import pytest

import tocsin


def test_rows_count_from_the_start_of_the_file(run, model, today):
    found = run("scan pump.csv --normal-rows 2000 --format json --trace rows.csv").json
    assert found["rows"] == 2500
    opened = [2000 + incident.opened for incident in model.detect(today).incidents]
    assert [incident["opened"] for incident in found["incidents"]] == opened
    assert pl.read_csv("rows.csv")["row"].to_list() == list(range(2000, 2500))


def test_the_normal_rows_may_span_chunks(run, long_file):
    options = "--normal-rows 150000 --method pca --rank 1 --format json --trace rows.csv"
    assert run(f"scan long.csv {options}").json["rows"] == 300_000
    frame = pl.read_csv(long_file, try_parse_dates=True)
    with warnings.catch_warnings(action="ignore"):
        result = tocsin.fit(frame[:150_000], method="pca", rank=1).detect(frame[150_000:])
    assert pl.read_csv("rows.csv")["score"].to_numpy() == pytest.approx(result.score)


def test_a_lasting_change_is_accepted_under_adapt(run):
    frame = pl.read_csv("pump.csv")
    frame.with_columns(pl.col("voltage") + 50 * (pl.int_range(pl.len()) >= 2020))[:2190].write_csv(
        "step.csv"
    )
    command = "scan step.csv --normal-rows 2000 --adapt 100s"
    assert run(f"{command} --format json").json["incidents"][0]["accepted"] is True
    assert ", accepted as the new normal 10:3" in run(command).out


def test_doubts_go_to_standard_error_once_and_in_plain_words(run):
    pl.read_csv("pump.csv").with_columns(anomaly=0, site=pl.lit("north")).write_csv("marked.csv")
    ran = run("scan marked.csv --normal-rows 2000")
    assert ran.err.count('Warning: "anomaly" looks like a label') == 1
    assert 'Note: Left out as text: "site".' in ran.err
    assert all(line.startswith(("Note: ", "Warning: ")) for line in ran.err.splitlines())
    assert "Python" not in ran.err
    assert "Warning" not in ran.out


def test_a_long_table_is_scanned_as_its_wide_form_is(run):
    pl.read_csv("pump.csv").unpivot(index="time", variable_name="tag").write_csv("tags.csv")
    options = "--normal-rows 2000 --format json"
    long = run(f"scan tags.csv {options} --name-columns tag --value-column value").json
    assert long == run(f"scan pump.csv {options}").json


def test_the_fault_of_a_real_pump_is_found(run, public_data):
    file = public_data / "skab" / "other" / "9.csv"
    found = run(f"scan '{file}' --normal-rows 400 --ignore anomaly,changepoint --format json").json
    assert any(572 <= incident["opened"] < 600 for incident in found["incidents"])


@pytest.mark.parametrize(
    ("name", "options", "rows"),
    [
        ("AirQualityUCI.csv", "--missing -200", 9357),
        ("campbell_toa5.dat", "", 96),
        ("hobo_title_semicolon.txt", "", 20884),
        ("openaq_long.csv", "--name-columns location,parameter --value-column value", 1713),
        ("pi_bad_data.csv", "", 46415),
        ("siemens_insight_trend.csv", "", 687),
    ],
)
def test_every_command_reads_a_real_export(run, public_data, name, options, rows):
    file = f"'{public_data / 'exports' / name}'"
    run(f"fit {file} {options} -o real.tocsin --method gem")
    for command in (
        f"inspect {file} {options}",
        f"detect real.tocsin {file}",
        f"scan {file} {options} --normal-rows 90",
    ):
        assert run(f"{command} --format json").json["rows"] == rows
