"""tocsin teach, and the options that tell `fit` what the user knows."""

import numpy as np
import polars as pl
import pytest

import tocsin


def incidents(run, model, file="today.csv"):
    return run(f"detect {model} {file} --format json").json["incidents"]


@pytest.mark.parametrize(
    "span", ["--from 180 --to 280", "--from 2024-03-25T10:03 --to 2024-03-25T10:05", ""]
)
def test_a_lesson_is_taught_listed_and_forgotten(run, span):
    assert (
        '"a flush", from' in run(f"teach pump.tocsin today.csv {span} --name 'a flush' -o new").out
    )
    assert incidents(run, "new") == []
    assert run("inspect new --format json").json["lessons"] == ["a flush"]
    assert "has no lessons" in run("teach new --forget 'a flush' -o new").out
    assert incidents(run, "new") == incidents(run, "pump.tocsin") != []


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-o new", "Give a FILE"),
        ("today.csv --from 900 -o new", "no rows from 900 to its end"),
        ("today.csv --from 9 --to 5 -o new", "not after its start"),
        ("today.csv --from noon -o new", "neither a row's number nor a time"),
        ("today.csv -o normal.csv", "looks like a recording"),
        ("--forget flush -o new", 'no lesson "flush"'),
    ],
)
def test_what_cannot_be_taught_is_refused(run, line, message):
    assert message in run(f"teach pump.tocsin {line}", status=2).err


def test_what_is_known_reaches_the_model_from_flags_or_a_file(run, tmp_path):
    mode = np.repeat(["auto", "wash", "off"], 100)
    frame = pl.read_csv("normal.csv")
    frame.with_columns(mode=np.resize(mode, len(frame))).write_csv("modes.csv")
    run(
        "fit modes.csv -o a --states mode --when 'mode != off' --direction flow=up,voltage=down "
        "--least-change 'pres*=2%' --exclude 10..50 --seasons none --small-shifts no"
    )
    (tmp_path / "plant.toml").write_text(
        'states = ["mode"]\nwhen = "mode != off"\ndirection = {flow = "up", voltage = "down"}\n'
        'least-change = {"pres*" = "2%"}\nexclude = ["10..50"]\nseasons = "none"\n'
        "small-shifts = false\n"
    )
    run(f"fit modes.csv -o b --config {tmp_path / 'plant.toml'}")
    assert tocsin.load("a").notes == tocsin.load("b").notes
    shown = " ".join(run("inspect a").out.split())
    for note in ('rise is evidence in "flow"', 'under 2% is no evidence in "pressure"', "10..50"):
        assert note in shown


def test_scan_shows_a_new_state_by_its_word(run, normal):
    mode = np.resize(np.repeat(["auto", "wash"], 100), len(normal)).astype(object)
    mode[-30:] = "<tripped>"
    normal.with_columns(mode=pl.Series(mode.tolist())).write_csv("modes.csv")
    out = run(f"scan modes.csv --normal-rows {len(normal) - 200} --states mode").out
    assert '"<tripped>", a state never seen' in out
