"""tocsin detect"""

from typing import Annotated

import typer

import tocsin
from tocsin.cli.options import ReadOptions, Recording, ResultOptions
from tocsin.cli.progress import working

EXAMPLES = """
tocsin detect pump.tocsin today.csv
tocsin detect pump.tocsin today.csv --format json --fail-on-incident
tocsin detect pump.tocsin today.csv --trace rows.csv --report today.html
"""


def detect(
    model_file: Annotated[str, typer.Argument(metavar="MODEL", help="A model from tocsin fit.")],
    file: Recording,
    results: ResultOptions,
    reading: ReadOptions,
) -> None:
    """Check a recording against a model.

    The file may be larger than memory. It is read as fit was told to, unless options say otherwise.
    """
    from tocsin.cli.checking import check, prepare, with_remarks
    from tocsin.cli.output import print_findings
    from tocsin.cli.reading import reading_for
    from tocsin.tables import read_chunks

    prepare([file], results, model_file)
    model = tocsin.load(model_file)
    how = reading_for(model, reading)
    with working("Checking") as progress:
        tables = read_chunks(file, how, wanted=model.columns, progress=progress)
        findings = check(model, with_remarks(tables), results)
    print_findings(findings, results)
