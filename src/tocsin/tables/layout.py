"""Where the table is in delimited text: its separator, its header and its first row."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest

from tocsin.errors import TocsinError
from tocsin.tables.cells import GAPS, READINGS, Kind, kind_of
from tocsin.tables.limits import check_width
from tocsin.tables.table import Reading
from tocsin.tables.wording import option

SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}
ONE_COLUMN = "\x1f"

_TIMES = (Kind.STAMP, Kind.CLOCK)
_DATA = {*READINGS, *_TIMES, Kind.QUANTITY}
_MOST_TITLE_LINES = 20_000
_UNIT = re.compile(
    r"[(\[].*[)\]]|[°º%].{0,5}|[mkµ]?(?:s|m|g|v|a|w|wh|pa|hz|bar|l)(?:/\w+)?|deg ?[cf]?|rpm|psi",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Row:
    """The cells of one record, and the lines (counted from 1) where it starts and ends."""

    cells: list[str]
    line: int
    last_line: int

    @property
    def filled(self) -> int:
        """Its width without the blank cells at the end."""
        blank = (kind_of(cell) == Kind.BLANK for cell in reversed(self.cells))
        return len(self.cells) - next((n for n, b in enumerate(blank) if not b), len(self.cells))


@dataclass(frozen=True)
class Layout:
    """The shape of the table.

    Attributes:
        width: The number of columns.
        usual_width: The number of cells in most rows, which may leave out empty ones at the end.
        first_line: The line of the first row of data.
    """

    separator: str
    width: int
    usual_width: int
    header: Row | None
    first_line: int


def find_layout(head: str, reading: Reading, source: str) -> Layout:
    """Work out the layout from the first lines of a file.

    The rows at the end of `head` show what data looks like. The table starts at the first row
    that looks the same, and its header is the best row of names just above that.
    """
    lines = head.split("\n")[:-1]
    declared = re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = ""
    sample = _sample(lines[reading.header_line or 0 :])
    separator = _given(reading) or (declared[1] if declared else _separator(sample, lines, reading))
    shape = _shape(
        [row.cells for line in sample for row in rows([line], separator, source)], source
    )

    top = islice(rows(lines, separator, source), _MOST_TITLE_LINES)
    if reading.header_line:
        top = rows(lines[reading.header_line - 1 :], separator, source, reading.header_line)
        header = next(top, None)
        if header is None:
            raise TocsinError(f"{source} has no line {reading.header_line} to be its header.")
        _, first = _split(top, shape)
    else:
        above, first = _split(top, shape)
        header = None if reading.header_line == 0 else _header(above, shape, first is not None)
        if not header and first and reading.header_line is None and _counts_columns(first):
            header, first = first, None
    if header and separator == " " and header.cells[0] in "#%" and header.filled > len(shape):
        header = Row(header.cells[1:], header.line, header.last_line)
    after_header = header.last_line + 1 if header else 1
    width = max(len(shape), header.filled if header else 0)
    return Layout(separator, width, len(shape), header, first.line if first else after_header)


def rows(lines: Iterable[str], separator: str, source: str, first_line: int = 1) -> Iterator[Row]:
    """The records in `lines`, which have no line ends."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    records = csv.reader(
        (f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True
    )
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


def _given(reading: Reading) -> str | None:
    spelled = {name: mark for mark, name in SEPARATORS.items()} | {"\\t": "\t"}
    separator = spelled.get(reading.separator or "", reading.separator)
    if separator and (len(separator.encode()) != 1 or separator in '"\r\n'):
        raise TocsinError(f'{option("separator")} is one plain character, or "tab" or "space".')
    return separator


def _sample(lines: list[str]) -> list[str]:
    """Some of the last lines, where titles are least likely to be."""
    sample: list[str] = []
    length = 0
    for line in reversed(lines):
        if re.search(r"[^\W_]", line) and not line.startswith("# "):
            sample.append(line)
            length += len(line)
        if len(sample) >= 100 or (length > 20_000 and len(sample) >= 5) or length > 500_000:
            break
    return sample


def _separator(sample: list[str], lines: list[str], reading: Reading) -> str:
    """The separator that leaves the most text in cells that read as numbers and times."""
    scores = {}
    for mark in SEPARATORS:
        try:
            split = [row.cells for line in sample if mark in line for row in rows([line], mark, "")]
        except TocsinError:
            continue
        split = [cells[:200] for cells in split if len(cells) > 1]
        if split and len(split) >= len(sample) / 4 and (mark, reading.decimal) != (",", ","):
            total = sum(len(cell.replace(" ", "")) + 1 for cells in split for cell in cells)
            fit = [cell for cells in split for cell in cells if _is_value(cell)]
            share = sum(len(cell.replace(" ", "")) + 1 for cell in fit) / total
            scores[mark] = share * len(split) / len(sample)
    if scores.get(" ", 1) < 0.9 and len(scores) > 1:
        del scores[" "]  # spaces occur inside cells too, so they must explain nearly everything
    best = max(
        scores, key=scores.__getitem__, default="," if reading.decimal == "," else ONE_COLUMN
    )
    # "1,5" under a name without a comma is one number, and so is "1 500".
    name = next(line for line in lines if line.strip()) if sample else ""
    one_name = kind_of(name) not in _DATA and best not in name
    whole = [kind_of(line) in _DATA for line in sample if best in line]
    if (
        best in ", "
        and (one_name or not scores)
        and all(whole)
        and not any('"' in s for s in sample)
    ):
        return ONE_COLUMN
    return best


