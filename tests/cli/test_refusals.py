import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("scna", "Did you mean 'scan'?"),
        ("scan pump.csv", "--normal-rows"),
        ("scan pump.csv --normal-rows many", "--normal-rows"),
        ("scan pump.csv --normal-rows 5", "at least 30"),
        ("scan pump.csv --normal-rows 2500", "has 2,500 rows, so --normal-rows 2500 leaves none"),
        ("scan pump.csv --normal-rows 400 --ignore flwo", 'Did you mean "flow"?'),
        ("scan pump.csv --normal-rows 400 --alpha 0.5", "1/e"),
        ("scan pump.csv --normal-rows 400 --adapt soon", "not a duration"),
        ("scan pump.tocsin --normal-rows 400", "is a model"),
        ("fit normal.csv -o new --method forest", "kernel-pca"),
        ("fit normal.csv -o new --missing -999,9", "one number or two"),
        ("fit normal.csv -o new --missing \udcff", "not valid text"),
        ("fit narrow.csv -o new", "too few"),
        ("fit normal.csv narrow.csv -o new", 'no column "pressure"'),
        ("detect today.csv pump.tocsin", "tocsin detect MODEL FILE"),
        ("detect today.csv today.csv", "not a Tocsin model"),
        ("detect cut.tocsin today.csv", "damaged"),
        ("detect pump.tocsin empty.csv", "is empty"),
        ("detect pump.tocsin toady.csv", "Did you mean today.csv?"),
        ("detect pump.tocsin narrow.csv", 'no column "pressure"'),
        ("detect pump.tocsin today.csv --format xml", "'json'"),
        ("inspect .", "cover the same time"),
        ("inspect pump.tocsin --ignore flow", "is a model"),
        ("demo --seed -1", "--seed"),
        # Outputs are checked first: these inputs would be refused too.
        ("fit empty.csv -o nowhere/new", "its folder does not exist"),
        ("fit empty.csv -o .", "it is a folder"),
        ("fit empty.csv -o -", "needs the name of a file"),
        ("fit empty.csv -o ./empty.csv", "is an input"),
        ("fit -o normal.csv empty.csv", "looks like a recording"),
        ("scan empty.csv --normal-rows 400 --report nowhere/page.html", "does not exist"),
        ("detect pump.tocsin empty.csv --trace pump.tocsin", "is an input"),
        ("detect pump.tocsin today.csv --trace link.csv", "is an input"),
        ("detect pump.tocsin empty.csv --trace new --report ./new", "also given to --trace"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(run, folder, line, cause):
    Path("empty.csv").touch()
    Path("narrow.csv").write_text("flow\n1.5\n2.5\n")
    Path("cut.tocsin").write_bytes(Path("pump.tocsin").read_bytes()[:999])
    Path("link.csv").hardlink_to("today.csv")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    ran = run(line, status=2)
    *remarks, error = ran.err.splitlines()
    assert error.startswith("Error: ")
    assert cause in error
    assert all(remark.startswith(("Note: ", "Warning: ")) for remark in remarks)
    assert ran.out == ""
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_bad_line_late_in_a_file_leaves_the_old_trace(run, folder, long_file):
    with long_file.open("a") as file:
        file.write("2024-04-01T00:00:00,1,2,3,4,5,6\n" + "2024-04-01T00:00:01,1,2,3,4\n" * 50)
    Path("rows.csv").write_text("old")
    before = set(folder.iterdir())
    ran = run("detect pump.tocsin long.csv --trace rows.csv --format json", status=2)
    assert "300,002" in ran.err
    assert (ran.out, Path("rows.csv").read_text(), set(folder.iterdir())) == ("", "old", before)


def test_a_missing_extra_is_named_before_the_work(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly", None)
    error = run("scan absent.csv --normal-rows 400 --report page.html", status=2).err
    assert "[report]" in error
