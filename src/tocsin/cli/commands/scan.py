"""tocsin scan"""

from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING, Annotated

import typer

import tocsin
from tocsin.cli.options import FitOptions, ReadOptions, Recording, ResultOptions
from tocsin.cli.progress import LEARNING, working
from tocsin.errors import TocsinError
from tocsin.support.progress import reporting

if TYPE_CHECKING:
    from tocsin.tables import Table

EXAMPLES = """
tocsin scan pump.csv --normal-rows 2000
tocsin scan pump.csv --normal-rows 2000 --ignore label --adapt 6h
tocsin scan pump.csv --normal-rows 2000 --report pump.html
"""


def scan(
    file: Recording,
    normal_rows: Annotated[
        int,
        typer.Option(
            metavar="N",
            help="How many rows at the start, of each unit, are normal.",
            rich_help_panel="Learning",
        ),
    ],
    results: ResultOptions,
    fitting: FitOptions,
    reading: ReadOptions,
) -> None:
    """Learn from the start of a recording, and check the rest."""
    from tocsin.cli.checking import check, check_each, prepare, with_remarks
    from tocsin.cli.output import print_findings, print_streams
    from tocsin.cli.reading import source_name
    from tocsin.learning.settings import FEWEST_ROWS
    from tocsin.tables import Reading, read_chunks
    from tocsin.tables.reader import read_units

    if normal_rows < FEWEST_ROWS:
        raise TocsinError(
            f"--normal-rows is {normal_rows}, too few to learn from. "
            f"Give at least {FEWEST_ROWS}, and better a few thousand."
        )
    prepare([file], results)
    with working("Reading") as progress:
        how = Reading(**reading.given(), states=tuple(fitting.states or ()))
        if how.key:
            units = [*with_remarks(read_units(file, how, progress=progress))]
            normal = [table.part(slice(normal_rows)) for table in units]
            later = {str(own.unit): own.part(slice(normal_rows, None)) for own in units}
            if not (later := {name: own for name, own in later.items() if len(own.values)}):
                raise TocsinError(f"No unit has more than --normal-rows {normal_rows}. Give fewer.")
        else:
            tables = with_remarks(read_chunks(file, how, progress=progress))
            head, rest = _split(tables, normal_rows)
            normal = [head]
        progress.begin(LEARNING)
        with reporting(progress):
            model = tocsin.fit(normal, key=how.key, **fitting.given())
        progress.begin("Checking")
        if how.key:
            found = check_each(model, later, results, source_name(file), progress, normal_rows)
        else:
            findings = check(model, rest, results, first_row=normal_rows)
    if how.key:
        print_streams(found, results)
    else:
        print_findings(findings, results)


def _split(tables: Iterator["Table"], count: int) -> tuple["Table", Iterator["Table"]]:
    """The first `count` rows as one table, and the tables of the others."""
    from tocsin.support.wording import counted
    from tocsin.tables.table import joined

    head, wanted = [], count
    for table in tables:
        head.append(table.part(slice(wanted)))
        if len(table.values) > wanted:
            return joined(head), chain([table.part(slice(wanted, None))], tables)
        wanted -= len(table.values)
    raise TocsinError(
        f"{head[0].source} has {counted(count - wanted, 'row')}, so --normal-rows {count} leaves "
        "none to check. Give fewer, or learn from all of it with tocsin fit."
    )
