"""Cells in rows and columns: what every format becomes before its cells are given a meaning."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
import polars as pl

from tocsin.support.arrays import Flags, Floats, Integers
from tocsin.tables.cells.kinds import parse_numbers

BLOCK_CELLS = 1_000_000
PART = 1 << 40  # in a grid of several files, the places of file n count from n * PART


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

    def filter(self, kept: Flags) -> "Block":
        """Only these rows."""
        if kept.all():
            return self
        all_text = len(self.others) == self.numbers.shape[1]
        return replace(
            self,
            numbers=no_numbers(int(kept.sum()), len(self.others))
            if all_text
            else self.numbers[kept],
            others={column: cells.filter(kept) for column, cells in self.others.items()},
            places=self.places[kept],
        )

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
        written: The date in its title, or else that of the file. It dates times without a year.
        keys: The columns that name each row's signal, if the source is known to be long.
        values: Those that may hold its value, if that is known too.
        step: The time between rows, if the source is known to give each signal that often.
        key: The column that names each row's unit, if it has several.
        parts: If it joins several files, the grid of each, with the columns of the whole.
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
    written: date | None = None
    keys: tuple[str, ...] = ()
    values: tuple[str, ...] = ()
    step: str | None = None
    key: int | None = None
    parts: tuple["Grid", ...] = ()

    def start(self) -> tuple[Block, Iterator[Block]]:
        """The first block that has rows, if any has, and the blocks after it."""
        rest = self.blocks()
        first = next(rest)
        while first.done < 1 and not len(first):
            first = next(rest, replace(first, done=1.0))
        return first, rest

    def at(self, place: int) -> str:
        """One of `Block.places` in words, such as "line 7"."""
        part, number = divmod(int(place), PART)
        return f"{self.place} {number:,}" + (f" of {self.parts[part].source}" if self.parts else "")


def no_numbers(rows: int, columns: int) -> Floats:
    """`Block.numbers` for a block that is all text. It takes no memory."""
    return np.broadcast_to(np.nan, (rows, columns))


def block_rows(width: int) -> int:
    """How many rows of that width make a block."""
    return max(BLOCK_CELLS // max(width, 8), 1)
