"""How a command reads rows for a model."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from tocsin.cli.options import LineOptions
from tocsin.errors import TocsinError
from tocsin.model import Model, learned_by
from tocsin.support.wording import listed, quoted
from tocsin.tables import Reading, Table, read_chunks
from tocsin.tables.names import has_columns
from tocsin.tables.reader import read_units
from tocsin.tables.table import joined


def reading_for(model: Model, given: LineOptions) -> Reading:
    """As `fit` was told to, but for the options given now."""
    learned = learned_by(model)
    if learned.named:
        _refuse_to_drop(model.columns, given)
    return learned.reading_later.but(given.given())


def tables_for(
    model: Model, file: str, how: Reading, unit: str | None, progress: Callable[[float], None]
) -> Iterator[Table]:
    """The chunks of one stream, or a whole table for each unit. `unit` picks one, or names it."""
    if not how.key:
        if unit is not None:
            raise TocsinError("--unit is for a model of like units, which fit --key makes.")
        return read_chunks(file, how, wanted=model.columns, progress=progress)
    first, *_ = tables = read_units(file, how, model.columns, progress)
    if first.unit is None and unit is None and how.key != learned_by(model).reading.key:
        raise TocsinError(f"{first.source} has no column {quoted(how.key)}. Check --key.")
    if unit is None or first.unit is None:
        return iter(tables if unit is None else [replace(first, unit=unit)])
    if not (own := [table for table in tables if table.unit == unit]):
        names = listed([str(table.unit) for table in tables])
        raise TocsinError(f"{source_name(file)} has no unit {quoted(unit)}. It has {names}.")
    whole = joined([*(table.part(slice(0)) for table in tables if table is not own[0]), *own])
    return iter([whole])  # with what was said of the whole source


def source_name(file: str) -> str:
    """A server's address may hold a password."""
    return "standard input" if file == "-" else re.sub(r"(?<=://).*@", "", file)


def _refuse_to_drop(columns: Sequence[str], reading: LineOptions) -> None:
    """The model would get its columns all the same, and the user would not know."""

    def among(entries: list[str]) -> list[str]:
        names = {*entries, *(name for entry in entries for name in entry.split(","))}
        return [column for column in columns if has_columns([*names], [column])]

    kept = set(among(reading.columns or []) or columns) - set(among(reading.ignore or []))
    if dropped := [column for column in columns if column not in kept]:
        raise TocsinError(
            f"The model was fitted on {listed(dropped)}, which cannot be left out. "
            "Give --ignore or --columns to fit, and make a new model."
        )
