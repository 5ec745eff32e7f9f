import inspect
import re
from dataclasses import fields
from pathlib import Path

import pytest

import tocsin
from tocsin.cli.options import FitOptions, ReadOptions
from tocsin.model import learned_by
from tocsin.scores.methods import NAMES
from tocsin.tables import Reading


def test_the_options_and_their_defaults_are_those_of_python(run):
    _, *arguments, _ = inspect.signature(tocsin.fit).parameters.values()
    defaults = {argument.name: str(argument.default) for argument in arguments}
    del defaults["key"]  # which is for reading too
    assert {field.name: str(field.default) for field in fields(FitOptions)} == defaults
    assert {f.name for f in fields(ReadOptions)} | {"states"} == {f.name for f in fields(Reading)}
    shown = run("fit --help").out
    assert all(method in shown for method in NAMES)


def test_the_file_is_the_one_that_python_saves(run):
    run("fit normal.csv -o shell.tocsin --method pca-gem --rank 2 --k 3 --alpha 0.1 --seed 5")
    tocsin.fit("normal.csv", method="pca-gem", rank=2, k=3, alpha=0.1, seed=5).save("python.tocsin")
    assert Path("shell.tocsin").read_bytes() == Path("python.tocsin").read_bytes()


def test_it_learns_from_several_recordings_and_says_what(run, normal):
    normal[:700].write_parquet("may.parquet")
    out = run("fit may.parquet normal.csv -o both.tocsin").out
    model = tocsin.load("both.tocsin")
    assert learned_by(model).rows == 2700
    assert 'watches "flow", "pressure", "temperature" and "voltage"' in out
    assert out.count("\n  - ") == len(model.notes)


@pytest.mark.parametrize("length", ["7200", "7,200", "7.2e3", "2h"])
def test_lengths_are_rows_or_durations(run, length):
    run(f"fit normal.csv -o pump.tocsin --false-alarm-period {length} --adapt {length}")
    model = tocsin.load("pump.tocsin")
    assert (model.false_alarm_period, model.adapt) == (7200, 7200)


@pytest.mark.parametrize(
    "lists",
    [
        "--ignore flow,voltage --missing -9999,-1",
        "--ignore flow --ignore voltage --missing -9999 --missing -1",
    ],
)
def test_lists_are_comma_separated_or_repeated(run, lists):
    run(f"fit normal.csv -o pump.tocsin {lists}")
    model = tocsin.load("pump.tocsin")
    assert model.columns == ("pressure", "temperature")
    assert learned_by(model).reading.missing == ("-9999", "-1")


def test_a_comma_may_belong_to_a_name(run, normal):
    normal.rename({"temperature": "Temp, °C"}).write_csv("hobo.csv")
    run("fit hobo.csv -o pump.tocsin --columns 'Temp, °C,flow'")
    assert tocsin.load("pump.tocsin").columns == ("Temp, °C", "flow")


@pytest.mark.parametrize("line", ["fit normal.csv -o pump.tocsin", "inspect pump.tocsin"])
def test_each_signal_is_shown_with_its_sensitivity(run, model, line):
    out = run(line).out
    shown = {
        name: float(least)
        for name, least in re.findall(r"(?m)^  (\w+)(?: +[\d.]+){2} +([\d.]+)$", out)
    }
    assert shown == pytest.approx(model.sensitivity, rel=0.05)
    assert 0.25 < shown["flow"] < 1.5  # its standard deviation is 0.5
    assert "found within 30 rows" in out


def test_the_published_procedure_is_shown_without_a_sensitivity(run):
    assert "sensitivity" not in run("fit normal.csv -o paper.tocsin --paper").out
    summary = run("inspect paper.tocsin --format json").json["summary"]
    assert [column["sensitivity"] for column in summary] == [None] * 4
