"""The cells of rows and readings that come one at a time, read by the rules of a table's."""

import math
import sys
from contextlib import suppress
from typing import Any

from tocsin.tables.cells.kinds import Kind, kind_of, number_of
from tocsin.tables.cells.states import code_of, state_columns
from tocsin.tables.cells.units import bare_factor, choose_unit, factor, quantity
from tocsin.tables.names import normalized
from tocsin.tables.table import Reading, pairs

_MOST_UNITS = 100_000


class CellReader:
    """With `takes_units`, a signal that has no unit keeps the first that its cells show."""

    def __init__(self, reading: Reading, takes_units: bool = False) -> None:
        self._decimal, self._states, self._takes_units = (
            reading.decimal,
            reading.states,
            takes_units,
        )
        self._missing = {word.strip().lower() for word in reading.missing}
        self._units = {normalized(name): unit for name, unit in pairs(reading.units)}

    def number(self, signal: str, cell: Any) -> float | None:
        """NaN for a gap, such as a status word. None for what is no reading at all.

        >>> reader = CellReader(Reading(units="heap=MiB"))
        >>> [reader.number("heap", cell) for cell in ("1,5 GiB", "Bad Data", None, "3 bar")]
        [1536.0, nan, nan, None]
        """
        if not isinstance(cell, str):
            if isinstance(cell, int) and abs(cell) > sys.float_info.max:
                return math.inf if cell > 0 else -math.inf  # as the same digits are in text
            with suppress(TypeError, ValueError, OverflowError):
                return None if isinstance(cell, complex) else float(cell)
            return math.nan if str(cell) in ("None", "<NA>", "NaT") else None
        if self._missing and cell.strip().lower() in self._missing:
            return math.nan
        if self._states and state_columns([signal], self._states):
            return code_of(cell)
        unit = self._units.get(normalized(signal)) if self._units else None
        if (number := number_of(cell, self._decimal)) is not None:
            return number * bare_factor(unit) if unit else number
        if (found := quantity(cell)) and (number := number_of(found[0], self._decimal)) is not None:
            unit = self._first_unit(signal, found[1]) if unit is None else unit
            if unit is not None and (scale := factor(found[1], unit)):
                return number * scale
        return math.nan if kind_of(cell) == Kind.STATUS else None

    def _first_unit(self, signal: str, shown: str) -> str | None:
        if not self._takes_units or len(self._units) >= _MOST_UNITS:
            return None
        unit = choose_unit(signal, {shown: 1}, 0, fitted=True) or ""
        return self._units.setdefault(normalized(signal), unit)
