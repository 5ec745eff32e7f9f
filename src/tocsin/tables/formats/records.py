"""Lines of text -> rows of cells, and which separator does that best."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from tocsin.errors import TocsinError
from tocsin.support.wording import option
from tocsin.tables.cells.kinds import NUMBERS, READINGS, Kind, kind_of
from tocsin.tables.cells.units import QUANTITY
from tocsin.tables.table import Reading

# In order of preference: a tab in a line is more surely a separator than a comma is.
SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}
_ONE_COLUMN = "\x1f"
_VALUES = {*READINGS, Kind.STAMP, Kind.TIME_OF_DAY, Kind.BLANK, Kind.ABSENT}


@dataclass(frozen=True)
class Row:
    """The cells of one record, and the lines (counted from 1) where it starts and ends."""

    cells: list[str]
    line: int
    last_line: int

    @property
    def filled(self) -> int:
        """Its width without the blank cells at the end."""
        width = len(self.cells)
        while width and kind_of(self.cells[width - 1]) == Kind.BLANK:
            width -= 1
        return width


def rows(lines: Iterable[str], separator: str, source: str, first_line: int = 1) -> Iterator[Row]:
    """The records in `lines`, which have no line ends."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended = (f"{line}\n" for line in lines)
    records = csv.reader(ended, delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for cells in records:
            last_line = first_line + records.line_num - 1
            yield Row(cells, line, last_line)
            line = last_line + 1
    except csv.Error:
        raise TocsinError(
            f"{source}, line {line:,}: a cell runs on for over {csv.field_size_limit():,} "
            "characters. Look there for a quote that is not closed, or a wrong separator."
        ) from None


def sample_lines(lines: list[str]) -> list[str]:
    """Some of the last lines, where titles are least likely to be."""
    sample: list[str] = []
    length = 0
    for line in reversed(lines):
        if re.search(r"[^\W_]", line) and not line.startswith("# "):
            sample.append(line)
            length += len(line)
        if len(sample) >= 100 or (length > 20_000 and len(sample) >= 5) or length > 500_000:
            break
    return sample[::-1]


def given_separator(reading: Reading) -> str | None:
    """The separator that the user gave, as a character."""
    spelled = {name: mark for mark, name in SEPARATORS.items()} | {"\\t": "\t"}
    separator = spelled.get(reading.separator or "", reading.separator)
    if separator and (len(separator.encode()) != 1 or separator in '"\r\n'):
        raise TocsinError(f'{option("separator")} is one plain character, or "tab" or "space".')
    return separator


def find_separator(sample: list[str], top_line: str, decimal: str | None) -> str:
    """The mark that cuts the most text into numbers and times; in a close call, the surer."""
    data = sample[1:] if sample[1:] and sample[0] == top_line else sample
    scores = {mark: score for mark in SEPARATORS if (score := _score(data, mark)) is not None}
    if len(scores) > 1 and scores.get(" ", 0) < 0.9:
        scores.pop(" ", None)  # spaces occur inside cells too, so they must explain nearly all
    enough = max(scores.values(), default=0) * 0.8
    best = next((mark for mark, score in scores.items() if score >= enough), _ONE_COLUMN)
    if best not in ", ":
        return best
    # "1,5" under a name without a comma is one number, and so is "1 500" or "12.5 bar".
    one_name = best not in top_line and kind_of(top_line) not in NUMBERS
    whole = {*NUMBERS, Kind.STATUS}
    split = [line for line in sample if best in line and line != top_line]
    if best == " " and not any(re.search(r"\d\s+[-+.\d]", line) for line in split):
        return _ONE_COLUMN if len(split) < len(sample) / 2 or one_name else best
    one_number = (one_name or best == decimal) and all(kind_of(line) in whole for line in split)
    return _ONE_COLUMN if one_number else best


def _is_value(cell: str, mark: str) -> bool:
    kind = kind_of(cell)
    return kind in _VALUES or (
        kind == Kind.QUANTITY and mark != " " and bool(re.match(QUANTITY, cell.strip()))
    )


def _score(sample: list[str], mark: str) -> float | None:
    """The share of the text that `mark` cuts into values, or None if it is not in use."""
    split = []
    for line in sample:
        with suppress(TocsinError):
            split += [row.cells[:200] for row in rows([line], mark, "") if len(row.cells) > 1]
    if not split or len(split) < len(sample) / 4:
        return None
    sizes = [(len(c.replace(" ", "")) + 1, _is_value(c, mark)) for cells in split for c in cells]
    share = sum(size for size, is_value in sizes if is_value) / sum(size for size, _ in sizes)
    # Lines that are one number are data that the mark leaves unexplained.
    uncut = sum(mark not in line and kind_of(line) in NUMBERS for line in sample)
    return None if uncut and not share else share * len(split) / (len(split) + uncut)
