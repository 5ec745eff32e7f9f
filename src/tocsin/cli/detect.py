"""tocsin detect"""

from collections.abc import Sequence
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
    from tocsin.cli.checking import check, noted, prepare
    from tocsin.cli.telling import tell
    from tocsin.model import learned_by
    from tocsin.tables import read_chunks

    prepare([file], results, model_file)
    model = tocsin.load(model_file)
    learned = learned_by(model)
    if learned.named:
        _refuse_to_drop(model.columns, reading)
    how = learned.reading.but(reading.given())
    with working("Checking") as progress:
        tables = read_chunks(file, how, wanted=model.columns, progress=progress)
        findings = check(model, noted(tables), results)
    tell(findings, results)


def _refuse_to_drop(columns: Sequence[str], reading: ReadOptions) -> None:
    """The model would get its columns all the same, and the user would not know."""
    from tocsin.tables.names import has_columns
    from tocsin.tables.wording import listed

    def among(entries: list[str]) -> list[str]:
        names = {*entries, *(name for entry in entries for name in entry.split(","))}
        return [column for column in columns if has_columns([*names], [column])]

    kept = set(among(reading.columns or []) or columns) - set(among(reading.ignore or []))
    if dropped := [column for column in columns if column not in kept]:
        raise TocsinError(
            f"The model was fitted on {listed(dropped)}, which detect cannot leave out. "
            "Give --ignore or --columns to fit, and make a new model."
        )
