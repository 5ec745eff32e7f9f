from pathlib import Path
from typing import Annotated

import pytest
import typer

import tocsin
from tocsin.cli.app import app
from tocsin.cli.config import with_config
from tocsin.cli.options import with_groups

PLANT = """
ignore = "voltage"
rename = {flow = "FT.1"}
port = 8000  # of other commands

[fit]
output = "plant.tocsin"
false_alarm_period = 500
alpha = 0.1
paper = true

[detect]
format = "json"
"""


def test_a_file_gives_what_the_command_line_gives(run):
    Path("plant.toml").write_text(PLANT, encoding="utf-8-sig")
    run("fit normal.csv --config plant.toml")
    typed = "--ignore voltage --rename flow=FT.1 --false-alarm-period 500 --alpha 0.1 --paper"
    run(f"fit normal.csv -o typed.tocsin {typed}")
    assert Path("plant.tocsin").read_bytes() == Path("typed.tocsin").read_bytes()
    assert run("detect plant.tocsin today.csv --config plant.toml").json["rows"] == 500


@pytest.mark.parametrize("line", ["{} --config plant.toml", "--config plant.toml {}"])
def test_the_command_line_overrules_the_file(run, line):
    Path("plant.toml").write_text(PLANT)
    run("fit normal.csv " + line.format("--ignore pressure -o other.tocsin"))
    assert tocsin.load("other.tocsin").columns == ("FT.1", "temperature", "voltage")
    assert not Path("plant.tocsin").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("alfa = 0.1", '"alfa" is not an option. Did you mean "alpha"?'),
        ("[fitt]\nalpha = 0.1", '"fitt" is not an option. Did you mean "fit"?'),
        ("[fit]\nport = 1", 'In [fit] of bad.toml, "port" is not an option.'),
        ("[watch]\nprot = 1", 'In [watch] of bad.toml, "prot" is not an option.'),
        ('config = "bad.toml"', '"config" is not an option'),
        ("time_format = 's'\ntime-format = 's'", "is given twice"),
        ("k = 2.5", 'In bad.toml, "k" is not valid'),
        ("k = [1, 2]", "it takes one value"),
        ("paper = 'no'", "it is true or false"),
        ("ignore = [[1, 2]]", "as on the command line"),
        ("alpha = ", "is not a TOML file: Invalid value"),
        ("a = " + "[" * 9999, "is not a TOML file"),
        (b"\xff", "not text in UTF-8"),
        (None, "No such file"),
    ],
    ids=range(14),
)
def test_a_mistake_is_refused_by_name(run, content, message):
    if content:
        Path("bad.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert message in run("fit normal.csv -o new.tocsin --config bad.toml", 2).err


def test_every_command_has_it():
    for command in typer.main.get_command(app).commands.values():
        assert ["--config"] in [parameter.opts for parameter in command.params]


def test_a_new_option_works_by_itself():
    got = {}

    def new(
        *,
        limits: Annotated[list[str] | None, typer.Option("--limit")] = None,
        spikes: bool = True,
        share: float = 0,
        start: Annotated[str, typer.Option("--from")] = "",
    ):
        got.update(limits=limits, spikes=spikes, share=share, start=start)

    (other := typer.Typer()).command()(with_config(with_groups(new)))
    other.callback()(lambda: None)
    Path("new.toml").write_text(
        "no-spikes = true\nshare = 1\nfrom = 2025-04-14T08:00:00\n"
        "[limit]\npower.grid = 2\n'a*' = '2%'"
    )
    other(["new", "--config", "new.toml"], standalone_mode=False)
    limits = ["power.grid=2", "a*=2%"]
    assert got == {"limits": limits, "spikes": False, "share": 1, "start": "2025-04-14T08:00:00"}
