"""The CSV file with a line for each row that was checked."""

from typing import BinaryIO

import numpy as np

from tocsin import Result
from tocsin.cli.terminal import escape_formula
from tocsin.support.arrays import Floats
from tocsin.tables import Table


class Trace:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._is_empty = file, True

    def add(
        self, table: Table, result: Result, more: dict[str, Floats], unit: str | None = None
    ) -> None:
        import polars as pl  # late, since a check without a trace may have no need of it

        lines = pl.DataFrame(
            {
                **({} if unit is None else {"stream": escape_formula(unit)}),
                "row": result.first_row + np.arange(len(result)),
                "time": table.times,
                "score": result.score,
                "p_value": result.p_value,
                "statistic": result.statistic,
                "in_alarm": result.in_alarm.astype(np.int8),
                **{escape_formula(name): values for name, values in more.items()},
            },
            nan_to_null=True,
        )
        iso = f"%Y-%m-%dT%H:%M:%S%.f{'+00:00' if table.utc else ''}"
        # By way of text, because polars would hide the cause if the write failed.
        text = lines.write_csv(include_header=self._is_empty, datetime_format=iso)
        self._file.write(text.encode())
        self._is_empty = False
