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
# With each command go the options that its help lists first.
for command, examples, essentials in (
    (demo.demo, demo.EXAMPLES, "report live export"),
    (survey.survey, survey.EXAMPLES, "report output when"),
    (scan.scan, scan.EXAMPLES, "normal_rows false_alarm_period report"),
    (fit.fit, fit.EXAMPLES, "output false_alarm_period clean when"),
    (detect.detect, detect.EXAMPLES, "report format"),
    (backtest.backtest, backtest.EXAMPLES, "log learn periods lead report"),
    (inspect.inspect, inspect.EXAMPLES, "format"),
    (teach.teach, teach.EXAMPLES, "output start end name harmless"),
    (refit.refit, refit.EXAMPLES, "output clean"),
    (watch.watch, watch.EXAMPLES, "state port notify learn"),
    (serve.serve, serve.EXAMPLES, "state port notify"),
    (fleet.fleet, fleet.EXAMPLES, "brokers input output"),
    (evaluate.evaluate, evaluate.EXAMPLES, "onset false_alarm_period method"),
    (reproduce.reproduce, reproduce.EXAMPLES, "output data quick"),
):
    app.command(epilog=_epilog(examples))(with_config(with_groups(command, essentials.split())))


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
