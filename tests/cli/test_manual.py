import re
import shutil
from importlib.util import find_spec
from pathlib import Path

import polars as pl
import pytest
import typer

from tocsin.cli.app import app

DOCS = Path(__file__).parents[2] / "docs"
MANUAL = (DOCS / "commands.md").read_text(encoding="utf-8")
COMMANDS = [
    c for c in typer.main.get_command(app).commands.values() if f"\n## {c.name}\n" in MANUAL
]
HELP = "\n".join(command.epilog for command in COMMANDS)


@pytest.mark.parametrize(
    "example",  # those with a server are in tests/servers
    dict.fromkeys(re.findall(r"^ *tocsin (?!.*://)(.*)$", f"{MANUAL}\n{HELP}", re.MULTILINE)),
)
def test_an_example_of_the_manual_or_the_help_runs(run, normal, example):
    if "--report" in example and not find_spec("plotly"):
        pytest.skip("the extra `report` is not installed")
    for name in ("may.csv", "june.csv"):
        shutil.copy("normal.csv", name)
    Path("work.csv").write_text("start,end\n1500,1510\n")
    normal.unpivot(index="time", variable_name="tag").write_csv("tags.csv")
    for name in ("normal.csv", "pump.csv", "today.csv"):
        pl.read_csv(name).with_columns(label=0).write_csv(name)
    assert run(example, status=int("--fail-on-incident" in example)).out


def test_the_manual_names_every_option():
    reading = "".join((DOCS / page).read_text("utf-8") for page in ("files.md", "knowledge.md"))
    flags = {flag for c in COMMANDS for p in c.params for flag in p.opts if flag[0] == "-"}
    assert (
        {"--normal-rows", "--output", "--trace"}
        <= flags
        <= set(re.findall(r"`(--?[a-z-]+)", MANUAL + reading))
    )


@pytest.mark.parametrize(
    ("command", "first"),
    [("fit", ["--output", "--false-alarm-period", "--clean"]), ("watch", ["--state", "--port"])],
)
def test_the_help_begins_with_the_essential_options(run, command, first):
    panel = run(f"{command} --help").out.split(" Options ")[1].split("--help")[0]
    flags = re.findall(r"^\W+ (--[a-z-]+)", panel, re.MULTILINE)
    assert flags[: len(first)] == first
    assert len(flags) < 8
