import re
from dataclasses import fields
from pathlib import Path

import typer

from tocsin.cli.app import app
from tocsin.evaluation import Point

ROOT = Path(__file__).parents[2]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_manual_names_every_option_and_field():
    commands = typer.main.get_command(app).commands
    parameters = [*commands["evaluate"].params, *commands["reproduce"].params]
    names = {flag for parameter in parameters for flag in parameter.opts if flag[0] == "-"}
    names |= {field.name for field in fields(Point)}
    pages = ("evaluate.md", "paper.md", "commands.md", "knowledge.md", "files.md")
    assert names <= set(re.findall(r"`([\w-]+)", "".join(map(page, pages))))


def test_the_map_of_the_paper_points_at_files_that_exist():
    files = re.findall(r"`([\w/]+\.py)`", page("paper.md"))
    assert len(files) > 15
    assert [name for name in files if not (ROOT / "src" / "tocsin" / name).is_file()] == []