def _is_value(cell: str) -> bool:
    kind = kind_of(cell)
    return kind in READINGS or kind in _TIMES or kind in (Kind.BLANK, Kind.ABSENT)


def _shape(sample: list[list[str]], source: str) -> list[Kind]:
    """For each column of a typical row: STAMP for a time, WHOLE for any reading, or else WORD."""
    check_width(max(map(len, sample), default=0), source)
    data = [cells for cells in sample if any(kind_of(cell) in _DATA for cell in cells)]
    widths: Counter[int] = Counter()
    for cells in data or sample:
        widths[len(cells)] += 1 + sum(kind_of(cell) in _DATA for cell in cells[:200])
    width = max(widths, key=lambda n: (widths[n], n), default=0)
    shape = []
    for column in zip(*(cells for cells in data or sample if len(cells) == width), strict=True):
        kinds = [kind for kind in map(kind_of, column) if kind not in GAPS]
        if 2 * sum(kind in _TIMES for kind in kinds) >= len(column):
            shape.append(Kind.STAMP)
        elif kinds and 2 * sum(kind in _DATA for kind in kinds) >= len(kinds):
            shape.append(Kind.WHOLE)
        else:
            shape.append(Kind.WORD)
    return shape


def _split(top: Iterable[Row], shape: list[Kind]) -> tuple[list[Row], Row | None]:
    """The rows above the data, and the first row of data."""
    above: list[Row] = []
    for row in top:
        if _is_data(row, shape, beyond_doubt=True):
            # Loggers often start with gaps and status words.
            while above and (
                not above[-1].filled or _is_data(above[-1], shape, beyond_doubt=False)
            ):
                previous = above.pop()
                row = previous if previous.filled else row
            return above, row
        above.append(row)
    return above, None


def _is_data(row: Row, shape: list[Kind], *, beyond_doubt: bool) -> bool:
    pairs = list(zip_longest(shape, map(kind_of, row.cells[: len(shape)]), fillvalue=Kind.BLANK))
    times = [kind for usual, kind in pairs if usual == Kind.STAMP]
    values = [kind for usual, kind in pairs if usual == Kind.WHOLE]
    readings = sum(kind in _DATA for kind in values)
    text = sum(kind not in _DATA and kind not in GAPS for kind in values)
    timed = any(kind in _TIMES for kind in times)
    if beyond_doubt:
        full = len(row.cells) >= len(shape) or 2 * readings > len(values)
        return full and (timed and (readings > 0 or not values) if times else readings > 0 == text)
    if times:
        absent = all(kind in GAPS for kind in times) and 2 * readings > len(values)
        return (timed and len(row.cells) > 1) or absent
    markers = {Kind.BLANK, Kind.ABSENT} >= set(values) or len(set(row.cells)) == 1 < len(row.cells)
    return (readings > 0 and readings >= text) or (
        not text and markers and Kind.BLANK not in values
    )


def _header(above: list[Row], shape: list[Kind], has_data: bool) -> Row | None:
    """Of the rows just above the data, the one with the most names; the highest, in a tie."""
    filled = [row for row in above if row.filled]
    nearby = [_uncommented(row) for row in (filled[-8:] if has_data else filled[:8])]
    needed = max((n + 1 for n, kind in enumerate(shape) if kind != Kind.WORD), default=0)
    fitting = [row for row in nearby if len(row.cells) >= needed and row.filled <= len(shape)]
    # Failing those, a header of another width, which the caller mends or complains of.
    fitting = fitting or [row for row in nearby[-2:] if row.filled > max(1, len(shape) // 2 - 1)]
    if len(shape) == 1:
        fitting.reverse()  # titles are as wide as this header, so only nearness tells them apart

    def names(row: Row) -> float:
        cells = {cell.strip() for cell in row.cells}
        weights = {Kind.BLANK: 0.0} | dict.fromkeys(_DATA, 0.4)
        return sum(0.5 if _UNIT.fullmatch(c) else weights.get(kind_of(c), 1.0) for c in cells)

    best = max(fitting, key=names, default=None)
    is_title = best and len(shape) > 2 and sum(bool(cell.strip()) for cell in best.cells) == 1
    return None if is_title else best


def _uncommented(row: Row) -> Row:
    """numpy and many instruments write the header as a comment."""
    first, *rest = row.cells
    if re.match(r"[#%] \S", first):
        return Row([first[2:], *rest], row.line, row.last_line)
    return row


def _counts_columns(row: Row) -> bool:
    """Whether the row is 0, 1, 2, ..., the header that pandas writes for columns without names."""
    cells = row.cells if row.cells[0] else row.cells[1:]
    return len(row.cells) > 2 and cells == [str(n) for n in range(len(cells))]
