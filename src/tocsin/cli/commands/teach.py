"""tocsin teach"""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

import tocsin
from tocsin.cli.options import ReadOptions, Unit
from tocsin.cli.progress import working
from tocsin.cli.terminal import say, say_list
from tocsin.errors import TocsinError

if TYPE_CHECKING:
    from collections.abc import Iterable

    from tocsin.tables import Table

EXAMPLES = """
tocsin teach pump.tocsin today.csv --from 180 --to 280 --name flush -o new.tocsin
tocsin teach pump.tocsin today.csv --from 2024-03-25T10:03 --to 2024-03-25T10:05 -o new.tocsin
tocsin teach pump.tocsin today.csv --from 180 --to 280 --fault --name leak -o new.tocsin
"""


def teach(
    model_file: Annotated[str, typer.Argument(metavar="MODEL", help="A model from tocsin fit.")],
    file: Annotated[
        str | None, typer.Argument(metavar="FILE", help="A recording with the event.")
    ] = None,
    *,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="NEW", help="The model file to write.")
    ],
    start: Annotated[
        str, typer.Option("--from", metavar="WHEN", help="A row or time a little before the event.")
    ] = "",
    end: Annotated[
        str, typer.Option("--to", metavar="WHEN", help="One a little after it, not included.")
    ] = "",
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="The lesson's name.")] = None,
    harmless: Annotated[
        bool,
        typer.Option(
            "--harmless/--fault", help="The like of a fault still alarms, under its --name."
        ),
    ] = True,
    unit: Unit = None,
    forget: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A lesson to remove. Repeatable.")
    ] = None,
    reading: ReadOptions,
) -> None:
    """Make the like of one harmless event normal, name a fault, or forget such a lesson."""
    from tocsin.cli.checking import with_remarks
    from tocsin.cli.commands.fit import check_model_output
    from tocsin.cli.reading import reading_for, tables_for

    if file is None and (start or end or name or not forget):
        raise TocsinError("Give a FILE with the event to teach, or a lesson to --forget.")
    files = [] if file is None else [file]
    check_model_output(output, files)
    model = tocsin.load(model_file)
    for lesson in forget or ():
        model = model.forget(lesson)
    if file is not None:
        with working("Teaching") as progress:
            how = reading_for(model, reading)
            tables = tables_for(model, file, how, unit, progress)
            model = model.teach(_between(with_remarks(tables), start, end), name, harmless=harmless)
    model.save(output)
    say(f"Saved {output}{'' if model.lessons else ', which has no lessons'}.")
    say_list("Its lessons", model.notes[len(model.notes) - len(model.lessons) :])


def _between(tables: "Iterable[Table]", start: str, end: str) -> "Table":
    from tocsin.learning.selection import within
    from tocsin.tables.table import joined

    parts, first_row = list["Table"](), 0
    for table in tables:
        inside = within(table, start, end, "The span --from --to", first_row)
        if parts and table.unit != parts[0].unit:
            raise TocsinError("The file has several units. Say which has the event, with --unit.")
        parts.append(replace(table.part(inside), warnings=()))
        first_row += len(inside)
    if not len((whole := joined(parts)).values):
        raise TocsinError(
            f"{whole.source} has no rows from {start or 'its start'} to {end or 'its end'}."
        )
    return whole
