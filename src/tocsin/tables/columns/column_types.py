"""Type inference: counts of the kinds of cell tell signals from text, and 1,5 from 1.5."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from tocsin.errors import TocsinError
from tocsin.support.arrays import Integers
from tocsin.support.wording import option, quoted
from tocsin.tables.cells.kinds import GAPS, NUMBERS, Kind, kinds_of, split_units
from tocsin.tables.grid import Block, Grid


class ColumnTypes:
    """Goes through a grid only as far as it takes to be sure: mostly one block."""

    def __init__(self, grid: Grid, decimal: str | None) -> None:
        self._grid = grid
        self._decimal = decimal
        self._counts = np.zeros((len(grid.names), len(Kind)), np.int64)
        self._unsure: dict[Kind, tuple[int, str]] = {}

    def infer(self, first: Block, columns: list[int], ambiguous: list[int]) -> None:
        """Count `columns` until the decimal mark is known and the `ambiguous` are signals."""
        self._add(first, columns)
        later = islice(self._grid.blocks(), 1, None) if first.done < 1 else iter(())
        while True:
            signals = self.signals()
            pending = [c for c in ambiguous if not signals[c]] if self._has_mark() else columns
            if not pending or (block := next(later, None)) is None:
                return
            self._add(block, pending)

    def signals(self) -> list[bool]:
        """For each column, whether it is numbers or a switch, with perhaps some words."""
        numbers = self._count(*NUMBERS, Kind.QUANTITY)
        flags, words = self._count(Kind.FLAG), self._count(Kind.WORD)
        other = self._count(Kind.CODE, Kind.STAMP, Kind.TIME_OF_DAY)
        outnumbered = np.where(self._count(*NUMBERS) > 0, 20, 1) * numbers < words + flags
        numeric = (numbers > 0) & (numbers >= other) & ~outnumbered
        switch = (flags > 0) & (flags >= 4 * (words + other))
        return list((numeric | switch).tolist())

    def is_empty(self, column: int) -> bool:
        """Whether the column has nothing but blanks and status words."""
        return bool(self._counts[column].sum() == self._counts[column, GAPS].sum())

    def has_numbers(self, column: int) -> bool:
        """Whether any cell of the column is a number."""
        return bool(self._counts[column, NUMBERS].any())

    def decimal_commas(self, columns: Sequence[int]) -> set[int]:
        """The `columns` whose decimal mark is a comma. One that does not show goes by the rest."""
        if self._decimal:
            return set(columns) if self._decimal == "," else set()
        votes = self._votes()
        usual = votes.sum() > 0 if votes.any() else self._comma_by_convention(list(columns))
        return {column for column in columns if votes[column] > 0 or (usual and not votes[column])}

    def grouped(self, columns: Sequence[int], commas: set[int]) -> list[int]:
        """The `columns` whose marks part thousands only because other columns suggest it."""
        if self._decimal:
            return []
        votes = self._votes()
        group = {c: Kind.POINT_UNSURE if c in commas else Kind.COMMA_UNSURE for c in columns}
        return [c for c in columns if not votes[c] and self._counts[c, group[c]]]

    def _votes(self) -> Integers:
        """For each column, 1 if it shows a decimal comma, -1 if a point, and 0 if neither."""
        lead = self._counts[:, Kind.COMMA] - self._counts[:, Kind.POINT]
        return np.asarray(np.sign(lead) * self.signals())

    def _count(self, *kinds: Kind) -> Integers:
        return np.asarray(self._counts[:, kinds].sum(axis=1))

    def _add(self, block: Block, columns: list[int]) -> None:
        if len(block.others) < len(self._counts):
            self._counts[:, Kind.WHOLE] += np.isfinite(block.numbers).sum(axis=0)
        if not (texts := [column for column in columns if column in block.others]):
            return
        cells = block.stacked(texts)
        kinds = kinds_of(cells)
        if len(places := np.flatnonzero(kinds == Kind.QUANTITY)):  # "21,5 °C" shows its mark too
            numbers = kinds_of(split_units(cells.gather(places))[0])
            kinds[places] = np.where(np.isin(numbers, NUMBERS), numbers, Kind.QUANTITY)
            pairs = cells.gather(places).str.contains(r"\d.*/ ?\d").to_numpy()  # 3 MB / 8 GB
            kinds[places[pairs]] = Kind.CODE
        slots = np.repeat(texts, len(block)) * len(Kind) + kinds
        self._counts += np.bincount(slots, minlength=self._counts.size).reshape(-1, len(Kind))
        for kind in (Kind.POINT_UNSURE, Kind.COMMA_UNSURE):
            for place in np.flatnonzero(kinds == kind)[:1].tolist():
                self._unsure.setdefault(kind, (texts[place // len(block)], cells[place]))

    def _has_mark(self) -> bool:
        if self._decimal or self._votes().any():
            return True
        return Kind.COMMA_UNSURE not in self._unsure and self._grid.separator in (",", None)

    def _comma_by_convention(self, columns: list[int]) -> bool:
        """Decide for a table in which every mark is followed by three digits, or ask."""
        counts = self._counts[columns]
        points, commas = (counts[:, kind] > 0 for kind in (Kind.POINT_UNSURE, Kind.COMMA_UNSURE))
        # Semicolons are the custom where commas are decimal, and points mark thousands.
        semicolons = self._grid.separator == ";"
        if commas.any() and (points.any() or not semicolons):
            raise self._ask(Kind.COMMA_UNSURE)
        mixed = points & (counts[:, Kind.WHOLE] > counts[:, Kind.POINT_UNSURE] / 20)  # 987, 1.234
        if semicolons and mixed.any():
            raise self._ask(Kind.POINT_UNSURE)
        return bool(commas.any())

    def _ask(self, kind: Kind) -> TocsinError:
        column, cell = self._unsure[kind]
        return TocsinError(
            f"{self._grid.source} has numbers such as {quoted(cell)} in "
            f"{quoted(self._grid.names[column])}, and none that shows whether the mark is a "
            f'decimal one or parts thousands. Give the decimal mark, "." or ",", with '
            f"{option('decimal')}."
        )
