"""The way in: chunks of a stream -> a page."""

import os
from typing import Any

from tocsin.errors import TocsinError
from tocsin.model import Model, learned_by
from tocsin.report.digest import Digest
from tocsin.report.page import write_report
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

    def add(self, rows: Any, result: Result) -> None:
        """Take in the next rows, in any form that `detect` takes, and the result for them."""
        digest = self._digest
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
        write_report(self._digest, self._source, path)
