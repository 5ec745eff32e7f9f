"""The way in: chunks of a stream -> a page."""

import os
from collections.abc import Mapping
from typing import Any

from tocsin.errors import TocsinError
from tocsin.like_units import tables_by_unit
from tocsin.model import Model, learned_by
from tocsin.report.digest import Digest
from tocsin.report.page import write_report
from tocsin.report.units import write_units
from tocsin.results import Result
from tocsin.support.extras import import_extra
from tocsin.support.wording import counted
from tocsin.tables import Reading, Table, read


class Report:
    """Gathers one stream, in memory that does not grow with it, and writes it as one page.

    Args:
        model: The model that judges the stream.
        source: What the page calls the stream, such as its file's name.
    """

    def __init__(self, model: Model, source: str = "the stream") -> None:
        for name in ("plotly", "jinja2"):  # now, rather than after an hour of reading
            import_extra(name, "report")
        self._source = str(source)
        self._digest = Digest(learned_by(model))
        self._units: tuple[Mapping[str, Table], Mapping[str, Result]] | None = None

    def add(self, rows: Any, result: Result | Mapping[str, Result]) -> None:
        """Take in the next rows, in any form that `detect` takes, and the result for them.

        For a page that ranks like units, give their table once, with what `detect_each` gave.
        """
        digest = self._digest
        if self._units or (isinstance(result, Mapping) and digest.rows):
            raise TocsinError("A report is of one stream, or of one table of units. Make another.")
        if isinstance(result, Mapping):
            tables = tables_by_unit(digest.learned, rows, digest.learned.reading_later)
            if any(
                name not in tables or len(tables[name].values) != len(result[name])
                for name in result
            ):
                raise TocsinError("The results are of other rows. Pass the table that gave them.")
            self._units = tables, result
            return
        reading = Reading() if isinstance(rows, Table) else digest.learned.reading_later
        table = read(rows, reading, wanted=digest.learned.columns)
        if len(table.values) != len(result):
            raise TocsinError(
                f"The table has {counted(len(table.values), 'row')}, but the result has "
                f"{len(result):,}. Pass each table with its own result."
            )
        if digest.rows and result.first_row != digest.rows.stop:
            raise TocsinError(
                f"The result starts at row {result.first_row:,}, but row {digest.rows.stop:,} "
                "comes next. Add the results of one monitor, in order."
            )
        digest.add(table, result)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the page, atomically. More rows can be added afterwards."""
        if self._units:
            write_units(self._digest.learned, *self._units, self._source, path)
        else:
            write_report(self._digest, self._source, path)
