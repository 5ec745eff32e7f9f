"""tocsin refit"""

from typing import Annotated

import typer

import tocsin
from tocsin.cli.options import ReadOptions, typed_rows
from tocsin.cli.progress import LEARNING, working
from tocsin.cli.terminal import say, say_list
from tocsin.errors import warn
from tocsin.support.progress import reporting

EXAMPLES = """
tocsin refit pump.tocsin june.csv -o new.tocsin
tocsin refit pump.tocsin may.csv june.csv -o pump.tocsin --clean
"""


def refit(
    model_file: Annotated[str, typer.Argument(metavar="MODEL", help="A model from tocsin fit.")],
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="New recordings of normal operation.")
    ],
    *,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="NEW", help="The model file to write.")
    ],
    exclude: Annotated[
        list[str] | None,
        typer.Option(metavar="START..END|LOG", help="What was not normal in these. Repeatable."),
    ] = None,
    clean: Annotated[
        bool | None,
        typer.Option("--clean/--no-clean", help="Leave out what looks like a fault, or do not."),
    ] = None,
    false_alarm_period: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="In place of the model's own.")
    ] = None,
    reading: ReadOptions,
) -> None:
    """Learn again from new data, with a model's options and lessons, and say what has changed."""
    from tocsin.cli.commands.fit import check_model_output
    from tocsin.learning import refit as refitting
    from tocsin.model import learned_by
    from tocsin.support.wording import listed

    check_model_output(output, files, exclude)
    old = learned_by(tocsin.load(model_file))
    given = {
        "exclude": exclude,
        "clean": clean,
        "false_alarm_period": typed_rows(false_alarm_period),
    }
    given = {name: value for name, value in given.items() if value is not None}
    with working(LEARNING) as progress, reporting(progress):
        learned, changes = refitting.refit(old, files, given | reading.given())
    warn(learned.warnings)
    tocsin.Model(learned).save(output)
    say(f"Saved {output}, which watches {listed(learned.columns)}.")
    say_list("What has changed", changes)
    say_list("What it learned", learned.notes[len(changes) :])
