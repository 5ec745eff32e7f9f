"""tocsin inspect"""

from typing import Annotated, Literal

import typer

from tocsin.cli.options import ReadOptions
from tocsin.cli.progress import working
from tocsin.cli.terminal import print_json
from tocsin.errors import TocsinError

EXAMPLES = """
tocsin inspect pump.csv
tocsin inspect tags.csv --name-columns tag --value-column value
tocsin inspect pump.tocsin --format json
"""


def inspect(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help='A recording, "-" for a pipe, or a model.')
    ],
    reading: ReadOptions,
    format: Annotated[
        Literal["text", "json"], typer.Option("--format", metavar="FORMAT", help="text or json.")
    ] = "text",
) -> None:
    """Show how a recording is read, or what a model has learned."""
    from tocsin.cli.model_summary import ModelSummary
    from tocsin.cli.recording_summary import RecordingSummary
    from tocsin.formats import model_file
    from tocsin.tables import Reading, read_chunks
    from tocsin.tables.reader import read_units

    summary: ModelSummary | RecordingSummary
    if model_file.is_model(file):
        if reading.given():
            raise TocsinError(f"{file} is a model, and the options for reading are for recordings.")
        summary = ModelSummary(model_file.read(file), file)
    else:
        with working("Reading") as progress:
            how = Reading(**reading.given())
            read = read_units if how.key else read_chunks
            tables = iter(read(file, how, progress=progress))
            summary = RecordingSummary(tables)
    if format == "json":
        print_json(summary.record())
    else:
        summary.say()
