"""The real commands, with far fewer rows and runs."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tocsin.evaluation.paper import analysis, real_data, reproduction, smart_grid
from tocsin.evaluation.simulation import Effort

pytest.importorskip("matplotlib")

RIVALS = {"nonparametric-cusum", "odit", "itmcd", "nn-graph", "quanttree"}
SHARED = {"results.csv", "intervals.csv", "curves.csv", "delay.png", "roc.png", "period.png"}


def written(folder):
    return {path.name for path in Path(folder).iterdir() if path.stat().st_size}


@pytest.mark.slow
def test_the_grid_gives_the_authors_delays(run, monkeypatch):
    monkeypatch.setattr(smart_grid, "NORMAL_ROWS", 6000)
    monkeypatch.setattr(smart_grid, "QUICK", Effort(100, 100, 150))
    assert "At the thresholds that fit sets" in run("reproduce smart-grid -o a/b --quick").out
    assert written("a/b") == SHARED | {"histogram.png", "sample-path.png"}

    header = "experiment,detector,false_alarm_period,threshold,mean_delay,tpr_within_10\n"
    assert Path("a/b/results.csv").read_text().startswith(f"{header}smart-grid,gem,100,")
    delays = dict(pl.read_csv("a/b/results.csv").select("detector", "mean_delay").iter_rows())
    assert delays.pop("auto") < 3
    # Kurt, Yilmaz and Wang's, at period 100.
    published = {"gem": 0.3, "odit": 0.32, "nonparametric-cusum": 2.05, "nn-graph": 7.0}
    assert delays == pytest.approx(published | {"itmcd": 12.1, "quanttree": 41.7}, rel=0.4, abs=0.2)


def test_the_botnet_runs_on_the_published_layout(run, monkeypatch, rng):
    device = Path("data/Ecobee_Thermostat")
    device.mkdir(parents=True)
    for name, centre in (("benign_traffic.csv", 0), ("junk.csv", 9)):
        pl.DataFrame(rng.normal(centre, size=(600, 8))).write_csv(device / name)
    brief = replace(real_data.BOTNET, quick=Effort(100, 16, 10))
    monkeypatch.setitem(reproduction.PARTS, "botnet", brief.run)

    said = run("reproduce botnet -o out --data data --quick").out
    assert "The subspace has rank 5" in said
    # As fitted, `auto` has its chart for spikes, and so needs no second row.
    assert re.search(r"auto .*  0 \(0 to 0\)", said.partition("that fit sets")[2])
    assert written("out") == SHARED | {"histogram.png", "eigenvalues.png"}
    results = pl.read_csv("out/results.csv")
    assert set(results["detector"]) == {"pca", "pca-gem", "auto"} | RIVALS
    assert results.filter(detector="pca-gem")["tpr_within_10"].item() == 1


def test_the_simulated_theory_agrees_with_table_2(run, monkeypatch):
    monkeypatch.setattr(analysis, "QUICK_RUNS", 200)
    run("reproduce theory -o out --quick")
    plots = {"threshold-bound.png", "period-against-bound.png", "g.png", "wald.png"}
    assert written("out") == plots | {"table2.csv"}
    table = pl.read_csv("out/table2.csv")
    assert np.allclose(table["simulated_ratio"], table["table_2"], rtol=0.25)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("activity -o out", "archive.ics.uci.edu/dataset/341"),
        ("botnet -o out --data .", "archive.ics.uci.edu/dataset/442"),
        ("theory -o out --data .", "reads no data"),
        ("theory -o normal.csv", "is a file"),
        ("theory -o normal.csv/out", "Cannot write in"),
        ("theory -o out --seed -1", "seed is -1"),
        ("everything -o out", "smart-grid"),
    ],
)
def test_bad_input_is_refused(run, line, message):
    assert message in run(f"reproduce {line}", status=2).err
