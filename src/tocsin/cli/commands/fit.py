"""tocsin fit"""

import shlex
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

import tocsin
from tocsin.cli.options import FitOptions, ReadOptions
from tocsin.cli.progress import LEARNING, working
from tocsin.cli.terminal import say, say_list
from tocsin.errors import TocsinError, warn
from tocsin.support.atomic import at_home
from tocsin.support.progress import reporting

EXAMPLES = """
tocsin fit normal.csv -o pump.tocsin
tocsin fit pump.csv -o pump.tocsin --clean
tocsin fit may.csv june.csv -o pump.tocsin --false-alarm-period 30d
tocsin fit normal.csv -o pump.tocsin --ignore label --missing -9999
tocsin fit http://localhost:9090 --query '{job="node"}' --since 7d -o rack.tocsin
"""
_MOST_SIGNALS = 20


def fit(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help='Recordings of normal operation, or "-" for a pipe.'
        ),
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="MODEL", help="The model file to write.")
    ],
    fitting: FitOptions,
    reading: ReadOptions,
) -> None:
    """Learn from recordings of normal operation, and save the model."""
    from tocsin.cli.model_summary import say_signals
    from tocsin.model import learned_by
    from tocsin.support.wording import listed

    check_model_output(output, files, fitting.exclude)
    _warn_of_lessons(output)
    with working(LEARNING) as progress, reporting(progress):
        model = tocsin.fit(files, **fitting.given(), **reading.given())
    model.save(output)
    say(f"Saved {output}, which watches {listed(model.columns)}.")
    say()
    say_signals(learned_by(model), _MOST_SIGNALS)
    say_list("What it learned", model.notes)
    say()
    if reading.query:
        say(f"To watch the server: tocsin watch {shlex.join([output, files[0]])}")
    else:
        say(f"To check a recording: tocsin detect {shlex.quote(output)} FILE")


def _warn_of_lessons(output: str) -> None:
    """Before the work begins, so that there is time to stop it."""
    from tocsin.formats import model_file
    from tocsin.support.wording import listed

    with suppress(TocsinError):
        if model_file.is_model(at_home(output)) and (lessons := model_file.read(output).lessons):
            names = listed([lesson.name for lesson in lessons])
            message = (
                f"This will overwrite {output}, and its lessons will be lost: {names}. To keep "
                "them, press Ctrl-C now, and use tocsin refit."
            )
            warn([message])


def check_model_output(output: str, files: list[str], excluded: list[str] | None = None) -> None:
    """`tocsin fit -o *.csv` makes an output of the first recording."""
    from tocsin.cli.paths import check_paths, with_logs
    from tocsin.formats.model_file import is_model

    check_paths(with_logs(files, excluded), {"--output": output})
    path = at_home(output)
    is_alike = path.suffix and any(Path(file).suffix == path.suffix for file in files)
    if is_alike and path.is_file() and not is_model(path):
        raise TocsinError(
            f"--output {output} would overwrite what looks like a recording. "
            "Give the model a name of its own, such as pump.tocsin."
        )
