"""The commands, gathered under one name."""

from collections.abc import Sequence
from typing import Annotated

import typer

import tocsin
from tocsin.cli.commands import (
    backtest,
    demo,
    detect,
    evaluate,
    fit,
    fleet,
    inspect,
    refit,
    reproduce,
    scan,
    serve,
    survey,
    teach,
    watch,
)
from tocsin.cli.config import with_config
from tocsin.cli.options import with_groups
from tocsin.errors import TocsinError

EXAMPLES = """
tocsin demo
tocsin survey pump.csv
tocsin scan pump.csv --normal-rows 2000
tocsin fit normal.csv -o pump.tocsin --false-alarm-period 30d
tocsin detect pump.tocsin today.csv
"""


def _epilog(examples: str) -> str:
    return "Examples:" + "".join(f"\n  {line}" for line in examples.strip().splitlines())


app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
for command, examples in (
    (demo.demo, demo.EXAMPLES),
    (survey.survey, survey.EXAMPLES),
    (scan.scan, scan.EXAMPLES),
    (fit.fit, fit.EXAMPLES),
    (detect.detect, detect.EXAMPLES),
    (backtest.backtest, backtest.EXAMPLES),
    (inspect.inspect, inspect.EXAMPLES),
    (teach.teach, teach.EXAMPLES),
    (refit.refit, refit.EXAMPLES),
    (watch.watch, watch.EXAMPLES),
    (serve.serve, serve.EXAMPLES),
    (fleet.fleet, fleet.EXAMPLES),
    (evaluate.evaluate, evaluate.EXAMPLES),
    (reproduce.reproduce, reproduce.EXAMPLES),
):
    app.command(epilog=_epilog(examples))(with_config(with_groups(command)))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"tocsin {tocsin.__version__}")
        raise typer.Exit


@app.callback(epilog=_epilog(EXAMPLES))
def _tocsin(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, metavar="", help="Show the version."
        ),
    ] = False,
) -> None:
    """Learn what is normal for many signals, then tell what changed, since when, and where."""


def run(arguments: Sequence[str]) -> int:
    """The exit status of a command that ran to its end. Whatever stops one is raised."""
    command = typer.main.get_command(app)
    try:
        return command.main(arguments or ["--help"], "tocsin", standalone_mode=False) or 0
    except typer.TyperException as error:
        asked = getattr(getattr(error, "ctx", None), "command_path", "tocsin")
        message = error.format_message().replace("Value error, ", "")
        stop = "" if message.endswith((".", "?", ")")) else "."
        if "extra argument" in message and asked.endswith(("detect", "inspect", "scan")):
            stop += ' To read several files as one, give a folder, or a pattern in quotes: "*.csv".'
        raise TocsinError(f'{message}{stop} See "{asked} --help".') from None
    except SystemExit as leaving:
        if isinstance(leaving.__context__, BrokenPipeError):  # typer and rich make it status 1
            raise leaving.__context__ from None
        raise
