"""survey, backtest and refit."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import tocsin


@pytest.fixture(params=["times", "rows"])
def history(request, rng, run):
    rows = rng.normal(size=(6000, 3))
    rows[1000:1100, 0] += 20
    rows[4000:4100, 1] -= 8
    rows[5000, 2] += 15
    frame = pl.DataFrame(rows, schema=["=cmd()", "<b>é</b>", "heat"])
    if request.param == "times":
        frame = frame.with_columns(time=np.arange(6000).astype("M8[h]").astype("M8[us]"))
    frame.write_csv("history.csv")


def test_the_surveys_file_goes_back_to_fit_and_to_backtest(history, run):
    assert "like a fault" in run("survey history.csv -o faults.csv").out
    lines = pl.read_csv("faults.csv")
    assert lines["exclude"].to_list() == ["yes", "yes", "no"]
    assert lines["signal"][0] == "'=cmd()"
    fitted = run("fit history.csv -o model --exclude faults.csv")
    assert "Learned from 5,800 rows" in fitted.out
    assert "unlike the rest" not in fitted.err
    tested = json.loads(
        run("backtest history.csv --log faults.csv --periods 1e6 --format json").out
    )
    assert tested["events"][0]["first_row"] == 4000
    assert [(own["found"], own["unexplained"]) for own in tested["periods"]] == [(1, 1)]
    assert "is an input" in run("fit history.csv -o faults.csv --exclude faults.csv", status=2).err


def test_the_formats_agree_with_python(history, run):
    found = json.loads(run("survey history.csv --format json").out)["incidents"]
    expected = tocsin.survey("history.csv")
    assert [(own["onset"], own["severity"]) for own in found] == [
        (own.onset, own.severity) for own in expected
    ]
    assert run("survey history.csv --format csv").out.count("\n") == 4
    table = run("backtest history.csv --periods 1000,10000 --clean --format csv").out
    counts = tocsin.backtest("history.csv", periods=[1000, 10_000], clean=True)["incidents"]
    assert pl.read_csv(table.encode())["incidents"].equals(counts)


def test_fit_warns_of_the_lessons_that_refit_keeps(history, run):
    run("fit history.csv -o model --clean")
    run("teach model history.csv --from 950 --to 1150 --name flush -o model")
    assert 'Lessons kept: "flush"' in run("refit model history.csv -o model").out
    assert tocsin.load("model").lessons == ("flush",)
    assert 'lessons will be lost: "flush"' in run("fit history.csv -o model").err
    assert Path("model").exists()
