"""The tutorial's commands run in order and say what it shows, and those of the recipes parse."""

import json
import os
import re
import runpy
import shlex
import subprocess
from pathlib import Path
from urllib.request import urlopen

import pytest
import typer

from tocsin.cli.app import app

ROOT = Path(__file__).parents[2]
TUTORIAL, RECIPES = (
    (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("tutorial.md", "recipes.md")
)
SESSION = "".join(re.findall(r"```console\n(.*?)```", TUTORIAL, re.DOTALL))
STEPS = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", SESSION, re.MULTILINE)


def assert_shown(shown, printed):
    """Words, dates and the hour of an opening must agree. Other figures may vary a little."""

    def outline(text):
        kept = r"(opened [\d-]+ \d\d|\d{4}-\d\d-\d\d)|\d[\d.,:]*"
        return " ".join(re.sub(kept, lambda found: found[1] or "#", text).split())

    for line in shown.splitlines():
        assert outline(line) in outline(printed)


def test_the_tutorial_leads_from_the_export_to_a_message(run, start):
    for module in ("apprise", "fastapi", "plotly"):
        pytest.importorskip(module)
    *steps, (watch, _), (append, _) = STEPS
    for command, shown in steps:
        program, rest = command.split(" ", 1)
        if program == "tocsin":
            ran = run(rest)
            assert_shown(shown, ran.out + ran.err)
            assert ran.err.count("Warning") == shown.count("Warning")
            assert ran.out.count("Incident ") == shown.count("Incident ")
        elif program == "cd":
            os.chdir(rest)
        else:
            subprocess.run(command, shell=True, check=True)

    chat = start("0", [ROOT / "examples" / "chat.py"], text=True)
    watch = watch.replace("json://localhost:9000", chat.stdout.readline().split()[-1])
    watcher = start(watch.replace("8000", "0").removeprefix("tocsin "), text=True)
    url = next(line for line in watcher.stderr if "status page" in line).split()[-1]
    subprocess.run(append, shell=True, check=True)
    assert json.loads(watcher.stdout.readline())["opened_time"] == "2025-03-31T19:00:00"
    (shown,) = re.findall(r"```text\n(.*?)```", TUTORIAL, re.DOTALL)
    assert_shown(shown, "".join(chat.stdout.readline() for _ in range(1 + shown.count("\n"))))
    with urlopen(f"{url}/?stream=pump") as page:
        html = page.read()
    assert b"In alarm:" in html
    band = re.search(rb'<path class="band" d="(.*?)"', html)[1]
    assert len({point.split(b",")[1] for point in band.split()}) > 50  # it follows the day


def test_the_recipe_finds_the_slow_fault_and_only_with_context(run):
    pytest.importorskip("plotly")
    runpy.run_path(ROOT / "examples" / "transformer.py")
    block = re.search(r"python examples/transformer.py\n(.*?)```", RECIPES, re.DOTALL)[1]
    fit, detect = (line.removeprefix("tocsin ") for line in block.splitlines())
    run(fit)
    assert re.search(r"opened 2025-03-20 .*still open.*\n +oil", run(detect).out)
    run(fit.replace("--context air,load", ""))
    assert "No incident" in run(detect).out


def test_the_recipes_use_only_commands_and_options_that_exist():
    commands = typer.main.get_command(app).commands
    lines = re.findall(r"^tocsin (.*)", RECIPES, re.MULTILINE)
    assert len(lines) > 5
    for name, *arguments in map(shlex.split, lines):
        commands[name].make_context(name, arguments)
    flags = {
        flag
        for command in commands.values()
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
    }
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", RECIPES)) <= flags


def test_the_recipe_ranks_the_worn_engines_by_their_wear(run):
    pytest.importorskip("plotly")
    runpy.run_path(ROOT / "examples" / "engines.py")
    command, shown = re.search(
        r"\$ tocsin (scan engines.*?)\n(.*?)```", RECIPES, re.DOTALL
    ).groups()
    ranks = [
        re.findall(r"\d\. +(E\d+) .*(goes on|over)", text) for text in (run(command).out, shown)
    ]
    assert ranks[0] == ranks[1]
    assert [name for name, state in ranks[0] if state == "goes on"] == ["E13", "E18", "E04"]
