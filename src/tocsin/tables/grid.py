"""Cells in rows and columns: what every format becomes before its cells are given a meaning."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from tocsin.support.arrays import Floats, Integers
from tocsin.tables.cells import parse_numbers

BLOCK_CELLS = 1_000_000


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a grid.

    Attributes:
        numbers: Shape (rows, columns): the columns that the source stores as numbers, else NaN.
        others: By position, the columns that it stores as text or as datetimes.
        places: For messages, each row's line or row number in the source.
        done: The share of the source that has been read with this block.
        short: The places of the rows that had too few cells.
    """

    numbers: Floats
    others: dict[int, pl.Series]
    places: Integers
    done: float
    short: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.places)

    def text(self, column: int) -> pl.Series:
        """One column as text."""
        if column in self.others:
            return self.others[column].cast(pl.String)
        numbers = pl.Series(self.numbers[:, column], nan_to_null=True)
        return numbers.cast(pl.String).str.strip_suffix(".0")

    def stacked(self, columns: Sequence[int]) -> pl.Series:
        """Columns of text end to end, so that a thousand cost one call to polars, like one."""
        return pl.concat([self.text(column) for column in columns], rechunk=True)

    def floats(self, column: int) -> Floats:
        """One column as numbers, whatever its decimal mark."""
        if column not in self.others:
            return self.numbers[:, column]
        return parse_numbers(self.text(column).str.replace(",", ".", literal=True), ".")[0]


@dataclass(frozen=True)
class Grid:
    """A source that can be gone through more than once, a block at a time.

    Attributes:
        blocks: Starts at the top, and yields at least one block, if only an empty one.
        place: What `Block.places` count: "line" or "row".
        printed: Whether it was laid out for people, and so may have remarks and totals as rows.
        separator: The character between the cells, if they came as delimited text.
        index: How many of the last columns are a data frame's index, and so not signals.
    """

    source: str
    names: tuple[str, ...]
    named: bool
    blocks: Callable[[], Iterator[Block]]
    place: str = "row"
    printed: bool = False
    separator: str | None = None
    index: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def no_numbers(rows: int, columns: int) -> Floats:
    """`Block.numbers` for a block that is all text. It takes no memory."""
    return np.broadcast_to(np.nan, (rows, columns))


def block_rows(width: int) -> int:
    """How many rows of that width make a block."""
    return max(BLOCK_CELLS // max(width, 8), 1)
