"""Commands on a file of many units."""

import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from .conftest import pump

NAMES = ["p1", "p2", "=p3", "<b>p4", "p5", "p6"]
FALLS = {"p2": 4, "<b>p4": 12, "p5": 7}  # of the flow, from row 500 on


@pytest.fixture(autouse=True)
def files(run):
    rng, units = np.random.default_rng(0), []
    for seed, name in enumerate(NAMES):
        fall = FALLS.get(name, 0) * (pl.int_range(pl.len()) >= 500)
        flow, heat = (
            pl.col("flow") + rng.normal(0, 2) - fall,
            pl.col("temperature") + rng.normal(0, 4),
        )
        units.append(pump(600, seed).with_columns(flow, heat, unit=pl.lit(name)))
    for file, rows in {"all": slice(None), "early": slice(400), "later": slice(400, None)}.items():
        pl.concat([own[rows] for own in units]).sort("time").write_csv(f"{file}.csv")
    run("fit early.csv -o fleet.tocsin --key unit")


def test_every_format_has_the_worst_unit_first(run):
    worst = ["<b>p4", "p5", "p2"]
    out = run("detect fleet.tocsin later.csv --trace rows.csv --report fleet.html").out
    assert re.findall(r"\d\.  +(\S+) .* goes on .* flow ", out) == worst
    assert "No incident was found in 3 other units." in out
    streams = run("detect fleet.tocsin later.csv --format json").json["streams"]
    assert ([own["stream"] for own in streams[:3]], len(streams)) == (worst, 6)
    lines = [*csv.DictReader(io.StringIO(run("detect fleet.tocsin later.csv --format csv").out))]
    assert [line["stream"] for line in lines] == worst
    assert float(lines[0]["severity"]) == streams[0]["incidents"][0]["severity"]
    assert set(pl.read_csv("rows.csv")["stream"]) == {*NAMES, "'=p3"} - {"=p3"}
    page = Path("fleet.html").read_text()
    assert re.findall(r'class="when"><bdi>(.*?)</bdi>', page) == ["&lt;b&gt;p4", "p5", "p2"]
    assert run("detect fleet.tocsin later.csv --fail-on-incident", status=1)


def test_scan_learns_from_the_start_of_each_unit(run):
    streams = run("scan all.csv --key unit --normal-rows 400 --format json").json["streams"]
    assert [(own["stream"], own["incidents"][0]["opened"]) for own in streams[:2]] == [
        ("<b>p4", 500),
        ("p5", 500),
    ]


def test_one_unit_is_picked_from_the_file_or_named_for_it(run):
    picked = run("detect fleet.tocsin later.csv --unit p5 --format json").json
    pl.read_csv("later.csv").filter(unit="p5").drop("unit").write_csv("p5.csv")
    assert run("detect fleet.tocsin p5.csv --unit p5 --format json").json == picked
    assert 'lack the key "unit"' in run("detect fleet.tocsin p5.csv").err
    assert (
        'no unit "p9". It has "p1"' in run("detect fleet.tocsin later.csv --unit p9", status=2).err
    )
    assert "like units" in run("detect pump.tocsin today.csv --unit p5", status=2).err


def test_a_fault_that_one_unit_had_is_named_in_all(run):
    assert (
        "--unit" in run("teach fleet.tocsin later.csv --fault --name x -o x.tocsin", status=2).err
    )
    run("teach fleet.tocsin later.csv --unit p5 --fault --name clog -o fleet.tocsin")
    assert run("detect fleet.tocsin later.csv").out.count("clog, goes on") == 3
    assert 'It is like the fault "clog".' in run("detect fleet.tocsin later.csv --unit p2").out


def test_fit_suggests_the_key_and_inspect_counts_the_units(run):
    assert 'Give --key "unit"' in run("fit early.csv -o mixed.tocsin").err
    assert run("inspect all.csv --key unit").out.startswith("A table of 6 units has 3,600 rows")
    assert run("inspect fleet.tocsin --format json").json["units"] == NAMES


def test_watch_finds_what_detect_does_in_known_and_new_units(run):
    later = pl.read_csv("later.csv").with_columns(pl.col("unit").replace("p5", "new"))
    later.write_csv("later.csv")
    streams = run("detect fleet.tocsin later.csv --format json").json["streams"]
    for part in (later[:100], later):  # with a restart while the new unit learns its levels
        part.write_csv("live.csv")
        out = run("watch fleet.tocsin live.csv --once --state state").out
    opened = {(own["stream"], own["opened"]) for own in map(json.loads, out.splitlines())}
    assert opened == {(own["stream"], one["opened"]) for own in streams for one in own["incidents"]}
    assert ("new", 100) in opened
