"""How a command reads rows for a model."""

from collections.abc import Sequence

from tocsin.cli.options import LineOptions
from tocsin.errors import TocsinError
from tocsin.model import Model, learned_by
from tocsin.support.wording import listed
from tocsin.tables import Reading
from tocsin.tables.names import has_columns


def reading_for(model: Model, given: LineOptions) -> Reading:
    """As `fit` was told to, but for the options given now."""
    learned = learned_by(model)
    if learned.named:
        _refuse_to_drop(model.columns, given)
    return learned.reading_later.but(given.given())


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
