import warnings
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tocsin

EXPORT = """\
RECORD;time;flow;level;site
1;31.01.2024 10:00;1,5;7;north
2;31.01.2024 10:01;Bad Data;7;north
3;31.01.2024 10:02;3,5;7;north
"""


def test_json_says_what_was_read(run):
    Path("export.csv").write_text(EXPORT)
    found = run("inspect export.csv --format json").json
    assert '"Bad Data"' in " ".join(found.pop("warnings"))
    assert '"RECORD"' in " ".join(found.pop("notes"))
    assert found == {
        "kind": "recording",
        "rows": 3,
        "columns": ["flow", "level"],
        "start": "2024-01-31T10:00:00",
        "end": "2024-01-31T10:02:00",
        "step_seconds": 60,
        "missing_cells": 1,
        "summary": [
            {"name": "flow", "missing": 1, "min": 1.5, "mean": 2.5, "max": 3.5, "std": 1},
            {"name": "level", "missing": 0, "min": 7, "mean": 7, "max": 7, "std": 0},
        ],
    }


def test_text_says_what_was_left_out_and_why(run):
    Path("export.csv").write_text(EXPORT)
    out = run("inspect export.csv").out
    assert out.startswith("export.csv has 3 rows of 2 signals, from 2024-01-31 10:00:00 to 10:02")
    assert "\n  flow           1   1.5    2.5   3.5     1\n" in out
    for said in ('a row counter: "RECORD"', 'as text: "site"', '"Bad Data"'):
        assert said in out


def test_figures_gathered_over_chunks_are_those_of_the_whole(run, long_file):
    found, frame = run("inspect long.csv --format json").json, pl.read_csv(long_file)
    assert (found["rows"], found["missing_cells"]) == (300_000, 260_000)
    assert found["end"] == frame["time"][-1][:19]
    for column in found["summary"]:
        cells = frame[column["name"]]
        assert [column[figure] for figure in ("min", "mean", "max", "std")] == pytest.approx(
            [cells.min(), cells.mean(), cells.max(), cells.std(ddof=0)], rel=1e-9
        )


def test_json_stays_strict_with_empty_and_huge_columns(run):
    np.save("odd.npy", [[np.nan, 1.7e308], [np.inf, -1.7e308]])
    ran = run("inspect odd.npy --format json")
    assert (ran.json["start"], ran.json["missing_cells"], ran.err) == (None, 2, "")
    assert ran.json["summary"][0]["mean"] is None
    assert "without times" in run("inspect odd.npy").out


def test_a_model_shows_its_settings_notes_and_warnings(run):
    run("fit normal.csv -o far.tocsin --false-alarm-period 1y --ignore voltage")
    model, found = tocsin.load("far.tocsin"), run("inspect far.tocsin --format json").json
    assert found["settings"]["false_alarm_period"] == 365 * 86400
    assert (found["threshold"], found["reading"]) == (model.threshold, {"ignore": ["voltage"]})
    assert found["warnings"] == list(model.warnings) != []
    assert 30 < found["summary"][0]["low"] < 32 < found["summary"][0]["high"] < 34
    out = run("inspect far.tocsin").out
    assert "  false-alarm-period   31536000\n" in out
    assert out.count("\n  - ") == len(model.notes) + len(model.warnings)


def test_a_model_with_the_users_own_scorer_can_be_inspected_but_not_run(run, normal):
    with warnings.catch_warnings(action="ignore"):
        tocsin.fit(normal, method=lambda rows: np.abs(rows).sum(axis=1)).save("own.tocsin")
    assert run("inspect own.tocsin --format json").json["settings"]["method"] == "own"
    assert "scorer" in run("detect own.tocsin today.csv", status=2).err


def test_json_has_the_sensitivity_of_each_signal_of_a_model(run, model):
    summary = run("inspect pump.tocsin --format json").json["summary"]
    assert {column["name"]: column["sensitivity"] for column in summary} == model.sensitivity
