"""tocsin detect"""

from collections.abc import Iterable
from typing import Annotated

import typer

import tocsin
from tocsin.cli.options import ReadOptions, Recording, ResultOptions, Unit
from tocsin.cli.progress import working

EXAMPLES = """
tocsin detect pump.tocsin today.csv
tocsin detect pump.tocsin today.csv --format json --fail-on-incident
tocsin detect pump.tocsin today.csv --trace rows.csv --report today.html
tocsin detect rack.tocsin http://localhost:9090 --since 6h
"""


def detect(
    model_file: Annotated[str, typer.Argument(metavar="MODEL", help="A model from tocsin fit.")],
    file: Recording,
    unit: Unit = None,
    *,
    results: ResultOptions,
    reading: ReadOptions,
) -> None:
    """Check a recording against a model.

    The file may be larger than memory. It is read as fit was told to, unless options say otherwise.
    Under a model of like units, each unit is judged by itself, and the worst is listed first.
    """
    from tocsin.cli.checking import check, check_each, prepare, with_remarks
    from tocsin.cli.output import print_findings, print_streams
    from tocsin.cli.reading import reading_for, source_name, tables_for
    from tocsin.tables import Table

    prepare([file], results, model_file)
    model = tocsin.load(model_file)
    how = reading_for(model, reading)
    with working("Checking") as progress:
        tables: Iterable[Table] = with_remarks(tables_for(model, file, how, unit, progress))
        units = {}
        if how.key and unit is None:
            tables = [*tables]
            units = {table.unit: table for table in tables if table.unit is not None}
        if units:
            found = check_each(model, units, results, source_name(file), progress)
        else:
            findings = check(model, tables, results, unit=unit)
    if units:
        print_streams(found, results)
    else:
        print_findings(findings, results)
