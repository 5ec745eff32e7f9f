"""tocsin detect"""

from typing import Annotated

import typer

import tocsin
from tocsin.cli.options import ReadOptions, Recording, ResultOptions
from tocsin.cli.progress import working
from tocsin.errors import TocsinError

EXAMPLES = """
tocsin detect pump.tocsin today.csv
tocsin detect pump.tocsin today.csv --format json --fail-on-incident
tocsin detect pump.tocsin today.csv --trace rows.csv --report today.html
tocsin detect rack.tocsin http://localhost:9090 --since 6h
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
    from tocsin.cli.output import print_findings, print_streams
    from tocsin.cli.reading import reading_for
    from tocsin.tables import read_chunks
    from tocsin.tables.reader import is_server, read_streams

    prepare([file], results, model_file)
    model = tocsin.load(model_file)
    how = reading_for(model, reading)
    if how.key and is_server(file):
        with working("Checking") as progress:
            streams = read_streams(file, how, model.columns, progress)
            if len(streams) > 1 and (results.trace or results.report):
                raise TocsinError("--trace and --report are for one stream. Pick it in --query.")
            found = {name: check(model, with_remarks([t]), results) for name, t in streams.items()}
        print_streams(found, results)
        return
    with working("Checking") as progress:
        tables = read_chunks(file, how, wanted=model.columns, progress=progress)
        findings = check(model, with_remarks(tables), results)
    print_findings(findings, results)
