import io
import re
import sys
from dataclasses import replace
from pathlib import Path

import polars as pl
import pytest

from tocsin.cli.commands.evaluate import EXAMPLES, _choices
from tocsin.evaluation import evaluate

FILES = "evaluate normal.csv today.csv --onset 200"


@pytest.mark.parametrize("example", EXAMPLES.strip().splitlines())
def test_an_example_of_the_help_runs(run, example):
    if "--plot" in example:
        pytest.importorskip("matplotlib")
    assert "kernel-pca" in run(example.removeprefix("tocsin ")).out


def test_text_has_a_table_a_choice_and_the_limits(run):
    out = run(f"{FILES} --method auto,gem --false-alarm-period 100 --false-alarm-period 10,000").out
    assert re.search(r"Period +Method +Threshold +Measured period +In alarm +Delay +Within 10", out)
    assert re.search(r"\n +10,000 +auto +[\d.]+ +over 271 \(no alarm\) +0% +\d +100%\n", out)
    assert re.search(r"At period 10,000: (auto|gem), with delay \d\. The runs confirm .* 271", out)
    assert "1,000 rows can vouch only for periods up to 271 rows" in out


def test_json_and_csv_hold_what_python_finds(run):
    line = f"{FILES} --method gem --method odit --false-alarm-period 1min,1d --k 3 --seed 2"
    expected = evaluate(
        "normal.csv", "today.csv", [60, 86400], ["gem", "odit"], onset=200, k=3, seed=2
    )
    record, as_csv = run(f"{line} --format json").json, run(f"{line} --format csv")
    assert record["notes"] == list(expected.notes)
    assert [(p["detector"], p["threshold"], p["mean_delay"]) for p in record["points"]] == [
        (p.detector, p.threshold, p.mean_delay) for p in expected.points
    ]
    assert record["points"][-1]["measured_period"] is None  # infinite
    assert pl.read_csv(io.StringIO(as_csv.out)).to_dicts() == record["points"]
    assert "can vouch only" in as_csv.err


def test_resampled_runs_have_intervals(run, today):
    today[200:240].write_csv("fault.csv")
    line = "evaluate normal.csv fault.csv --resample --runs 30 --method gem,nn-graph"
    out = run(f"{line} --false-alarm-period 50").out
    assert re.search(r"nn-graph +[\d.]+ +[\d.]+ \([\d.]+ to [\d.]+\) +[\d.]+ \([\d.]+ to ", out)
    assert "Drew 30 runs of up to 200 rows" in out


def test_a_method_that_cries_wolf_is_not_chosen(run, normal):
    normal.with_columns(pl.col("flow") + pl.int_range(pl.len()) / 50).write_csv("normal.csv")
    out = run(f"{FILES} --method gem --false-alarm-period 1000").out
    assert re.search(r"gem .* cries wolf\n", out)
    assert "At period 1,000: none." in out


def test_a_period_that_is_refuted_but_not_by_far_is_marked(run, normal):
    burst = pl.int_range(pl.len()).is_in([r + i for r in (1200, 1500, 1800) for i in range(4)])
    normal.with_columns(pl.col("flow") + 9 * burst).write_csv("normal.csv")
    out = run(f"{FILES} --method gem --paper --false-alarm-period 2000").out
    assert re.search(r"gem .* falls short\n", out)
    assert "Its measured period falls short" in out


def test_an_alarm_as_late_as_a_false_one_is_doubted(run):
    out = run("evaluate normal.csv today.csv --method gem --false-alarm-period 1d").out
    assert re.search(r"with delay 20\d\. An alarm that late may be a false one", out)


def test_a_fault_that_is_never_found_is_shown_as_missed(run):
    out = run("evaluate normal.csv today.csv --onset 450 --method gem --false-alarm-period 1d").out
    assert "over 50 (1 of 1 missed)" in out
    assert "none found the change" in out


def test_only_a_plot_needs_the_extra(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "gem" in run(f"{FILES} --method gem").out
    assert 'pip install ".[paper]"' in run(f"{FILES} --plot a.png", status=2).err


@pytest.mark.parametrize("rows", [60, 2000])
def test_a_plot_names_its_curves_even_with_nothing_to_draw(run, normal, rows):
    pytest.importorskip("matplotlib")
    normal[:rows].write_csv("normal.csv")
    ran = run(f"{FILES} --method gem,odit --plot curves.svg")
    assert all(word in Path("curves.svg").read_text() for word in ("gem", "odit", "Mean delay"))
    assert not ran.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate normal.csv", "Missing argument"),
        ("evaluate normal.csv absent.csv", "absent.csv"),
        ("evaluate pump.tocsin today.csv", "is a model"),
        (f"{FILES} --method knn", 'no method "knn"'),
        (f"{FILES} --false-alarm-period often", "often"),
        (f"{FILES} --plot today.csv", "is an input"),
        ("evaluate normal.csv today.csv --onset 500", "--onset is the first changed row"),
    ],
)
def test_bad_input_is_refused(run, line, message):
    ran = run(line, status=2)
    assert message in ran.err
    assert not ran.out


def test_a_quick_method_with_too_many_false_alarms_is_passed_over(rng):
    normal, fault = rng.normal(size=(2000, 3)), rng.normal(3, size=(50, 3))
    (sound,) = evaluate(normal, fault, 100, "gem").points
    hasty = replace(sound, detector="pca", mean_delay=0.0, measured_period=60, period_high=90)
    assert _choices([hasty, sound])[0].startswith("At period 100: gem,")
    assert _choices([replace(sound, detector="pca", mean_delay=0.0), sound])[0].startswith(
        "At period 100: pca,"
    )
